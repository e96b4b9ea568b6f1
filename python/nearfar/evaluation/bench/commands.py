# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing a command, or its peer, as a process of its own."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from ...errors import NearfarError
from . import numpy_peers

_NUMPY_AT_ITS_BEST = {
    "OPENBLAS_NUM_THREADS": "1",  # more only slow it down
    # Else glibc hands each temporary array back to the kernel, which costs more than the sums.
    "MALLOC_TRIM_THRESHOLD_": str(1 << 30),
    "MALLOC_MMAP_THRESHOLD_": str(1 << 25),
}


class Cost(NamedTuple):
    seconds: float
    peak_mib: float


def _python(name: str, arguments: list[object], **environment: str) -> Cost:
    line = [sys.executable, *map(str, arguments)]
    start, peak_kib = time.perf_counter(), 0
    with tempfile.TemporaryFile() as said:
        child = subprocess.Popen(
            line, stdout=subprocess.DEVNULL, stderr=said, env={**os.environ, **environment}
        )
        # The kernel's own account of a child's peak starts from its parent's.
        while not os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            status = Path(f"/proc/{child.pid}/status").read_text()
            peak_kib = int((status.partition("VmHWM:")[2].split() or [str(peak_kib)])[0])
            time.sleep(0.002)
        seconds = time.perf_counter() - start
        if child.wait():
            said.seek(0)
            raise NearfarError(f"{name} failed: {said.read().decode().strip()}")
    return Cost(seconds, peak_kib / 1024)


def nearfar(*arguments: object) -> Cost:
    return _python(f"nearfar {arguments[0]}", ["-m", "gnuradio.nearfar", *arguments, "--json"])


def numpy_peer(name: str, *paths: Path) -> Cost:
    line: list[object] = [numpy_peers.__file__, name, *paths]
    return _python(f"NumPy's {name}", line, **_NUMPY_AT_ITS_BEST)
