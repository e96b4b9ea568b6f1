"""A stand-in for Heimdall on the loopback interface, written from its published frame layout."""

import contextlib
import socket
import struct
import threading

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


class Server:
    """Answers each request with the next of `replies`: bytes, or None to drop the connection.
    When they run out, it stalls."""

    def __init__(self, replies, listening=True):
        self.replies = iter(replies)
        self.commands, self.violations = [], []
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
        while not self._closing.is_set():
            with contextlib.suppress(OSError), listener.accept()[0] as link:
                serve(link)

    def _data(self, link):
        expected = b"streaming"
        while request := link.recv(1024):
            if request != expected:
                return self.violations.append(request)
            reply = next(self.replies, b"")
            if reply is None:
                return None
            link.sendall(reply)
            expected = b"IQDownload"
        return None

    def _control(self, link):
        while command := link.recv(128, socket.MSG_WAITALL):
            self.commands.append(command)
            if not command.startswith(b"EXIT"):
                link.sendall(b"FNSD" + bytes(124))

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self._closing.set()
        for listener in self._sockets:
            with contextlib.suppress(OSError):
                listener.shutdown(socket.SHUT_RDWR)
            listener.close()
