# SPDX-License-Identifier: GPL-3.0-or-later
"""Every emission in a recording, with its band, its times and its bearing."""

import warnings
from collections import Counter
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays.geometry import Geometry
from ..errors import NearfarError, NearfarWarning
from ..estimation.angles import AngleEstimator
from ..estimation.diagnosis import Finding
from ..estimation.scanning.arrivals import distance
from ..estimation.scanning.segments import find_segments
from ..estimation.scanning.spectra import remove_dc, spectra_of
from ..estimation.scanning.tracks import Track, join, take_ended
from ..io.recording import Recording
from ..io.timeline import Stretch
from ..types import Array
from .chunks import Chunks, Progress
from .faults import NOTHING_USABLE, diagnose, warn_of_unusable
from .tunings import TunedArray, on_air, tuning_of, warn_of_one_calibration

FEWEST_BINS, MOST_BINS = 64, 16384
_USUAL_BINS = 1024
_CELL_FRAMES = 16  # and two for each antenna, so that a cell's covariance has full rank
_BLOCK_ROWS, _BLOCK_VALUES = 32, 1 << 22  # the cells, and their covariances' entries, held at once
_PICTURE = 512, 1024  # the most rows and columns of the spectrogram
_ANGLE_STEPS = 360
_UNLIKE = 0.5  # signatures this far apart are not one source's


class Emission(NamedTuple):
    start: int  # samples
    stop: int
    centre: float  # cycles per sample
    width: float
    carrier_hz: float | None
    angle_deg: float
    snr_db: float
    uncertainty_deg: float
    fit: float


class Scan(NamedTuple):
    emissions: list[Emission]
    method: str
    bins: int
    spectrogram: Array  # power, times x frequencies


def _joined(stretches: list[Stretch]) -> list[Stretch]:
    """An emission lasts through a capture that changes nothing about how it looks."""
    joined = stretches[:1]
    for each in stretches[1:]:
        if joined[-1].stop == each.start and tuning_of(joined[-1]) == tuning_of(each):
            joined[-1] = joined[-1]._replace(stop=each.stop)
        else:
            joined.append(each)
    return joined


