# SPDX-License-Identifier: GPL-3.0-or-later
"""What every recording format is read into."""

import gc
import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..arrays.heights import check_heights
from ..errors import NearfarError
from ..estimation.diagnosis import OVERDRIVE, overdrive_at
from ..types import Array, Report
from .files import output_path, reading
from .timeline import CALIBRATION, GAP, UNKNOWN_GAP, Event, Setup, Stretch, Time, later

SHORTENED = "the recording became shorter while it was being read"
_PIECE = 1 << 20  # values fetched at once, so that a long read takes little more than its result
_LONGEST_PIECE = 1 << 16  # samples, so that a piece of a few channels stays in the cache
_open: "weakref.WeakSet[Recording]" = weakref.WeakSet()


def copy_rows(rows: Array, outputs: Ports) -> None:
    """Channels x samples, which may be a view of interleaved ones."""
    rows = np.require(rows, np.complex64, "A")
    if rows.strides[1] == rows.itemsize:
        outputs.copy_from(Ports(rows))
    else:
        _kernels.deinterleave(rows.T, outputs)


@dataclass(frozen=True)
class Filler:
    """A fetch that can also write straight into its reader's buffer, which saves a copy."""

    channels: int
    fill: Callable[[Ports, int], None]  # from this start

    def __call__(self, start: int, count: int) -> Array:
        samples = np.empty((self.channels, count), np.complex64)
        self.fill(Ports(samples), start)
        return samples


class SigmfOrigin(NamedTuple):
    """The first channel's metadata, which annotations are added to."""

    name: str
    metadata: Report
    first_index: int  # of the first sample that every channel has
    is_real: bool


@dataclass(eq=False)
class Recording:
    """`read` fetches only what is asked for, so memory does not grow with the file."""

    paths: Sequence[Path]
    channels: int
    samples: int
    _fetch: Callable[[int, int], Array]  # channels x samples in any layout; it is only read
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    events: list[Event] = field(default_factory=list)
    setups: list[Setup] = field(default_factory=lambda: [Setup(0)])
    sigmf: SigmfOrigin | None = None

    def __post_init__(self) -> None:
        checks.integer("the number of channels", self.channels, 1, checks.MAX_ANTENNAS)
        if self.samples < 1:
            raise NearfarError("the recording holds no samples")
        self.events = sorted(self.events, key=lambda event: event[0])
        _open.add(self)

    @property
    def positions_m(self) -> Array | None:
        """Antennas x 2 at the first sample. Refuses antennas at very different heights."""
        return level_positions(self.setups[0].points_m)

    def read(self, start: int = 0, count: int | None = None) -> np.ndarray:
        """complex64, channels x samples; shorter than `count` at the end of the recording."""
        left = self.samples - checks.integer("start", start, 0, self.samples)
        count = left if count is None else min(checks.integer("count", count, 0), left)
        samples = np.empty((self.channels, count), np.complex64)
        read_into(self, Ports(samples), start)
        return samples

    def stretches(self) -> list[Stretch]:
        """The recording, cut at every retune and every change of setup."""
        tunings, tuned = {}, self.frequency_hz
        for at, key, value in self.events:
            if key == "rx_freq" and value != tuned and at < self.samples:
                tunings[at] = tuned = value
        setups = {setup.start: setup for setup in self.setups}
        starts = sorted({*tunings, *setups})
        found, tuned, setup = [], self.frequency_hz, self.setups[0]
        for start, stop in zip(starts, [*starts[1:], self.samples], strict=True):
            tuned, setup = tunings.get(start, tuned), setups.get(start, setup)
            found.append(Stretch(start, stop, tuned if tuned and tuned > 0 else None, setup))
        return found

    def part(self, start: int, count: int) -> "Recording":
        """`count` samples from `start`, with the tuning, time and overdrive that hold there."""
        return self.spliced([(start, start + count)])

    def spliced(self, spans: Iterable[Sequence[Any]]) -> "Recording":
        """The samples of rising (start, stop) spans, with a gap marked between them."""
        cuts: list[list[int]] = []
        for start, stop, *_ in spans:
            if cuts and cuts[-1][1] == start:
                cuts[-1][1] = stop
            else:
                cuts.append([start, stop])
        if cuts == [[0, self.samples]]:
            return self
        places = [0, *accumulate(stop - start for start, stop in cuts)]
        state, stated_at = _State(self), [event[0] for event in self.events]
        set_up_at = [setup.start for setup in self.setups]
        events: list[Event] = []
        setups: list[Setup] = []
        for place, (start, stop) in zip(places, cuts, strict=False):
            opening = state.tags_at(start)
            if place:
                opening[GAP] = UNKNOWN_GAP
            else:
                rate, frequency = state.rate, state.frequency
            events += [(place, key, value) for key, value in opening.items()]
            inside = self.events[bisect_right(stated_at, start) : bisect_left(stated_at, stop)]
            events += [(place + at - start, key, value) for at, key, value in inside]
            held = self.setups[bisect_right(set_up_at, start) - 1 : bisect_left(set_up_at, stop)]
            setups += [each._replace(start=place + max(each.start - start, 0)) for each in held]

        def fill(outputs: Ports, start: int) -> None:
            at, end = start, start + outputs.length
            while at < end:
                index = bisect_right(places, at) - 1
                piece = outputs.part(at - start, min(end, places[index + 1]) - at)
                read_into(self, piece, cuts[index][0] + at - places[index])
                at += piece.length

        return replace(
            self,
            samples=places[-1],
            _fetch=Filler(self.channels, fill),
            sample_rate_hz=rate,
            frequency_hz=frequency,
            events=events,
            setups=setups,
        )


