# SPDX-License-Identifier: GPL-3.0-or-later
"""Process-wide care that GNU Radio does not take of Python blocks."""

import atexit
import gc
import threading
import time
from collections.abc import Iterable
from typing import Any

from gnuradio import gr

from ... import _scheduler
from ...blas import blas

_CONNECTING_S = 0.1  # longer than any connect() takes between our hook and its own reference
_EXIT_S = 3
_PORTS_PER_COLLECTION = 200
_lock = threading.RLock()
_kept: dict[int, tuple[Any, float]] = {}
_running = _ports_since_collection = 0
_blas_limit: Any = None


def make_room(ports: int) -> None:
    """Called for each new block. A finished flowgraph keeps its buffers until Python collects it,
    and they are shared-memory segments, of which Linux has only 4096."""
    global _ports_since_collection
    with _lock:
        _ports_since_collection += ports
        is_due = _ports_since_collection > _PORTS_PER_COLLECTION
        if is_due:
            _ports_since_collection = 0
    release_unconnected()
    if is_due:
        gc.collect()


def keep_alive(block: Any) -> None:
    """GNU Radio calls a Python block without owning it, and crashes if it has been collected."""
    with _lock:
        _kept[id(block)] = (block, time.monotonic())


def release_unconnected(grace_s: float = _CONNECTING_S) -> None:
    """Lets go of the blocks that no flowgraph holds any longer."""
    with _lock:
        for key, (block, since) in list(_kept.items()):
            if time.monotonic() - since >= grace_s and not _scheduler.is_connected(block.gateway):
                del _kept[key]


def block_started() -> None:
    """Our matrices are tiny, and BLAS threads spinning on them would starve the scheduler's."""
    global _running, _blas_limit
    with _lock:
        _running += 1
        if _running == 1:
            _blas_limit = blas().limit(limits=1, user_api="blas")


def block_stopped() -> None:
    global _running
    with _lock:
        _running -= 1
        if not _running:
            _blas_limit.restore_original_limits()


def is_any_running() -> bool:
    return _running > 0


def _every_flowgraph() -> list[Any]:
    """An object refers to its class, and the collector finds those far faster than a loop can."""
    kinds = [gr.top_block]
    for kind in kinds:
        kinds += kind.__subclasses__()
    return [top for top in gc.get_referrers(*kinds) if type(top) in kinds and "_impl" in vars(top)]


def flowgraphs_of(blocks: Iterable[Any], among: list[Any] | None = None) -> list[Any]:
    """A block has no link to its flowgraph, so look through them, by default all."""
    names, found = {block.alias() for block in blocks}, []
    for top in _every_flowgraph() if among is None else among:
        ends = (top.edge_list() + top.msg_edge_list()).replace("->", "\n").splitlines()
        if any(end.rpartition(":")[0] in names for end in ends):
            found.append(top)
    return found


def _stop_flowgraphs_of(blocks: Iterable[Any]) -> None:
    for top in flowgraphs_of(blocks):
        top.stop()


def stop_flowgraph_of(block: Any) -> None:
    """A block that only finishes would end its own chain and leave the others running."""
    threading.Thread(target=_stop_flowgraphs_of, args=([block],), daemon=True).start()


@atexit.register
def _stop_before_exit() -> None:
    """A block that called into a finalised interpreter would abort the process, and a recording
    would be left without its name."""
    if _running:
        _stop_flowgraphs_of([block for block, _ in list(_kept.values())])
    deadline = time.monotonic() + _EXIT_S
    while _running and time.monotonic() < deadline:
        time.sleep(0.01)
