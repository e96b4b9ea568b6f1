# SPDX-License-Identifier: GPL-3.0-or-later
"""Long buffers for the blocks whose calls cost more than their arithmetic.

GNU Radio makes each buffer at least twice the output multiple of the blocks on either side. So a
block states a large one until it starts. In a loop that is closed by messages, buffers are latency,
and then all keep their usual size.
"""

import weakref
from typing import Any

_HALF_BUFFER = 16384  # four times the usual; more would only spill from the cache
_asking: "weakref.WeakSet[Any]" = weakref.WeakSet()
_loop_closers: "weakref.WeakSet[Any]" = weakref.WeakSet()


def ask_for_long(block: Any) -> None:
    if not _loop_closers:
        _asking.add(block)
        block.gateway.set_output_multiple(_HALF_BUFFER)


def withdraw(block: Any) -> None:
    if block in _asking:
        _asking.discard(block)
        block.gateway.set_output_multiple(1)


def keep_short_for(loop_closer: Any) -> None:
    """A block cannot see its flowgraph before it starts, so this holds for the whole process."""
    _loop_closers.add(loop_closer)
    for block in list(_asking):
        withdraw(block)
