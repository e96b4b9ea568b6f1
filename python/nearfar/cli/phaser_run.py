# SPDX-License-Identifier: GPL-3.0-or-later
"""One run of `nearfar phaser`: lock, track for a while, and keep what is to be shown."""

from collections import deque
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy import signal

from ..control.base import CLEAR, LOCKED
from ..errors import NearfarError
from ..io.timeline import GAP, UNKNOWN_GAP
from ..io.writer import RecordingWriter
from ..radios.phaser.loop import NO_LOCK, NO_SOURCE, PATIENCE, PhaserLoop, Step
from ..types import Array

_BINS = 256
_SPECTRA = 16  # captures that are averaged
_MOST_POINTS = 100_000
_MOST_PROBES_AT_THE_END = 16


class NoSourceError(NearfarError):
    """Nothing stands out enough to be nulled."""


class Point(NamedTuple):
    capture: int
    powers: Array  # of each output
    is_probe: bool


class Run:
    """`writer` gets every capture that was taken in the locked state."""

    def __init__(self, loop: PhaserLoop, writer: RecordingWriter | None = None) -> None:
        self.loop, self._writer = loop, writer
        self.locked_at: int | None = None  # captures until the first lock
        self.points: deque[Point] = deque(maxlen=_MOST_POINTS)
        self._before: deque[Array] = deque(maxlen=_SPECTRA)
        self._after: deque[Array] = deque(maxlen=1)  # earlier ones may be of other weights

    def _step(self) -> Step:
        loop, step = self.loop, self.loop.step()
        samples = step.capture.samples
        powers = np.mean(np.abs(samples) ** 2, axis=1)
        self.points.append(Point(loop.captures, powers, step.is_probe))
        if step.is_survey or not step.is_probe:
            (self._before if step.is_survey else self._after).append(samples)
        if self._writer and LOCKED in (step.state, loop.state):
            self._writer.captures.mark(self._writer.samples, GAP, UNKNOWN_GAP)
            self._writer.write(samples)
        if self.locked_at is None and loop.state == LOCKED:
            if loop.has_weak_lock:
                raise NoSourceError(NO_SOURCE)
            self.locked_at = loop.captures
        if loop.state == CLEAR:
            raise NoSourceError(
                "found no source over the ceiling; lower --ceiling-db, or leave it out"
            )
        if loop.unlocked_captures > PATIENCE:
            raise NearfarError(NO_LOCK) if loop.controller.count else NoSourceError(NO_SOURCE)
        return step

    def go(self, is_enough: Callable[[], bool], is_interrupted: Callable[[], bool]) -> None:
        """Until it is locked and `is_enough`, and the last capture shows the best weights."""
        probes = 0
        while not is_interrupted():
            step = self._step()
            if self.loop.state == LOCKED and is_enough():
                probes += 1
                if not step.is_probe or probes > _MOST_PROBES_AT_THE_END:
                    return

    def spectra(self) -> Array:
        """Under the survey's random weights, and under the best. From the lowest frequency up."""
        bins = min(_BINS, self.loop.radio.capture_samples)
        options = {"window": "blackmanharris", "scaling": "spectrum", "detrend": False}
        spectra = [
            signal.welch(np.array(kept), nperseg=bins, return_onesided=False, **options)[1]
            for kept in (self._before, self._after)
        ]
        return np.fft.fftshift([each.mean(axis=(0, 1)) for each in spectra], axes=1)
