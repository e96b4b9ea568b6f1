# SPDX-License-Identifier: GPL-3.0-or-later
"""What every hier block shares."""

from typing import TypeVar

from gnuradio import gr

from ..._scheduler import join_message_ports
from . import buffers
from .base import Block, Settable

_Inner = TypeVar("_Inner", bound="Block | HierBlock")


class HierBlock(gr.hier_block2, Settable):
    """Pass each of our blocks inside through `_inner`, so that its failure shows in `error`."""

    def __init__(self, name: str, inputs: gr.io_signature, outputs: gr.io_signature) -> None:
        gr.hier_block2.__init__(self, name, inputs, outputs)
        Settable.__init__(self)
        self._inner_blocks: list[Block | HierBlock] = []

    @property
    def error(self) -> BaseException | None:
        """The exception that ended the flowgraph, if a block inside this one raised it."""
        errors = (block.error for block in self._inner_blocks)
        return next((error for error in errors if error is not None), None)

    def _inner(self, block: _Inner) -> _Inner:
        self._inner_blocks.append(block)
        return block

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """As GNU Radio's own, and the blocks inside give up their long buffers."""
        for block in self._inner_blocks:
            buffers.withdraw(block)
        self._impl.set_max_output_buffer(*port_and_items)

    def _take_messages(self, port: str, block: Block) -> None:
        self.message_port_register_hier_in(port)
        self._join(port, block)

    def _give_messages(self, port: str, block: Block) -> None:
        self.message_port_register_hier_out(port)
        self._join(port, block)

    def _join(self, port: str, block: Block) -> None:
        """After msg_connect() to its own port, a hier block would never free its buffers."""
        join_message_ports(self.symbol_name(), block.to_basic_block().symbol_name(), port)
