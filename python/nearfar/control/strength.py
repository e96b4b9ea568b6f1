# SPDX-License-Identifier: GPL-3.0-or-later
"""Which sources need a null.

The antennas' covariance has eigenvalues l[0] >= ... >= l[N-1]. The wanted streams are spatially
coherent too, so counting every eigenvalue above the noise would null them. Instead the K largest
are strong if

    l[K-1] / N >= threshold * mean(l[K:])      they stand out, in power per antenna;
    l[K-1] / N * q >= HARMFUL_NOISE * floor    the ADC's noise on them matters; and
    l[K:] shows a weaker signal, or lies so near that noise that it could hide one.

q is the ADC's noise over its input power. A count given by the user waives the last two. An
eigenvalue that the ADCs' noise or a held source's motion can explain is no signal of either kind.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..estimation.subspace import outside_share
from ..types import Array
from . import tuning
from .view import View


@dataclass
class StrongSourceRule:
    clipping_ratio: float
    most: int = 1
    threshold: float = 10.0
    count_given: bool = False

    def heard(self, view: View, inside: int) -> int:
        """How many of the first `inside` eigenvectors, which lie in held directions, are on."""
        for count in range(inside, 0, -1):
            is_real = view.values[count - 1] >= tuning.ABOVE_ADC_NOISE * view.adc_noise[count - 1]
            if is_real and _gap(view, count) >= self.threshold / tuning.HYSTERESIS:
                return count
        return 0

    def counts(self, view: View, heard: int, smear: Array) -> list[int]:
        """Every K above `heard` that passes. `smear` is motion's power along each eigenvector."""
        levels, antennas = view.values.tolist(), len(view.values)
        threshold = min(
            self.threshold, tuning.VISIBLE_GAP / view.noise_ratio if not heard else 1e30
        )
        passing = []
        for count in range(heard + 1, self.most + 1):
            if _gap(view, count) < threshold and not _has_echoes(view, count, threshold):
                continue
            distortion = tuning.DISTORTION * view.clipped / view.noise_ratio * (count > 1)
            ghost = view.adc_noise[count - 1] * (1 + distortion) + smear[count - 1]
            if levels[count - 1] < tuning.ABOVE_ADC_NOISE * ghost:
                continue
            # Only the ADC noise that these signals cause counts, not that of a held source's leak.
            rows = view.matrix[: antennas - view.applied.count]
            own_share = view.row_power(rows, heard) / view.row_power(rows, 0)
            own_noise = view.adc_noise[count:].mean() * own_share
            may_hide_a_signal = view.values[count:].mean() < tuning.SIGNAL_OVER_FLOOR * own_noise
            # Marchenko-Pastur: white noise spreads its eigenvalues over (1 +- spread)^2.
            spread = np.sqrt((antennas - count) / view.snapshots)
            floor = tuning.SIGNAL_OVER_FLOOR * levels[-1] * (1 + spread) ** 2
            uneven_noise = max(view.adc_noise[count] - view.adc_noise[-1], 0) if heard else 0
            weaker = levels[count] - uneven_noise - tuning.ABOVE_ADC_NOISE * smear[count]
            shows_a_signal = weaker * (1 - spread) ** 2 > floor
            if self.count_given or (
                (may_hide_a_signal or shows_a_signal) and self._hurts(view, count, heard)
            ):
                passing.append(count)
        return passing

    def _hurts(self, view: View, count: int, heard: int) -> bool:
        """A further null may be one on a held source's own echo, which a digital filter removes
        without giving up a dimension. So only the first is made for clipping, or under echoes."""
        level = view.values[count - 1] / len(view.values) / tuning.HARMFUL_NOISE
        if heard:
            return bool(level * view.noise_ratio >= view.values[-1])
        most = level * (view.noise_ratio + self.clipping_ratio)
        return bool(most >= view.values[-1] or most >= view.floor)


def _gap(view: View, count: int) -> float:
    rest = max(view.values[count:].sum(), view.adc_noise[count:].sum())
    antennas = len(view.values)
    return float(view.values[count - 1] / antennas / (rest / (antennas - count)))


def _has_echoes(view: View, count: int, threshold: float) -> bool:
    """Whether the loudest source misses the threshold only because its own echoes fill the other
    dimensions. Wanted streams would leave the noise bare in one of them."""
    is_near = count == 1 and len(view.values) > 2 and tuning.HYSTERESIS * _gap(view, 1) >= threshold
    return is_near and bool(view.values[-1] > tuning.FILLED * view.floor)


class _Candidate(NamedTuple):
    basis: Array
    sightings: int
    is_familiar: bool


class Newcomers:
    """Sources that look strong and are not held.

    A fading wanted signal can look strong in one window, but not again from the same direction.
    The sightings need not be in a row, so that bursts and turns add up.
    """

    def __init__(self) -> None:
        self._candidates: list[_Candidate] = []
        self._background = np.inf  # the loudest of what was not held, at the last look
        self.sightings = 0  # the most that a candidate in the last window has had
        self.is_fading = False

    def see(self, view: View, heard: int, familiar: int, counts: list[int]) -> int:
        """Returns how many of the strongest eigenvectors are now known to be sources, or 0.

        The first `heard` are held sources. Up to `familiar`, they may be the edges of their bursts.
        """
        is_sudden = counts and view.values[counts[0] - 1] > tuning.SUDDEN * self._background
        is_sudden = is_sudden and counts[0] > familiar
        if heard:
            self._candidates = [seen for seen in self._candidates if not seen.is_familiar]
        self._background = view.values[heard]

        seen = [self._sighted(view.vectors[:, :count], count <= familiar) for count in counts]
        self._candidates = [*seen, *self._candidates][: max(len(seen), len(view.values) // 2 + 1)]
        had_any, self.sightings = self.sightings > 0, max((c.sightings for c in seen), default=0)
        self.is_fading = had_any and self.sightings == 1
        if is_sudden:
            self.sightings = seen[0].sightings
            return counts[0]
        # The fewest first: what else needs a null shows far better once those are nulled.
        for basis, sightings, _ in seen:
            spare = len(basis) - basis.shape[1]
            if sightings >= (tuning.SIGHTINGS if spare > 1 else tuning.SIGHTINGS_WITH_ONE_TO_SPARE):
                return basis.shape[1]
        return 0

    def forget(self) -> None:
        """Keeps what was seen only once, so that a rare short burst proves itself next time."""
        self._candidates = [seen for seen in self._candidates if seen.sightings == 1]
        self.sightings = 0

    def _sighted(self, basis: Array, is_familiar: bool) -> _Candidate:
        for index, (before, sightings, _) in enumerate(self._candidates):
            if before.shape == basis.shape and outside_share(basis, before) < tuning.SAME_DIRECTION:
                del self._candidates[index]
                return _Candidate(basis, sightings + 1, is_familiar)
        return _Candidate(basis, 1, is_familiar)
