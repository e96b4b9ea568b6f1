# SPDX-License-Identifier: GPL-3.0-or-later
"""Connections to Heimdall's two ports, and how to leave them.

Either server dies if it writes to a client that has gone. So a link remembers how much of an
answer it has had, however often the wait is interrupted, and can take the rest before it closes.
A guard does that for a process that ends too suddenly.
"""

import contextlib
import socket
import time
from collections.abc import Callable

from ..errors import NearfarError
from ..io.formats.heimdall import HEADER_BYTES, Header, parse_header
from .heimdall_guard import Guard

COMMAND_BYTES = 128
POLL_S = 0.05
# Called while waiting, with the seconds of silence so far. It raises to end the wait.
Watch = Callable[[float], None]


class Connection:
    _farewell: bytes

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        self._socket = socket.create_connection((host, port), timeout_s)
        self._socket.settimeout(POLL_S)
        self._socket.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
        self._piece: bytearray | None = None
        self._filled = 0
        self._is_owed = self._is_lost = False
        self._guard: Guard | None = None

    def guard(self) -> None:
        """Raises OSError if no process can be started. The link still works then."""
        self._guard = Guard(self._socket)

    def _ask(self, request: bytes) -> None:
        self._is_owed = True
        self._socket.sendall(request)

    def _receive(self, count: int, watch: Watch) -> bytearray:
        if self._piece is None:
            self._piece, self._filled = bytearray(count), 0
        heard = time.monotonic()
        while self._filled < count:
            watch(time.monotonic() - heard)
            try:
                size = self._socket.recv_into(memoryview(self._piece)[self._filled :])
            except TimeoutError as error:
                if error.errno:  # the kernel has given the peer up; our own poll has no number
                    raise
                continue
            if not size:
                raise ConnectionError("the server closed the connection")
            self._filled, heard = self._filled + size, time.monotonic()
        piece, self._piece = self._piece, None
        return piece

    def _answer(self, watch: Watch) -> object:
        raise NotImplementedError

    def abandon_answer(self) -> None:
        """The answer is overdue or makes no sense, so only the server can tell where it ends."""
        self._is_lost = self._is_owed

    def leave(self, watch: Watch, watch_overdue: Watch) -> None:
        """Takes what is owed under `watch`. Failing that, stops sending and reads on under
        `watch_overdue` until the server hangs up. If that one raises, call this again."""
        with contextlib.suppress(OSError):
            if self._is_owed and not self._is_lost:
                self._answer(watch)
            if not self._is_owed:
                self._socket.sendall(self._farewell)
        self.abandon_answer()
        with contextlib.suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)
            while True:
                self._piece = None
                self._receive(1 << 16, watch_overdue if self._is_lost else watch)
        if self._guard is not None:
            self._guard.dismiss()
        self._socket.close()


class DataLink(Connection):
    _farewell = b"q"

    def __init__(self, host: str, port: int, timeout_s: float) -> None:
        super().__init__(host, port, timeout_s)
        self._request = b"streaming"
        self._header: Header | None = None

    def fetch(self, watch: Watch) -> tuple[Header, bytearray]:
        self._ask(self._request)
        self._request = b"IQDownload"
        return self._answer(watch)

    def _answer(self, watch: Watch) -> tuple[Header, bytearray]:
        if self._header is None:
            try:
                self._header = parse_header(bytes(self._receive(HEADER_BYTES, watch)))
            except NearfarError as error:
                raise ConnectionError(str(error)) from None  # a new connection starts on a frame
        payload = self._receive(self._header.payload_bytes, watch)
        header, self._header, self._is_owed = self._header, None, False
        return header, payload


class ControlLink(Connection):
    _farewell = b"EXIT".ljust(COMMAND_BYTES, b"\0")

    def command(self, command: bytes, watch: Watch) -> None:
        self._ask(command.ljust(COMMAND_BYTES, b"\0"))
        if not self._answer(watch).startswith(b"FNSD"):
            raise ConnectionError(f"the server did not acknowledge {command[:4].decode()}")

    def _answer(self, watch: Watch) -> bytearray:
        answer = self._receive(COMMAND_BYTES, watch)
        self._is_owed = False
        return answer
