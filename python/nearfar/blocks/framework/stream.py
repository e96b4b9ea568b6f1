# SPDX-License-Identifier: GPL-3.0-or-later
"""Blocks that work on whole windows, however the scheduler cuts the stream."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pmt
from gnuradio import gr

from ... import _scheduler
from ..._kernels import Ports
from . import buffers
from .gateway import DONE, GatewayBlock
from .messages import to_pmt

COMPLEX, FLOAT, BYTE = np.dtype(np.complex64), np.dtype(np.float32), np.dtype(np.uint8)


_BATCH = 1024


def _scratch(ports: int, length: int, item_size: int) -> Ports:
    return Ports(list(np.empty((ports, length * item_size), np.uint8)), length, item_size)


def move_samples(source: Ports, outputs: Ports) -> tuple[int, Ports | None]:
    """Copies what fits. Returns how much that was, and the rest if there is any."""
    count = min(source.length, outputs.length)
    outputs.copy_from(source.part(0, count))
    return count, source.part(count, source.length - count) if count < source.length else None


class StreamBlock(GatewayBlock):
    """Subclasses implement `_process`, which is handed a whole number of windows.

    Only the last window of a stream can be short. Each window gives at most `per_window` items.
    A source is handed no channels, with the number of windows wanted as their length.
    `_read` and `_written` count the items before the present call, across restarts.
    `_ahead` holds the `lookahead` items after them, or fewer at the end of the stream.
    """

    _tags_stay_on_their_port = False

    def __init__(
        self,
        inputs: int,
        outputs: int,
        window: int = 1,
        per_window: int | None = None,
        in_type: np.dtype[Any] = COMPLEX,
        out_type: np.dtype[Any] = COMPLEX,
        optional_output: bool = False,
        lookahead: int = 0,
    ) -> None:
        out_sig = gr.py_io_signature(
            0 if optional_output else outputs, outputs, [out_type] * outputs
        )
        super().__init__([in_type] * inputs, out_sig, in_type.itemsize, out_type.itemsize)
        self._input_count, self._output_count = inputs, outputs
        self._window, self._per_window = window, per_window or window
        self._read = self._written = self._emitted = 0
        self._stage = _scratch(inputs, 0, self._in_size)
        self._staged = 0
        self._lookahead, self._ahead = lookahead, self._stage
        self._backlog: Ports | None = None
        self._tags: list[tuple[int, Any, Any, int | None]] = []
        self._one_each = [1] * inputs
        self._consume = self.gateway.consume_each

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        """Returns the items written, or DONE."""
        raise NotImplementedError

    def _windows(self, inputs: Ports) -> Iterator[tuple[int, Ports]]:
        for start in range(0, inputs.length, self._window):
            yield start, inputs.part(start, min(self._window, inputs.length - start))

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        """Sees each upstream tag before its sample is processed. The default passes it on."""
        own_port = port if self._tags_stay_on_their_port else None
        self._tags.append((self._output_position(position), key, value, own_port))

    def _output_position(self, position: int) -> int:
        return position if self._window == self._per_window else position // self._window

    def _tag(self, position: int, key: str, value: Any) -> None:
        self._tags.append((position, pmt.intern(key), to_pmt(value), None))

    def set_max_output_buffer(self, *port_and_items: int) -> None:
        """As GNU Radio's own, and the buffers ahead of the block keep their usual size."""
        buffers.withdraw(self)
        self.gateway.set_max_output_buffer(*port_and_items)

    def _on_start(self) -> None:
        buffers.set_running(self, True)
        detail = self.gateway.detail()
        self._output_count = detail.noutputs()
        self._inputs = _scheduler.Inputs(detail)
        counter = self.gateway.nitems_read if self._input_count else self.gateway.nitems_written
        if self._read + self._staged and not counter(0):
            self._on_samples_dropped()
        self._patience = self._inputs.capacity() // 2
        is_windowed = self._output_count and self._window > 1
        self._batch = _BATCH // self._per_window * self._per_window if is_windowed else 0

    def _on_samples_dropped(self) -> None:
        """GNU Radio empties every buffer on unlock() and on a restart. If each block also drops
        its part-windows, the whole chain resumes on a frame boundary."""
        if self._read % self._window:  # the stream had ended, and both counts skip to the boundary
            self._read += -self._read % self._window
            self._written = self._output_position(self._read) - self._output_position(0)
        self._staged, self._backlog, self._emitted = 0, None, self._written

    def _on_stop(self) -> None:
        self.gateway.set_output_multiple(1)
        buffers.set_running(self, False)
        self._inputs.release()

    def forecast(self, noutput_items: int, ninputs: int) -> list[int]:
        if self._backlog is not None or self.error is not None:
            return [0] * ninputs
        missing = self._window - self._staged + self._lookahead
        if missing <= 1:
            return self._one_each
        # Waiting for a whole window saves a copy, if the buffers are large enough to hold one.
        wanted = missing if missing <= self._patience else min(missing, 2 + self._lookahead)
        return [max(1, min(wanted, self._inputs.remaining()))] * ninputs

    def _work(self, inputs: Ports, outputs: Ports) -> int:
        available, room = inputs.length, outputs.length
        if self._batch and room >= 2 * self._batch:
            # A starved block is asked to forecast for half the room, then half again, down to its
            # output multiple. Setting one is safe only now that the buffers have shown their size.
            self.gateway.set_output_multiple(self._batch)
            self._batch = 0
        ready = max(available - self._lookahead, 0) // self._window
        windows = min(ready, room // self._per_window)
        if self._backlog is not None:
            produced, self._backlog = move_samples(self._backlog, outputs)
        elif windows and not self._staged:
            count = windows * self._window
            if self._inputs.any_tags(count):
                self._collect_tags(count)
            if self._lookahead:
                self._ahead = inputs.part(count, self._lookahead)
            produced = self._process(
                inputs if count == available else inputs.part(0, count), outputs
            )
            if produced == DONE:
                return DONE
            self._consume(count)
            self._read += count
            self._written += produced
        else:
            produced = self._work_through_stage(inputs, outputs)
            if produced == DONE:
                return DONE
        if self._tags:
            self._emit_tags(produced)
        self._emitted += produced
        return produced if self._output_count else 0

    def _work_through_stage(self, inputs: Ports, outputs: Ports) -> int:
        missing = max(self._window - self._staged, 0)
        count = min(inputs.length, missing)
        is_ready = (
            inputs.length >= missing + self._lookahead or inputs.length == self._inputs.remaining()
        )
        if not is_ready:
            # With one item left unread, the scheduler calls once more when the stream ends.
            count = max(min(count, inputs.length - self._lookahead) - 1, 0)
        if not self._staged and self._stage.length < self._window:
            self._stage = _scratch(self._input_count, self._window, self._in_size)
        self._collect_tags(count)
        self._stage.part(self._staged, count).copy_from(inputs.part(0, count))
        self._consume(count)
        self._staged += count
        if not is_ready:
            return 0

        self._ahead = inputs.part(count, min(self._lookahead, inputs.length - count))
        count, self._staged = self._staged, 0
        room = -(-count // self._window) * self._per_window
        results = _scratch(self._output_count, room, self._out_size)
        produced = self._process(self._stage.part(0, count), results)
        if produced == DONE:
            return DONE
        self._read += count
        self._written += produced
        produced, self._backlog = move_samples(results.part(0, produced), outputs)
        return produced

    def _collect_tags(self, count: int) -> None:
        """A tag that several ports carry alike, as a radio's rx_time, is taken once."""
        seen: dict[tuple[int, str], list[Any]] = {}
        for port in range(self._input_count):
            start = self.gateway.nitems_read(port)
            for tag in self.gateway.get_tags_in_window(port, 0, count):
                position, value = self._read + self._staged + tag.offset - start, tag.value
                if not self._tags_stay_on_their_port:
                    values = seen.setdefault((position, pmt.write_string(tag.key)), [])
                    if any(pmt.equal(value, other) for other in values):
                        continue
                    values.append(value)
                self._on_tag(position, tag.key, value, port)

    def _emit_tags(self, produced: int) -> None:
        end = self._emitted + produced
        due = [tag for tag in self._tags if tag[0] < end]
        self._tags = [tag for tag in self._tags if tag[0] >= end and self._output_count]
        for port in range(self._output_count if due else 0):
            start = self.gateway.nitems_written(port)
            for position, key, value, only_port in due:
                if only_port in (None, port):
                    offset = start + max(position - self._emitted, 0)
                    self.gateway.add_item_tag(port, offset, key, value)
