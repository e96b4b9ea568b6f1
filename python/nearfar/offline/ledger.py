# SPDX-License-Identifier: GPL-3.0-or-later
"""What `nearfar cancel` keeps account of, whichever way it cancels."""

import math
import warnings
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .._kernels import Ports
from ..arrays.calibration import Corrector
from ..arrays.patterns import power_ratio_db
from ..blocks.framework.stream import COMPLEX
from ..errors import NearfarError, NearfarWarning
from ..estimation.band_limit import Band, decimated
from ..estimation.residue import Residue
from ..estimation.single_source import coherences
from ..estimation.subspace import covariance_of, is_usable
from ..io.calibration_file import load_calibration
from ..io.recording import Recording
from ..types import Array, Report
from .playback import NOTHING_USABLE, Trace, warn_of_unusable

_PROBES = 32  # windows across the file among which the loudest is sought
_BY_CHANCE = 6.0  # standard deviations of coherence, with room for tapered or coloured noise
_STRONG_DB = 0.0


class Ledger:
    """Powers are the antennas' sum and a row's mean, for rows of norm sqrt(N)."""

    def __init__(self) -> None:
        self.trace, self._residue = Trace(), Residue()
        self._energy_in = self._energy_out = 0.0
        self._unusable = 0
        self._is_only_noise = True  # no window has had a signal that two channels share

    def accepts(self, covariance: Array) -> bool:
        return self.accepts_power(covariance.trace().real)

    def accepts_power(self, power: float) -> bool:
        self._unusable += not math.isfinite(power)
        return bool(0 < power < math.inf)

    def add(
        self,
        position: int,
        window: Ports,
        covariance: Array,
        count: int,
        row_power: float,
        rows: Callable[[], Array],
    ) -> None:
        powers = covariance.trace().real, row_power
        self.add_powers(position, window, covariance, count, powers, rows)

    def add_powers(
        self,
        position: int,
        window: Ports,
        covariance: Array,
        count: int,
        powers: tuple[float, float],
        rows: Callable[[], Array],
    ) -> None:
        """For a caller that has the covariance's trace already, and gives it before a row's."""
        power, row_power = powers
        self._energy_in += window.length * power
        self._energy_out += window.length * row_power
        if self._is_only_noise:
            shared = np.abs(np.triu(coherences(covariance), 1)).max()
            self._is_only_noise = shared < _BY_CHANCE / np.sqrt(window.length)
        self.trace.add(position, powers)
        self._residue.add(
            covariance, power, count, window.length, lambda: (window.read(COMPLEX), rows())
        )

    def report(self) -> Report:
        warn_of_unusable(self._unusable)
        suppression_db = float(power_ratio_db(self._energy_in, self._energy_out))
        report = {"suppression_db": suppression_db, **self._residue.report()}
        doubt = None
        if self._is_only_noise:
            doubt = (
                "no source stands out: the channels share no signal, so there is only noise, or "
                "they lag by many samples; check the antennas, the tuning and --band"
            )
        elif report["source_over_rest_db"] < _STRONG_DB:
            doubt = (
                "no source stands out from the other signals and the noise, so there is nothing "
                "strong for a null to remove; check the recording, --count and --band"
            )
        if doubt:
            warnings.warn(doubt, NearfarWarning, stacklevel=2)
        return report


class Loudest(NamedTuple):
    covariance: Array
    start: int


def read_corrected(
    recording: Recording, calibration: Sequence[Path], start: int, count: int
) -> Array:
    """`count` samples from `start`, or the last so many if the recording ends sooner."""
    samples = recording.read(max(min(start, recording.samples - count), 0), count)
    return Corrector(load_calibration(calibration, recording.channels)).apply(samples)


def loudest_window(
    recording: Recording, calibration: Sequence[Path], window: int, band: Band | None = None
) -> Loudest:
    """Of a few windows across the file, since a source may not be on at its start."""
    if recording.samples < recording.channels:
        raise NearfarError(f"{recording.samples} sample(s) are too few to find a signature in")

    def probe_at(start: int) -> Loudest:
        samples = read_corrected(recording, calibration, start, window)
        return Loudest(covariance_of(decimated(samples, band) if band else samples), start)

    starts = range(0, recording.samples, window)
    for probes in (starts[:: math.ceil(len(starts) / _PROBES)], starts):
        found = map(probe_at, probes)
        usable = (probe for probe in found if is_usable(probe.covariance))
        if loudest := max(usable, key=lambda probe: probe.covariance.trace().real, default=None):
            return loudest
    raise NearfarError(NOTHING_USABLE)
