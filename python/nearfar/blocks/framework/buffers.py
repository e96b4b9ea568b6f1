# SPDX-License-Identifier: GPL-3.0-or-later
"""Long buffers for the blocks whose calls cost more than their arithmetic.

GNU Radio makes a buffer at least twice the decimation of the blocks that read it. So a block states
a large one while it is not running. (A large output multiple from the outset would make GNU Radio
refuse a limit on a hier block around it.) In a loop that is closed by messages, buffers are
latency, and then all keep their usual size.
"""

import weakref
from typing import Any

_LONG = 32768  # items: four times the usual; more would only spill from the cache
_MOST_INPUTS = 16  # with more, the arithmetic outweighs a call, and the cache matters more
_asking: "weakref.WeakSet[Any]" = weakref.WeakSet()
_loop_closers: "weakref.WeakSet[Any]" = weakref.WeakSet()


def _outputs(block: Any) -> range:
    return range(block.gateway.output_signature().max_streams())


def items_asked(inputs: int) -> int:
    """What a block with that many inputs asks for now, or 0 if it keeps the usual size."""
    return 0 if _loop_closers or inputs > _MOST_INPUTS else _LONG


def ask_for_long(block: Any) -> None:
    if items_asked(block.gateway.input_signature().max_streams()):
        _asking.add(block)
        for port in _outputs(block):
            block.gateway.set_min_output_buffer(port, _LONG)
        set_running(block, False)


def set_running(block: Any, is_running: bool) -> None:
    if block in _asking:
        gateway, stated = block.gateway, 1 if is_running else _LONG // 2
        # GNU Radio keeps a buffer's size as its limit, and on a restart then ignores the minimum.
        were_long = all(gateway.max_output_buffer(port) >= _LONG for port in _outputs(block))
        gateway.set_output_multiple(stated if were_long else 1)
        gateway.set_relative_rate(1, 1 if were_long else stated)  # never both: they multiply


def withdraw(block: Any) -> None:
    if block in _asking:
        set_running(block, True)
        _asking.discard(block)
        for port in _outputs(block):
            if block.gateway.min_output_buffer(port) == _LONG:
                block.gateway.set_min_output_buffer(port, 0)


def keep_short_for(loop_closer: Any) -> None:
    """A block cannot see its flowgraph before it starts, so this holds for the whole process."""
    _loop_closers.add(loop_closer)
    for block in list(_asking):
        withdraw(block)