class Scanner:
    """`geometry` holds at `carrier_hz`; `settings` are those of the angle estimator."""

    def __init__(
        self,
        recording: Recording,
        calibration: Sequence[Path],
        geometry: Geometry,
        carrier_hz: float | None = None,
        band: tuple[float, float] | None = None,
        bins: int | None = None,
        squelch: float | None = None,
        **settings: Any,
    ) -> None:
        self._least_db = -np.inf if squelch is None else checks.decibels("--squelch", squelch)
        self._recording, self._files, self._geometry = recording, calibration, geometry
        self._array = TunedArray(recording, geometry, carrier_hz)
        self._band, self._settings = band, settings
        self._stretches = _joined(on_air(recording))
        self._chunks = Chunks(recording, calibration)
        self._estimator = AngleEstimator(geometry, **settings)
        size = recording.channels
        self._cell_frames = max(_CELL_FRAMES, 2 * size)
        if bins is None:  # time and frequency share the resolution that the length allows
            most = min(2 * recording.samples**0.5, _USUAL_BINS, _BLOCK_VALUES / (4 * size**2))
            bins = max(1 << int(np.log2(most)), FEWEST_BINS)
        most_bins = min(MOST_BINS, 1 << int(np.log2(_BLOCK_VALUES / size**2)))
        self._bins = checks.integer("--bins", bins, FEWEST_BINS, most_bins)
        if self._bins & self._bins - 1:
            raise NearfarError(f"--bins must be a power of two, not {bins}")
        self._hop = self._bins // 2
        least = (self._cell_frames + 1) * self._hop + self._chunks.memory
        if recording.samples < least:
            raise NearfarError(
                f"a scan with {self._bins} bins needs {least} samples, and there are "
                f"{recording.samples}; take more, lower --bins, or leave --scan out"
            )
        rows = min(_BLOCK_VALUES // (self._bins * size**2), _BLOCK_ROWS)
        self._block_frames = rows * self._cell_frames
        times = min(_PICTURE[0], recording.samples // self._bins)
        self._picture = np.zeros((times, min(_PICTURE[1], self._bins)))
        self._painted = np.zeros(times)
        self._doubts: Counter[str] = Counter()
        self._unusable, self._tracked, self._had_strong_dc = 0, 0, False

    def _blocks(self, start: int, stop: int) -> Iterator[tuple[int, int, Array]]:
        """Each block's first frame, first sample and calibrated spectra."""
        frames = (stop - start - self._chunks.memory) // self._hop - 1
        if frames < 1:
            return
        # Of about equal length, so that no block is too short to find a weak emission in.
        blocks = -(-frames // self._block_frames)
        for index in range(blocks):
            first, end = index * frames // blocks, (index + 1) * frames // blocks
            at = start + first * self._hop
            samples = self._chunks.at(at, (end - first + 1) * self._hop)
            with np.errstate(invalid="ignore", over="ignore"):
                spectra = spectra_of(samples, self._bins)
            is_bad = ~np.isfinite(spectra).all(axis=(1, 2))
            spectra[is_bad] = 0
            self._unusable += int(is_bad.sum())
            yield first, at, spectra

    def _paint(self, at: int, spectra: Array) -> None:
        times, columns = self._picture.shape
        parts = spectra.view(np.float32).reshape(len(spectra), columns, -1)
        rows = (at + self._hop * (1 + np.arange(len(spectra)))) * times // self._recording.samples
        np.add.at(self._picture, rows, np.einsum("fcv,fcv->fc", parts, parts, dtype=float))
        np.add.at(self._painted, rows, 1)

    def _emission(self, track: Track, stretch: Stretch) -> Iterator[Emission]:
        start, stop = stretch.start, stretch.stop
        centre, width = track.band()
        self._tracked += 1
        if self._band and not self._band[0] - width / 2 < centre < self._band[1] + width / 2:
            return
        offset_hz = centre * (self._recording.sample_rate_hz or 0)
        geometry, estimator = self._array.geometry_in(stretch, offset_hz), self._estimator
        if geometry is not self._geometry:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore", NearfarWarning)  # given once, for the carrier
                estimator = AngleEstimator(geometry, **self._settings)
        covariance, snapshots, count = track.covariance()
        count = min(count, geometry.antennas - self._settings.get("subarrays", 1))
        estimate = estimator.estimate(covariance, max(round(snapshots), 1), count)
        if not len(estimate.angles_deg):
            return
        if count == 1 and distance(estimate.signatures[:, 0], track.signature) > _UNLIKE:
            return  # chance, inside another emission
        waves = geometry.steering(estimate.angles_deg).T / geometry.antennas**0.5
        own = int(np.argmin(distance(waves, track.signature)))
        if estimate.snr_db[own] < self._least_db:
            return
        self._doubts.update(estimate.doubts if count == 1 else ())
        origin = start + self._chunks.memory - self._chunks.latency
        first, last = (origin + (frame + 1) * self._hop for frame in (track.first, track.last))
        is_last = last + 2 * self._hop + self._chunks.latency > stop
        yield Emission(
            first - self._hop // 4 if track.first else start,
            stop if is_last else last + self._hop // 4,
            centre,
            width,
            self._array.carrier_in(stretch),
            *(
                float(getattr(estimate, name)[own])
                for name in ("angles_deg", "snr_db", "uncertainty_deg", "fit")
            ),
        )

    def _emissions(self, stretch: Stretch, on_samples: Progress) -> Iterator[Emission]:
        geometry = self._array.geometry_in(stretch)
        if not self._geometry.ambiguity() and (ambiguity := geometry.ambiguity()):
            warnings.warn(f"after a retune, {ambiguity}", NearfarWarning, stacklevel=2)
        waves = geometry.steering(np.arange(_ANGLE_STEPS) * geometry.span_deg / _ANGLE_STEPS)
        tracks: list[Track] = []
        for first, at, spectra in self._blocks(stretch.start, stretch.stop):
            self._paint(at, spectra)
            self._had_strong_dc |= remove_dc(spectra, waves)
            for segment in find_segments(spectra, self._cell_frames, waves, not geometry.is_linear):
                join(tracks, Track(segment, first, self._bins))
            for track in take_ended(tracks, first + len(spectra)):
                yield from self._emission(track, stretch)
            on_samples(at + len(spectra) * self._hop)
        for track in take_ended(tracks, np.inf):
            yield from self._emission(track, stretch)

    def _warn(self, emissions: list[Emission], findings: list[Finding]) -> None:
        warn_of_unusable(self._unusable)
        # Emitters that differ in both frequency and bearing look like a delay between channels. A
        # real delay would spoil their fit, given antennas to spare.
        is_timed = self._tracked > 1 and self._geometry.antennas > 2 and not self._doubts
        messages = [
            each.text for each in findings if not (is_timed and each.kind in ("lag", "slip"))
        ]
        if self._doubts:
            doubted, example = self._doubts.total(), self._doubts.most_common(1)[0][0]
            messages.append(f"{doubted} of {len(emissions)} emission(s) are in doubt: {example}")
        aside = "tune a little to one side to tell them apart"
        if any(abs(each.centre) + each.width < 2 / self._bins for each in emissions):
            messages.append(f"the tone at 0 Hz may be the radio's own DC; {aside}")
        elif self._had_strong_dc and not emissions:
            messages.append(f"a strong constant was taken for DC and not for a source; {aside}")
        for message in messages:
            warnings.warn(message, NearfarWarning, stacklevel=3)

    def run(self, on_samples: Progress) -> Scan:
        findings = diagnose(self._recording.spliced(self._stretches), self._files)
        for finding in findings:
            if finding.kind == "dead":  # beside it, the others' noise would pass for emissions
                raise NearfarError(f"cannot scan with {finding.text}")
        warn_of_one_calibration(self._stretches, self._files)
        emissions = [each for part in self._stretches for each in self._emissions(part, on_samples)]
        if len(self._stretches) > 1 and not self._painted.any():
            raise NearfarError(
                "the recording retunes or has gaps too often to scan; run aoa without --scan, on "
                "a span chosen with --start and --duration"
            )
        if not self._picture.any():
            raise NearfarError(NOTHING_USABLE)
        self._warn(emissions, findings)
        spectrogram = self._picture / np.maximum(self._painted, 1)[:, None]
        return Scan(sorted(emissions), self._estimator.method, self._bins, spectrogram)
