# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller as a block."""

from collections.abc import Sequence
from typing import Any

import pmt

from .. import checks
from .._kernels import Ports
from ..control.base import ACQUIRING
from ..digital import options
from ..digital.canceller import Look
from ..digital.options import DEFAULT_TAPS, DEFAULT_WINDOW
from ..digital.status import Observer
from ..digital.stream import Gaps, Padding
from ..digital.window import PaddedStretch
from ..errors import NearfarError
from ..estimation.interference import checked_ceiling
from ..io.timeline import GAP
from ..types import Report
from .framework import buffers
from .framework.base import live
from .framework.messages import STATE_TAG, WEIGHTS_TAG
from .framework.stream import StreamBlock

_STATUS_WINDOWS = 256
_OFF_THE_WINDOW = (
    "the weights ahead step inside a window, which lets the strong source through; "
    "make `window` that of the front end"
)


class digital_canceller(StreamBlock):
    """Takes the strong sources out of every channel, with weights that vary with frequency.

    It needs no pilots or calibration, and serves behind a front end or straight behind a radio.
    Output n is input n, sample for sample. With `combine` there is one output: the best stream for
    a single wanted signal.

    Told nothing, it removes a steady source that is 15 dB over a weaker signal, or 35 dB over the
    noise. Say more with any of these:

    - `ceiling_db`: wanted signals stay under this level over the noise. All that is louder goes.
    - `count`: up to that many of the loudest sources go.
    - `keep_hz`: (low, high) from the centre frequency, with `sample_rate_hz`. Nothing is learned
      from this band.
    - `references`: channels that hear only interference. Their own outputs are zero.
    - `adapt`: False holds the weights.

    Weights step only between windows, so make `window` that of the front end. `taps` must span the
    echoes. A silent source keeps its null for `hold_samples`. With None, it keeps it somewhat
    longer than it has ever stayed away before.
    """

    def __init__(
        self,
        channels: int,
        count: int | None = None,
        window: int = DEFAULT_WINDOW,
        taps: int = DEFAULT_TAPS,
        hold_samples: int | None = None,
        combine: bool = False,
        *,
        ceiling_db: float | None = None,
        keep_hz: tuple[float, float] | None = None,
        sample_rate_hz: float | None = None,
        references: Sequence[int] = (),
        adapt: bool = True,
    ) -> None:
        self._canceller = canceller = options.canceller_for(
            channels, count, window, taps, combine, ceiling_db, keep_hz, sample_rate_hz, references
        )
        canceller.hold_samples, canceller.adapts = checks.hold_samples(hold_samples), bool(adapt)
        self._keep_hz, self._sample_rate_hz = keep_hz, sample_rate_hz
        framing, channels = canceller.framing, canceller.channels
        super().__init__(
            channels, 1 if combine else channels, framing.window, lookahead=framing.reach
        )
        buffers.ask_for_long(self)
        self._offer("status")
        self._padding, self._observer = Padding(channels, framing), Observer(canceller)
        self._status_due = self._changes = 0
        self._steps: dict[int, Any] = {}
        self._states: dict[int, str] = {}
        self._gaps = Gaps()

    @live
    def set_count(self, count: int | None) -> None:
        rule, before = self._canceller.rule, self._canceller.rule.count
        rule.count = options.count(count, self._input_count)
        if before and not rule.count:
            self._canceller.reconsider()
        self._canceller.wake()

    @live
    def set_hold_samples(self, hold_samples: int | None) -> None:
        self._canceller.hold_samples = checks.hold_samples(hold_samples)
        self._canceller.wake()

    @live
    def set_ceiling_db(self, ceiling_db: float | None) -> None:
        rule, before = self._canceller.rule, self._canceller.rule.ceiling
        rule.ceiling = checked_ceiling(ceiling_db)
        if rule.ceiling != before and not (rule.ceiling and before and rule.ceiling < before):
            self._canceller.reconsider()
        self._canceller.wake()

    @live
    def set_keep_hz(self, keep_hz: tuple[float, float] | None) -> None:
        self._canceller.keep(options.band(keep_hz, self._sample_rate_hz))
        self._keep_hz = keep_hz

    @live
    def set_sample_rate_hz(self, sample_rate_hz: float | None) -> None:
        options.band(None, sample_rate_hz)
        # The rate stands even if the band no longer fits it, since a new band may be on its way.
        self._sample_rate_hz = sample_rate_hz
        self._canceller.keep(options.band(self._keep_hz, sample_rate_hz))

    @live
    def set_references(self, references: Sequence[int]) -> None:
        if (
            checked := options.references(references, self._input_count)
        ) != self._canceller.references:
            self._canceller.set_references(checked)

    @live
    def set_adapt(self, adapt: bool) -> None:
        self._canceller.adapts = bool(adapt)
        self._canceller.wake()

    def subtracted(self) -> int:
        """How many sources are being taken out."""
        with self._lock:
            return len(self._canceller.roster.sources.all)

    def status(self) -> Report:
        """What the status port publishes."""
        with self._lock:
            return self._observer.status(self._sample_rate_hz)

    def _on_look(self, look: Look) -> None:
        for topic, text in self._observer.see(look):
            self._complain(topic, text)
        changes = self._canceller.roster.changes
        if (changes != self._changes or look.time >= self._status_due) and self._is_heard("status"):
            self._publish("status", **self.status())
            self._changes, self._status_due = changes, look.time + _STATUS_WINDOWS

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        super()._on_tag(position, key, value, port)
        name = pmt.write_string(key)
        if name == WEIGHTS_TAG:
            self._steps[position] = value
        elif name == STATE_TAG:
            self._states[position] = pmt.write_string(value)
        elif name == GAP:
            self._gaps.add(position)

    def _on_samples_dropped(self) -> None:
        super()._on_samples_dropped()
        self._padding.forget()

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        self._clean(self._padding.around(inputs, self._ahead), outputs, self._read)
        return inputs.length

    def _clean(self, stretch: PaddedStretch, outputs: Ports, position: int) -> None:
        start = 0
        while start < stretch.length:
            first = position + start
            has_stepped = self._take_tags(first, min(self._window, stretch.length - start))
            windows = 1 if self._gaps else self._untagged_windows(first, stretch)
            part = self._gaps.cut(stretch.part(start, windows * self._window), first)
            if has_stepped:  # the samples before it were mixed otherwise
                part = part._replace(whole=range(max(part.whole.start, 0), part.whole.stop))
            self._canceller.process(part, outputs.part(start, part.length), self._on_look)
            start += part.length

    def _take_tags(self, first: int, length: int) -> bool:
        """For one window. Returns whether the network steps in it."""
        steps = sorted(step for step in self._steps if step < first + length)
        for step in steps:
            self._take_step(step)
            if step > first:
                self._complain("window", _OFF_THE_WINDOW)
        for change in sorted(change for change in self._states if change <= first):
            self._canceller.is_unsettled = self._states.pop(change) == ACQUIRING
        return bool(steps)

    def _take_step(self, position: int) -> None:
        """A tag that is not the weights of these channels is somebody else's."""
        try:
            matrix = checks.weight_matrix(_rows_of(self._steps.pop(position)))
        except (NearfarError, ValueError, TypeError):
            return
        if len(matrix) >= self._input_count and matrix[: self._input_count].any():
            self._canceller.set_network(matrix[: self._input_count])

    def _untagged_windows(self, first: int, stretch: PaddedStretch) -> int:
        """How many can be done in one go, up to the next that a tag may concern."""
        tags = [*self._steps, *self._states, first + stretch.length]
        return max((min(tags) - first) // self._window, 1)


def _rows_of(value: Any) -> Any:
    """pmt.to_python tries one type after another, which is slow for a tag in every window."""
    if pmt.is_vector(value):
        rows = [pmt.vector_ref(value, row) for row in range(pmt.length(value))]
        if all(map(pmt.is_c64vector, rows)):
            return [pmt.c64vector_elements(row) for row in rows]
    return pmt.to_python(value)
