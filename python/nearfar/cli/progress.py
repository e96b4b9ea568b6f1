# SPDX-License-Identifier: GPL-3.0-or-later
"""Showing on standard error that a long job is alive."""

import sys
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from tqdm import tqdm

_FIRST_LINE_S, _LINE_INTERVAL_S = 10, 60


@contextmanager
def progress_bar(total: int | None, unit: str) -> Iterator[Callable[..., None]]:
    """A terminal gets a bar once the work has taken a second. A log or a pipe gets a plain line
    after ten seconds, and then one a minute."""
    tqdm.set_lock(threading.RLock())  # its own would import multiprocessing
    due = time.monotonic() + _FIRST_LINE_S
    with tqdm(
        total=total, unit=unit, unit_scale=True, delay=1, leave=False, mininterval=0.5, disable=None
    ) as bar:

        def advance(done: int, new_total: int | None = None) -> None:
            nonlocal due
            bar.total = new_total or bar.total
            bar.update(done - bar.n)
            if bar.disable and bar.total and time.monotonic() >= due:
                print(f"nearfar: {done / bar.total:.0%} done", file=sys.stderr, flush=True)
                due = time.monotonic() + _LINE_INTERVAL_S

        yield advance
