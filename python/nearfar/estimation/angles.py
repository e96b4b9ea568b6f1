# SPDX-License-Identifier: GPL-3.0-or-later
"""Angles of arrival from a covariance matrix."""

import warnings
from typing import NamedTuple

import numpy as np

from .. import _kernels, checks
from ..arrays.geometry import Geometry
from ..arrays.patterns import condition_number
from ..errors import NearfarError, NearfarWarning
from ..types import Array, Report
from . import subspace
from .angle_methods import AUTO, ESTIMATORS
from .artefacts import clean
from .belief import Belief, assess
from .counting import Counter, count_sources, count_without_echoes
from .diagnosis import name_channels
from .moments import Moments

_PLANE_FIT = 0.99  # sources that all fit this well are no spread of fewer
_WEAK_FIT = 0.97  # what a plane wave near the noise still reaches
_SCATTERED_DB = 20.0  # under the strongest; a source that was only counted may fit ill down there
_DEAD = 1e-6  # of the loudest channel's power
_UNDER_NOISE = 0.1  # of the other channels' noise; a dead channel is below this too
_ROUNDING = 1e-12  # of the loudest channel's power
_PLANE_WAVES = 1440  # against which a constant is matched
_NOISE_ONLY = (
    "no source stands out of the noise, so a bearing means nothing; check the tuning, the gain and "
    "the antennas, narrow the band to the signal, or set a squelch"
)
_TOO_MANY = "only {} of {} sources stand out of the noise; lower the count, or set a squelch"
_POOR_FIT = (
    "the signal fits the array poorly (fit {:.2f}), so its bearing may be far off; check the order "
    "of the cables, the spacing and the frequency, and calibrate again; for multipath or further "
    "sources, raise the count and use method ml"
)
_MAY_BE_DC = (
    "a source is a constant at 0 Hz, and may be the radio's own DC; tune a little to one side of "
    "the signal, or choose a band without 0 Hz"
)
_MAY_BE_IMAGE = (
    "a tone at the mirror frequency of a stronger one may be a source or the radio's I/Q image, so "
    "a bearing may be false or missing; tune a little to one side, which parts a source from an "
    "image"
)


class DeadChannelError(NearfarError):
    """Beside a channel without noise, the noise of all others would count as sources."""


class Estimate(NamedTuple):
    angles_deg: Array  # ascending; fewer than the count if the spectrum has fewer peaks
    signatures: Array  # antennas x count, measured; their span is the signal subspace
    spectrum: Array  # power over the estimator's grid; for a grid-free method, its table entry's
    snr_db: Array  # per angle: at one antenna, in the band
    uncertainty_deg: Array  # per angle: one standard deviation
    fit: Array  # per angle: 1 for a plane wave on this array, down to 0
    covariance: Array  # what the estimate was made from, with the noise floors made equal
    doubts: tuple[str, ...] = ()  # warnings for the user, with remedies
    removed: tuple[str, ...] = ()  # the radio's artefacts
    is_squelched: bool = False  # the squelch left no source

    def figures(self, geometry: Geometry, heading_deg: float | None = None) -> Report:
        """An entry per source in each."""
        names = ("angles_deg", "snr_db", "uncertainty_deg", "fit")
        compass = {} if heading_deg is None else geometry.compass(self.angles_deg, heading_deg)
        return {name: getattr(self, name) for name in names} | {
            name: np.array(bearings, float) for name, bearings in compass.items()
        }


def _doubts(belief: Belief, is_counted: bool) -> tuple[str, ...]:
    heard, count = int(belief.is_heard.sum()), len(belief.is_heard)
    poor = belief.fits_poorly
    if is_counted and count:
        poor = poor & (belief.snr_db > belief.snr_db.max() - _SCATTERED_DB)
    if poor.any():
        return (_POOR_FIT.format(belief.fit[poor].min()),)
    if heard < count:
        return (_TOO_MANY.format(heard, count) if heard else _NOISE_ONLY,)
    return ()


