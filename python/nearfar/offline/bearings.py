# SPDX-License-Identifier: GPL-3.0-or-later
"""The angles of arrival in a recording."""

import warnings
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays.geometry import Geometry
from ..errors import NearfarError, NearfarWarning
from ..estimation.angles import AngleEstimator, DeadChannelError, Estimate
from ..estimation.band_limit import bins_in
from ..estimation.moments import Band, Moments, check_band, offset_hz, window_moments
from ..io.recording import Recording
from ..io.timeline import Stretch
from ..types import Array
from .chunks import Chunks, Progress
from .faults import NOTHING_USABLE, warn_of_unusable
from .trace import Trace
from .tunings import TunedArray, on_air, tuning_of, warn_of_one_calibration

_SHORTEST, _LONGEST = 4096, 65536  # samples in a window, unless a narrow band needs more
_WINDOWS = 512  # enough for a plot
_BINS = 256  # of a window in the band, so that its edges are sharp
_AGREED_DEG, _AGREED_SIGMAS = 2.0, 4.0  # within either, two tunings hear the same source


class Bearings(NamedTuple):
    """Without the estimator's tables, since a sweep has thousands of tunings."""

    geometry: Geometry
    method: str
    grid_deg: Array
    overall: Estimate
    trace: Trace
    frequency_hz: float | None = None
    samples: int = 0


class _Averager:
    """Adds up every window, or with a squelch those that open it."""

    def __init__(self, band: Band | None, traces: bool, **options: Any) -> None:
        self._estimator, self._band = AngleEstimator(**options), band
        self._looks_at_each = traces or options.get("squelch_db") is not None
        self._totals: dict[bool, Moments] = {}  # by whether they were squelched
        self._trace, self._unusable = Trace(), 0
        self._uncounted: dict[str, None] = {}  # the causes, each once and in order

    def add(self, samples: Array, start: int) -> None:
        moments, is_squelched = window_moments(samples, self._band), False
        if not 0 < moments.energy < np.inf:
            self._unusable += not np.isfinite(moments.energy)
            return
        if self._looks_at_each:
            try:
                estimate = self._estimator.observe(moments)
            except DeadChannelError as error:
                self._uncounted[str(error)] = None
                return
            self._trace.add(start, estimate.angles_deg)
            is_squelched = estimate.is_squelched
        total = self._totals.get(is_squelched)
        self._totals[is_squelched] = total.joined(moments) if total else moments

    def bearings(self) -> Bearings:
        if not self._totals:
            raise NearfarError(next(iter(self._uncounted), NOTHING_USABLE))
        for cause in self._uncounted:
            warnings.warn(cause, NearfarWarning, stacklevel=2)
        warn_of_unusable(self._unusable)
        estimator = self._estimator
        overall = estimator.observe(self._totals[min(self._totals)])
        return Bearings(
            estimator.geometry, estimator.method, estimator.grid_deg, overall, self._trace
        )


def _window_for(recording: Recording, band: Band | None) -> int:
    """Nearly a divisor of the recording's length, so that no short window is left at its end."""
    wanted = min(max(recording.samples // _WINDOWS, _SHORTEST), _LONGEST)
    if band:
        wanted = max(wanted, int(min(_BINS / (band[1] - band[0]), checks.MAX_WINDOW // 2)))
    return max(recording.samples // max(recording.samples // wanted, 1), recording.channels)


def _bearings_in(
    recording: Recording,
    stretches: list[Stretch],
    calibration: Sequence[Path],
    on_samples: Progress,
    band: Band | None,
    traces: bool,
    **options: Any,
) -> Bearings:
    tuned = recording.spliced(stretches)
    window = _window_for(tuned, band)
    check_band(band, window, tuned.channels)
    chunks, averager = Chunks(tuned, calibration), _Averager(band, traces, **options)
    for start, samples in chunks.read(window, on_samples):
        length = samples.shape[1]
        is_whole = length == window or not start
        if is_whole or (bins_in(band, length).sum() if band else length) >= tuned.channels:
            averager.add(samples, start)
    found = averager.bearings()
    places = [0, *accumulate(each.stop - each.start for each in stretches)]
    for number, (at, angles) in enumerate(found.trace.points):
        index = bisect_right(places, at) - 1
        found.trace.points[number] = stretches[index].start + at - places[index], angles
    return found._replace(samples=tuned.samples)


def _agree(first: Estimate, second: Estimate) -> bool:
    """Whether each source of the second is one of the first's."""
    apart = np.abs((first.angles_deg[:, None] - second.angles_deg + 180) % 360 - 180)
    spread = np.hypot(first.uncertainty_deg[:, None], second.uncertainty_deg)
    return bool((apart <= np.maximum(_AGREED_DEG, _AGREED_SIGMAS * spread)).any(axis=0).all())


def surest(tunings: list[Bearings]) -> Bearings:
    """The tuning that speaks for the recording. Warns of its doubts, and of others' sources."""

    def rank(each: Bearings) -> tuple[bool, bool, bool, int, float]:
        found, is_ambiguous = each.overall, bool(each.geometry.ambiguity())
        count, spread = len(found.angles_deg), found.uncertainty_deg.max(initial=0)
        return not count, bool(found.doubts), is_ambiguous, -count, spread

    best = min(tunings, key=rank)
    doubts = list(best.overall.doubts)
    others = [each.overall for each in tunings if each is not best and not each.overall.doubts]
    if not all(_agree(best.overall, other) for other in others):
        doubts.append(
            "the recording's tunings give different bearings, and the result is the surest one's; "
            "see the list of tunings, choose one with --start and --duration, or use --scan"
        )
    for doubt in doubts:
        warnings.warn(doubt, NearfarWarning, stacklevel=2)
    return best


def find_angles(
    recording: Recording,
    calibration: Sequence[Path],
    on_samples: Progress,
    geometry: Geometry,
    carrier_hz: float | None,
    band: Band | None = None,
    traces: bool = False,
    **options: Any,
) -> list[Bearings]:
    """For each tuning, since a source's signature changes with the wavelength. `geometry` holds at
    `carrier_hz`. `traces` asks for each window's angles as well."""
    array, stretches = TunedArray(recording, geometry, carrier_hz), on_air(recording)
    warn_of_one_calibration(stretches, calibration)
    groups: dict[Any, list[Stretch]] = {}
    for stretch in stretches:
        groups.setdefault(tuning_of(stretch), []).append(stretch)
    found: list[Bearings] = []
    failures, done = [], 0
    offset = offset_hz(band, recording.sample_rate_hz)

    def advance(samples: int) -> None:
        on_samples(done + samples)

    for group in groups.values():
        try:
            options["geometry"] = array.geometry_in(group[0], offset)
            each = _bearings_in(recording, group, calibration, advance, band, traces, **options)
            found.append(each._replace(frequency_hz=array.carrier_in(group[0])))
            done += each.samples
        except NearfarError as error:
            failures.append((group[0].start, error))
    if not found:
        raise failures[0][1]
    for start, cause in failures:
        message = f"leaving out the tuning that begins at sample {start}: {cause}"
        warnings.warn(message, NearfarWarning, stacklevel=2)
    return found
