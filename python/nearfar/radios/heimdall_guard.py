# SPDX-License-Identifier: GPL-3.0-or-later
"""Closes a connection to Heimdall properly when its owner cannot.

A signal or a crash ends a process without running any of its code. So a small second process holds
the same socket, which keeps it open. When the owner has gone, that one stops sending and reads on
until the server hangs up. It runs this file, which therefore imports only the standard library.
"""

import contextlib
import signal
import socket
import subprocess
import sys
import time

_PATIENCE_S = 120  # twice what the client allows for a frame of unknown length
_ENDINGS = (signal.SIGHUP, signal.SIGINT, signal.SIGQUIT, signal.SIGTERM)


class Guard:
    def __init__(self, connection: socket.socket) -> None:
        # The child inherits this thread's mask. A service manager signals every process at once.
        mask = signal.pthread_sigmask(signal.SIG_BLOCK, _ENDINGS)
        try:
            self._process = subprocess.Popen(
                [sys.executable or "python3", "-I", "-S", __file__, str(connection.fileno())],
                stdin=subprocess.PIPE,  # never written, so it ends only when this process does
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[connection.fileno()],
                start_new_session=True,
            )
        finally:
            signal.pthread_sigmask(signal.SIG_SETMASK, mask)

    def dismiss(self) -> None:
        with self._process:
            self._process.kill()


def _outlive_owner(descriptor: int) -> None:
    sys.stdin.buffer.read()
    deadline = time.monotonic() + _PATIENCE_S
    with contextlib.suppress(OSError), socket.socket(fileno=descriptor) as connection:
        connection.settimeout(_PATIENCE_S)
        connection.shutdown(socket.SHUT_WR)
        while connection.recv(1 << 20) and time.monotonic() < deadline:
            pass


if __name__ == "__main__":
    _outlive_owner(int(sys.argv[1]))