class _State:
    """What a recording's events have said so far, for samples asked about in rising order."""

    def __init__(self, recording: Recording) -> None:
        self.rate, self.frequency = recording.sample_rate_hz, recording.frequency_hz
        self._events, self._seen = recording.events, 0
        self._flagged = [(at, value) for at, key, value in self._events if key == OVERDRIVE]
        self._clock: tuple[int, Time] | None = None

    def tags_at(self, sample: int) -> dict[str, Any]:
        """For a stream that begins there."""
        tags = {}
        while self._seen < len(self._events) and self._events[self._seen][0] <= sample:
            at, key, value = self._events[self._seen]
            self._seen += 1
            if at == sample:
                tags[key] = value
            if key == "rx_freq":
                self.frequency = value
            elif key == "rx_rate":
                self.rate = value
            elif key == "rx_time":
                self._clock = at, value
            elif key == GAP and self._clock and self._clock[0] < at:
                self._clock = None  # nothing says how long it was
        if self._clock and self.rate:
            tags.setdefault("rx_time", later(self._clock[1], (sample - self._clock[0]) / self.rate))
        if self.frequency:
            tags["rx_freq"] = self.frequency
        if flags := overdrive_at(sample, self._flagged):
            tags[OVERDRIVE] = flags
        return tags


def tags_of(recording: Recording) -> list[Event]:
    """What a stream of its samples carries, in order."""
    stated = {"rx_rate": recording.sample_rate_hz, "rx_freq": recording.frequency_hz}
    tags: dict[tuple[int, str], Any] = {(0, key): value for key, value in stated.items() if value}
    tags.update({(sample, key): value for sample, key, value in recording.events})
    previous = recording.setups[-1].calibration  # which a repeat comes from
    for setup in recording.setups:
        if setup.calibration != previous or (setup.calibration and not setup.start):
            tags[setup.start, CALIBRATION] = setup.calibration or False
        previous = setup.calibration
    return [(*place, tags[place]) for place in sorted(tags)]


def read_into(recording: Recording, outputs: Ports, start: int) -> None:
    """Fills a buffer that its owner reuses, since fresh memory costs more than reading does."""
    fetch = recording._fetch  # noqa: SLF001 - a method would join Recording's public ones
    with reading(recording.paths[0], "a recording"):
        if isinstance(fetch, Filler):
            fetch.fill(outputs, start)
            return
        step = min(_PIECE // recording.channels, _LONGEST_PIECE)
        for done in range(0, outputs.length, step):
            count = min(step, outputs.length - done)
            with np.errstate(over="ignore", invalid="ignore"):
                rows = fetch(start + done, count)
                if rows.shape != (recording.channels, count):
                    raise NearfarError(SHORTENED)
                copy_rows(rows, outputs.part(done, count))
            del rows  # so that the next piece can have its memory


def level_positions(points_m: Array | None) -> Array | None:
    if points_m is None:
        return None
    name = "the z of spatial:element_geometry (--geometry overrides it)"
    check_heights(name, points_m[:, :2], points_m[:, 2])
    return points_m[:, :2]


def refuse_open_recordings(name: Any) -> Path:
    """An output path that is no part of a recording open in this process."""
    try:
        return output_path(name, [path for recording in _open for path in recording.paths])
    except NearfarError:
        gc.collect()  # a finished flowgraph may be all that still holds it
    return output_path(name, [path for recording in _open for path in recording.paths])
