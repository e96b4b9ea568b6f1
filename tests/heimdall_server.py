"""A stand-in for Heimdall on the loopback interface, written from its published frame layout."""

import contextlib
import socket
import struct
import threading
import time

import numpy as np


def frame(samples, index=0, kind=0, frequency=433_000_000, overdrive=0, synced=1, **overrides):
    header = bytearray(1024)
    fields = {
        "sync": (0, "I", 0x2BF7B95A),
        "kind": (4, "I", kind),
        "channels": (28, "I", len(samples)),
        "frequency": (40, "Q", frequency),
        "adc_rate": (48, "Q", 2_400_000),
        "rate": (56, "Q", 1_200_000),
        "length": (64, "I", samples.shape[1]),
        "time": (72, "Q", 1_700_000_000_250 + 1000 * index),
        "index": (84, "I", index),
        "data_type": (96, "I", 3),
        "depth": (100, "I", 32),
        "overdrive": (104, "I", overdrive),
        "delay_sync": (236, "I", synced),
        "iq_sync": (240, "I", synced),
        "state": (244, "I", 6),
        "noise_source": (248, "I", int(kind == 3)),
        "version": (1020, "I", 7),
    }
    for name, (offset, code, value) in fields.items():
        struct.pack_into("<" + code, header, offset, overrides.get(name, value))
    return bytes(header) + (b"" if kind == 1 else np.asarray(samples, "<c8").tobytes())


STALE = frame(np.full((5, 50), 99), frequency=100_000_000, time=1_600_000_000_000)


class Server:
    """Answers each request with the next of `replies`: bytes, or None to drop the connection.
    When they run out, it stalls.

    Like Heimdall it serves one client at a time, has two `stale` frames waiting after a connection
    or a command, takes `frame_s` over any other frame or acknowledgement, and is `killed` by
    writing to a client that has gone, or by a reset, after which iq_server.c repeats the last
    request and so writes too. Both ports then refuse connections.
    """

    def __init__(self, replies, listening=True, frame_s=0, stale=STALE):
        self.replies, self.frame_s, self.stale = iter(replies), frame_s, stale
        self.commands, self.violations, self.farewells = [], [], []
        self.killed = self.is_busy = False
        self.connections = 0
        self._buffered, self._links = [], []
        self._closing = threading.Event()
        self._sockets = [socket.socket(), socket.socket()]
        for listener in self._sockets:
            listener.bind(("127.0.0.1", 0))
        self.data_port, self.control_port = (s.getsockname()[1] for s in self._sockets)
        if listening:
            self.listen()

    def listen(self):
        for listener, serve in zip(self._sockets, (self._data, self._control), strict=True):
            listener.listen()
            threading.Thread(target=self._accept, args=(listener, serve), daemon=True).start()

    def _accept(self, listener, serve):
        with contextlib.suppress(OSError):
            while not self._closing.is_set() and not self.killed:
                with listener.accept()[0] as link:
                    self._links.append(link)
                    try:
                        serve(link)
                    except OSError:
                        if not self._closing.is_set():
                            self._hang_up()
                            self.killed = True

    def _work_for_a_frame(self):
        self.is_busy = True
        time.sleep(self.frame_s)
        self.is_busy = False

    def _refill(self):
        self._buffered = [self.stale] * 2 if self.stale else []

    def _data(self, link):
        self.connections += 1
        self._refill()
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        expected = b"streaming"
        while (request := link.recv(1024)) == expected:
            if not self._buffered:
                self._work_for_a_frame()
            reply = self._buffered.pop() if self._buffered else next(self.replies, b"")
            if reply is None:
                return
            link.sendall(reply[:1024])
            link.sendall(reply[1024:])  # the second write is the one that raises SIGPIPE
            expected = b"IQDownload"
        is_farewell = request in (b"q", b"") and expected != b"streaming"
        (self.farewells if is_farewell else self.violations).append(request)

    def _control(self, link):
        while command := link.recv(128, socket.MSG_WAITALL):
            self.commands.append(command)
            if command.startswith(b"EXIT"):
                return
            self._work_for_a_frame()
            self._refill()
            link.sendall(b"FNSD")
            link.sendall(bytes(124))

    def __enter__(self):
        return self

    def _hang_up(self):
        for each in (*self._sockets, *self._links):
            with contextlib.suppress(OSError):
                each.shutdown(socket.SHUT_RDWR)

    def __exit__(self, *_):
        self._closing.set()
        self._hang_up()
        for listener in self._sockets:
            listener.close()
