# SPDX-License-Identifier: GPL-3.0-or-later
"""The process in which pyadi-iio runs.

libiio waits five seconds for a connection whatever it is told, prints its failures on standard
error, and can crash when a buffer is collected. In a process of its own it does no harm, and any
call can be given up.
"""

import contextlib
import multiprocessing
import os
import subprocess
import sys
import threading
from pathlib import Path
from typing import Any

from .faults import ClosedError, fault

_GRACE_S = 0.3  # for a healthy call to finish, and for the buffer to be destroyed


class Worker:
    def __init__(self) -> None:
        self._pipe, theirs = multiprocessing.Pipe()
        self._talking = threading.RLock()
        self.is_closed = False
        search_path = os.pathsep.join(map(str, sys.path))
        with theirs:
            self._process = subprocess.Popen(
                [sys.executable, str(Path(__file__).with_name("library.py")), str(theirs.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                pass_fds=[theirs.fileno()],
                env={**os.environ, "PYTHONPATH": search_path, "OPENBLAS_NUM_THREADS": "1"},
                start_new_session=True,  # Ctrl-C is for the caller to act on
            )

    def call(self, request: tuple[Any, ...], timeout_s: float, part: str, uri: str) -> Any:
        """Runs a method of library.Kit, given as its name and arguments. Any failure closes."""
        with self._talking:
            try:
                kind, result = self._exchange(request, timeout_s)
                if kind == "done":
                    return result
                if self.is_closed:
                    raise ClosedError("the Phaser is closed; open it first")
                raise fault(kind, result, part, uri)
            except BaseException:
                self.close()
                raise

    def _exchange(self, request: tuple[Any, ...], timeout_s: float) -> tuple[str, Any]:
        if self.is_closed:
            return "closed", ""
        try:
            self._pipe.send(request)
            if self._pipe.poll(timeout_s):
                return self._pipe.recv()
        except (EOFError, OSError):
            return "crashed", f"exit status {self._process.wait()}"
        self._process.kill()
        return "stalled", f"{timeout_s:.3g} s"

    def close(self) -> None:
        """A process that is killed drops its connections, on which the Pluto frees the buffer."""
        self.is_closed = True
        if not self._talking.acquire(timeout=_GRACE_S):
            self._process.kill()
            self._talking.acquire()
        try:
            with contextlib.suppress(OSError):
                self._pipe.send(None)
            self._pipe.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                self._process.wait(_GRACE_S)
            self._process.kill()
            self._process.wait()
        finally:
            self._talking.release()
