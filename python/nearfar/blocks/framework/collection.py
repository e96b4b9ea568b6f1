# SPDX-License-Identifier: GPL-3.0-or-later
"""Ending a flowgraph that is collected while it runs.

Its destructor waits for the blocks while holding Python's lock, which a Python block needs in
order to finish. The process would hang until it was killed, with its radio left in mid-frame.
"""

import threading
import weakref
from typing import Any

from gnuradio import gr

from . import runtime

_lock = threading.Lock()
_watched: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _end(flowgraph: Any) -> None:
    gr.top_block_stop_unlocked(flowgraph)
    gr.top_block_wait_unlocked(flowgraph)


def _end_on_a_thread(flowgraph: Any) -> None:
    """The collector may be running on one of the very threads that must be waited for."""
    if runtime.is_any_running():
        threading.Thread(target=_end, args=(flowgraph,)).start()


def stop_when_collected(block: Any) -> None:
    """Call as `block` starts. Only a flowgraph's first block has to search for it."""
    with _lock:
        if not runtime.flowgraphs_of([block], list(_watched)):
            for top in runtime.flowgraphs_of([block]):
                _watched.add(top)
                weakref.finalize(top, _end_on_a_thread, vars(top)["_impl"]).atexit = False
