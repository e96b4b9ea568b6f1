# SPDX-License-Identifier: GPL-3.0-or-later
"""Building and running a headless flowgraph."""

import threading
from collections.abc import Callable, Sequence
from typing import Any

from gnuradio import gr

from ..blocks.framework.base import Block
from ..blocks.framework.hier import HierBlock

Endpoints = list[tuple[Any, int]]


def ports(block: Any, count: int, first: int = 0) -> Endpoints:
    return [(block, port) for port in range(first, first + count)]


class Flowgraph(gr.top_block):
    """`buffer_items` enlarges the buffers that our blocks `feed`: less work, but more delay."""

    def __init__(self, buffer_items: int = 0) -> None:
        super().__init__("nearfar")
        self._buffer_items = buffer_items
        self._blocks: dict[int, Block | HierBlock] = {}

    def _watch(self, ends: Sequence[Any]) -> None:
        for end in ends:
            block = end[0] if isinstance(end, tuple) else end
            if isinstance(block, Block | HierBlock):
                self._blocks[id(block)] = block

    def connect(self, *ends: Any) -> None:
        super().connect(*ends)
        self._watch(ends)

    def msg_connect(self, *ends: Any) -> None:
        super().msg_connect(*ends)
        self._watch(ends)

    def feed(self, sources: Sequence[tuple[Any, int]], block: Any, outputs: int = 0) -> Endpoints:
        """Connects the sources to a block's inputs in order, and returns its first outputs."""
        for port, source in enumerate(sources):
            self.connect(source, (block, port))
            if self._buffer_items and isinstance(source[0], Block):
                source[0].set_min_output_buffer(source[1], self._buffer_items)
        return ports(block, outputs)

    def finish(self, on_progress: Callable[[], None] | None = None) -> None:
        """Runs to the end. Raises a block's exception, and lets Ctrl-C through at once."""
        self.start()
        finished = threading.Event()

        def wait() -> None:
            gr.top_block_wait_unlocked(self._impl)
            finished.set()

        threading.Thread(target=wait, daemon=True).start()
        try:
            while not finished.wait(0.1):
                if on_progress:
                    on_progress()
        finally:
            self.stop()
            finished.wait(2)
        if on_progress:
            on_progress()
        self.raise_errors()

    def raise_errors(self) -> None:
        for block in self._blocks.values():
            if block.error is not None:
                raise block.error
