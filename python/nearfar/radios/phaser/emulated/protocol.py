# SPDX-License-Identifier: GPL-3.0-or-later
"""The text protocol of libiio's network server, as far as pyadi-iio uses it."""

import contextlib
import errno
import socket
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import BinaryIO, Protocol
from xml.sax.saxutils import quoteattr

_LONGEST = 1 << 16  # of a command or a value, in bytes
# libiio validates what it is sent, and prints a complaint for anything undeclared.
_DOCTYPE = (
    "<!DOCTYPE context [<!ELEMENT context (device)*><!ATTLIST context name CDATA #REQUIRED>"
    "<!ELEMENT device (channel|attribute|debug-attribute)*>"
    "<!ATTLIST device id CDATA #REQUIRED name CDATA #REQUIRED label CDATA #IMPLIED>"
    "<!ELEMENT channel (scan-element?,attribute*)>"
    "<!ATTLIST channel id CDATA #REQUIRED type CDATA #REQUIRED><!ELEMENT scan-element EMPTY>"
    "<!ATTLIST scan-element index CDATA #REQUIRED format CDATA #REQUIRED>"
    "<!ELEMENT attribute EMPTY><!ATTLIST attribute name CDATA #REQUIRED>"
    "<!ELEMENT debug-attribute EMPTY><!ATTLIST debug-attribute name CDATA #REQUIRED>]>"
)


@dataclass(eq=False)
class Device:
    """Attributes are filed by the words that a command finds them with: "" for the device's own,
    "DEBUG", or a channel such as "INPUT voltage0"."""

    name: str
    attributes: dict[str, dict[str, str]]
    label: str | None = None
    streams: Sequence[str] = field(default=())  # the channels that carry samples

    def xml(self, identifier: str) -> str:
        def listed(tag: str, place: str) -> str:
            return "".join(
                f"<{tag} name={quoteattr(name)}/>" for name in self.attributes.get(place, ())
            )

        label = f" label={quoteattr(self.label)}" if self.label else ""
        text = f'<device id="{identifier}" name={quoteattr(self.name)}{label}>'
        for place in dict.fromkeys([*self.streams, *self.attributes]):
            if " " in place:
                direction, channel = place.split()
                text += f'<channel id="{channel}" type="{direction.lower()}">'
                if place in self.streams:
                    index = self.streams.index(place)
                    text += f'<scan-element index="{index}" format="le:S12/16&gt;&gt;0"/>'
                text += listed("attribute", place) + "</channel>"
        return text + listed("attribute", "") + listed("debug-attribute", "DEBUG") + "</device>"


class Backend(Protocol):
    """Each method refuses by raising ValueError."""

    def write(self, device: Device, place: str, name: str, value: str) -> None: ...

    def set_buffers(self, device: Device, count: int) -> None: ...

    def open_buffer(self, device: Device, samples: int, mask: int) -> Callable[[], bytes]: ...


@dataclass
class _Client:
    stream: BinaryIO
    refill: Callable[[], bytes] | None = None
    mask: int = 0


class Server:
    """Listens on a free port of the loopback interface, with a thread for each connection."""

    def __init__(self, devices: Sequence[Device], backend: Backend) -> None:
        self._devices = {f"iio:device{index}": device for index, device in enumerate(devices)}
        self._backend = backend
        self._listener = socket.create_server(("127.0.0.1", 0))
        self.uri = f"ip:127.0.0.1:{self._listener.getsockname()[1]}"
        self._connections: dict[socket.socket, threading.Thread] = {}
        self._acceptor = threading.Thread(target=self._accept, name="phaser server", daemon=True)
        self._acceptor.start()

    def close(self) -> None:
        with contextlib.suppress(OSError):
            self._listener.shutdown(socket.SHUT_RDWR)
        self._acceptor.join()
        self._listener.close()
        for connection, thread in self._connections.copy().items():
            with contextlib.suppress(OSError):
                connection.shutdown(socket.SHUT_RDWR)
            thread.join()

    def _accept(self) -> None:
        with contextlib.suppress(OSError):
            while True:
                connection, _ = self._listener.accept()
                thread = threading.Thread(target=self._serve, args=[connection], daemon=True)
                self._connections[connection] = thread
                thread.start()

    def _serve(self, connection: socket.socket) -> None:
        with contextlib.suppress(OSError), connection, connection.makefile("rb") as stream:
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            client = _Client(stream)
            for words in _commands(stream):
                try:
                    reply = self._answer(client, words)
                except (LookupError, ValueError, OverflowError):
                    reply = b"%d\n" % -errno.EINVAL
                self.send(connection, words, reply)
        del self._connections[connection]

    def send(self, connection: socket.socket, command: list[str], reply: bytes) -> None:
        connection.sendall(reply)

    def _answer(self, client: _Client, words: list[str]) -> bytes:
        match words:
            case ["VERSION"]:
                return b"0.24.nearfar\n"
            case ["PRINT"]:
                devices = "".join(device.xml(key) for key, device in self._devices.items())
                context = f'<context name="network">{devices}</context>'
                return _counted(f'<?xml version="1.0" encoding="utf-8"?>{_DOCTYPE}{context}')
            case ["READ", device, *place, name]:
                return _counted(self._devices[device].attributes[" ".join(place)][name] + "\0")
            case ["WRITE", device, *place, name, length] if 0 <= int(length) <= _LONGEST:
                value = client.stream.read(int(length)).decode().rstrip("\0\n")
                self._backend.write(self._devices[device], " ".join(place), name, value)
                return b"%d\n" % int(length)
            case ["READBUF", _, _] if client.refill:
                samples = client.refill()
                return b"%d\n%08x\n%b" % (len(samples), client.mask, samples)
            case ["SET", device, "BUFFERS_COUNT", count]:
                self._backend.set_buffers(self._devices[device], int(count))
            case ["OPEN", device, count, mask, *_]:
                client.mask = int(mask, 16)
                client.refill = self._backend.open_buffer(
                    self._devices[device], int(count), client.mask
                )
            case ["CLOSE", _]:
                client.refill = None
            case ["TIMEOUT", _]:
                pass
            case _:
                raise ValueError(words)
        return b"0\n"


def _commands(stream: BinaryIO) -> Iterator[list[str]]:
    while line := stream.readline(_LONGEST):
        words = line.decode(errors="replace").split()
        if words == ["EXIT"]:
            return
        if words:
            yield words


def _counted(text: str) -> bytes:
    return b"%d\n%b\n" % (len(text.encode()), text.encode())