def _require_live(moments: Moments) -> None:
    size = len(moments.total)
    covariance = moments.whole[:size, :size]
    with_means = covariance + moments.of_means[:size, :size]
    # Of a constant without noise, only rounding varies.
    if covariance.diagonal().real.max() <= _DEAD**0.5 * with_means.diagonal().real.max():
        covariance = with_means
    levels = covariance.diagonal().real
    is_quiet = levels <= _DEAD * levels.max()
    if not is_quiet.any():
        return
    # Where strong paths cancel, or an antenna is missing, a channel is quiet but has its noise.
    noise = np.linalg.eigvalsh(covariance[np.ix_(~is_quiet, ~is_quiet)])[0]
    dead = np.flatnonzero(is_quiet & (levels < _UNDER_NOISE * noise))
    if len(dead) and noise > _ROUNDING * levels.max():
        raise DeadChannelError(
            f"sources cannot be counted beside dead {name_channels(dead)}; check the radio and the "
            "number of channels, leave that one out, or give the count"
        )


def _allows(geometry: Geometry, method: str) -> bool:
    return geometry.is_uniform_linear or not ESTIMATORS[method].needs_uniform_line


class AngleEstimator:
    """`count` None counts the sources. `subarrays` above 1 is spatial smoothing. Sources whose SNR
    is under `squelch_db`, or that do not stand out of the noise, are left out if it is given."""

    def __init__(
        self,
        geometry: Geometry,
        count: int | None = 1,
        method: str = "auto",
        forward_backward: bool = False,
        subarrays: int = 1,
        resolution_deg: float = 1.0,
        squelch_db: float | None = None,
    ) -> None:
        self._squelch_db = None if squelch_db is None else checks.decibels("squelch_db", squelch_db)
        self.geometry = geometry
        self.method = checks.choice("method", method, ("auto", *ESTIMATORS))
        automatic = next(name for name in AUTO if _allows(geometry, name))
        if self.method == "auto":
            self.method = automatic
        self._subarrays = checks.integer("subarrays", subarrays, 1, geometry.antennas - 1)
        if not _allows(geometry, self.method):
            raise NearfarError(f"{self.method} needs a uniform linear array; use {automatic}")
        if not geometry.is_uniform_linear and self._subarrays > 1:
            raise NearfarError("spatial smoothing needs a uniform linear array")
        size = geometry.antennas - self._subarrays + 1
        # Smoothing takes the subarrays to be alike, so theirs is a line with nothing off its axis.
        self._aperture = (
            Geometry(geometry.positions[:size] * [1, 0]) if self._subarrays > 1 else geometry
        )
        self.count = None if count is None else checks.source_count(count, size)
        self._opposites = self._aperture.opposites() if forward_backward else None
        if forward_backward and self._opposites is None:
            raise NearfarError("forward-backward averaging needs an antenna opposite each antenna")

        resolution_deg = checks.number("resolution_deg", resolution_deg, 0.05, 10, "degrees")
        intervals = round(geometry.span_deg / resolution_deg)
        self.grid_deg = np.arange(intervals + geometry.is_linear) * geometry.span_deg / intervals
        self._step = float(np.radians(self.grid_deg[1]))
        self._steering = np.ascontiguousarray(self._aperture.steering(self.grid_deg).T)
        self._plane_waves = geometry.steering(np.linspace(0, geometry.span_deg, _PLANE_WAVES)).T
        if ambiguity := geometry.ambiguity():
            warnings.warn(ambiguity, NearfarWarning, stacklevel=2)

    def observe(self, moments: Moments) -> Estimate:
        """From a radio's samples, whose DC and I/Q images are no sources."""
        if self.count is None:
            _require_live(moments)
        cleaned = clean(moments, self._plane_waves, self.count, self._squelch_db is not None)
        estimate = self.estimate(cleaned.covariance, cleaned.snapshots)
        found = len(estimate.angles_deg)
        if self.count is None and found > 1 and estimate.fit.min() < _PLANE_FIT:
            vectors = subspace.eigenpairs(estimate.covariance)[1][:, :found]
            if (own := count_without_echoes(vectors, moments.spectra(cleaned.undo))) < found:
                estimate = self.estimate(cleaned.covariance, cleaned.snapshots, own)
        doubts = estimate.doubts + (_MAY_BE_DC,) * cleaned.may_be_dc
        doubts += (_MAY_BE_IMAGE,) * cleaned.may_be_image
        return estimate._replace(doubts=doubts, removed=cleaned.removed)

    def estimate(self, covariance: Array, snapshots: float, count: int | None = None) -> Estimate:
        count = count or self.count
        counter = Counter(covariance, snapshots)
        rank, floors, if_alike = counter.count(count)
        if floors is None:
            return self._with_rank(covariance, snapshots, count, rank, counter)
        # Unequal floors can also explain a weak source away, but only a source is a plane wave.
        # With one antenna to spare, too much fits one for that to be evidence.
        if 0 < rank < if_alike and (count or if_alike < len(covariance) - 1):
            estimate = self._with_rank(covariance, snapshots, count, if_alike, counter)
            if len(estimate.fit) == if_alike and estimate.fit.min() > _WEAK_FIT:
                return estimate
        return self._with_rank(covariance + np.diag(floors.mean() - floors), snapshots, count, rank)

    def _with_rank(
        self,
        covariance: Array,
        snapshots: float,
        count: int | None,
        rank: int,
        counter: Counter | None = None,
    ) -> Estimate:
        """`rank` eigenvalues stand out of the noise, which is equal on all channels. `counter` is
        this covariance's, if there is one already."""
        values, vectors = subspace.eigenpairs(covariance)
        if (averaged := self._averaged(covariance)) is not covariance:
            # The floors are equal by now, and fitting them again would explain a path away.
            count = count or count_sources(averaged, snapshots).if_alike
            angles, spectrum = self._search(*subspace.eigenpairs(averaged), count)
        else:
            count = count or rank
            angles, spectrum = self._search(values, vectors, count)

        # Sources beyond the count are no noise, or they would close the squelch on each other.
        # Beside a dead channel, though, all noise would count as sources.
        present, powers = rank, covariance.diagonal().real
        if 0 < count <= rank and powers.min() > _DEAD * powers.max():
            present = max((counter or Counter(covariance, snapshots)).count().sources, rank)
        belief = assess(self.geometry, angles, values, vectors, rank, present, snapshots)
        if self._squelch_db is not None:
            is_open = belief.is_heard & (belief.snr_db >= self._squelch_db)
            if not is_open.all():
                angles, belief = angles[is_open], Belief(*(each[is_open] for each in belief))
                count = len(angles)
        return Estimate(
            angles,
            self._signatures(vectors[:, :count], angles),
            spectrum,
            belief.snr_db,
            belief.uncertainty_deg,
            belief.fit,
            covariance,
            _doubts(belief, self.count is None),
            is_squelched=self._squelch_db is not None and not count,
        )

    def locate(self, covariance: Array, count: int) -> tuple[Array, Array]:
        """Only the angles and the spectrum, of a covariance that is taken as it is."""
        return self._search(*subspace.eigenpairs(self._averaged(covariance)), count)

    def _averaged(self, covariance: Array) -> Array:
        if self._subarrays > 1:
            covariance = subspace.smooth(covariance, self._subarrays)
        if self._opposites is not None:
            covariance = subspace.forward_backward(covariance, self._opposites)
        return covariance

    def _search(self, values: Array, vectors: Array, count: int) -> tuple[Array, Array]:
        method = ESTIMATORS[self.method]
        spectrum, peaks = _kernels.scan_spectrum(
            self._aperture.positions,
            self._steering,
            self._step,
            not self.geometry.is_linear,
            method.spectrum.factor(values, vectors, count).T.conj(),
            method.spectrum.is_reciprocal,
            0 if method.solve else count,
        )
        angles = np.degrees(peaks)
        if count and method.solve:
            angles = method.solve(self._aperture, values, vectors, count)
        return np.sort(angles), spectrum

    def _signatures(self, basis: Array, angles: Array) -> Array:
        """The vectors of the measured subspace that lie nearest to each angle's plane wave."""
        if basis.shape[1] < 2 or len(angles) != basis.shape[1]:
            return basis
        mixing = basis.conj().T @ self.geometry.steering(angles)
        if condition_number(mixing) > 100:
            return basis
        return basis @ (mixing / np.linalg.norm(mixing, axis=0))
