# SPDX-License-Identifier: GPL-3.0-or-later
"""Which sources need a null, from the eigenvalues l[0] >= ... >= l[N-1] of the antennas.

The wanted streams are spatially coherent too, so counting every eigenvalue above the noise would
null them. The K largest need a null if

    l[K-1] / N >= gap * mean(l[K:])            they stand out, in power per antenna;
    l[K-1] / N * q >= HARMFUL_NOISE * floor    the ADC's noise on them matters; and
    the rule in estimation/interference.py takes the weakest of them for interference.

q is the ADC's noise over its input power. A count waives the second test, and so does a ceiling
for the loudest source. An eigenvalue that the ADCs' noise or a held source's motion can explain is
no signal of either kind.
"""

from typing import NamedTuple

import numpy as np

from ..estimation.interference import OUTSHONE, Candidate, InterferenceRule
from ..estimation.subspace import outside_share
from ..types import Array
from . import tuning
from .view import View


class SourceDetector:
    """Measures each eigenvalue for the rule, which the controller shares with it."""

    def __init__(self, rule: InterferenceRule, clipping_ratio: float) -> None:
        self.rule, self._clipping_ratio = rule, clipping_ratio
        self._noise = 0.0  # as last seen from under the ADCs' own, or 0

    def heard(self, view: View, inside: int) -> int:
        """How many of the first `inside` eigenvectors, which lie in held directions, are on."""
        for count in range(inside, 0, -1):
            is_real = view.values[count - 1] >= tuning.ABOVE_ADC_NOISE * view.adc_noise[count - 1]
            if is_real and _gap(view, count) >= self.rule.gap / tuning.HYSTERESIS:
                return count
        return 0

    def is_under_the_ceiling(self, view: View, power: float) -> bool:
        """Of a held source, whose level the ADCs' noise may have hidden until it was nulled."""
        least = 2 * power / len(view.values) / (self.rule.ceiling or 1e-300)
        return bool(least < view.values[-1] and least < self._noise_in(view))

    def _noise_in(self, view: View) -> float:
        self._noise = view.noise_under_adcs or self._noise
        return self._noise

    def counts(self, view: View, heard: int, smear: Array, loudest: float) -> list[int]:
        """Every K above `heard` that passes. `smear` is motion's power along each eigenvector, and
        `loudest` the eigenvalue of the loudest source that is held."""
        rule, values, passing = self.rule, view.values, []
        # A coarse ADC cannot show a larger gap than its own signal-to-noise ratio.
        least_gap = min(rule.gap, np.inf if heard else tuning.VISIBLE_GAP / view.noise_ratio)
        for count in range(heard + 1, rule.most(len(values)) + 1):
            if _gap(view, count) < least_gap and not _has_echoes(view, count, least_gap):
                continue
            distortion = tuning.DISTORTION * view.clipped / view.noise_ratio * (count > 1)
            ghost = view.adc_noise[count - 1] * (1 + distortion) + smear[count - 1]
            if values[count - 1] < tuning.ABOVE_ADC_NOISE * ghost:
                continue
            power, is_hiding = values[count - 1], _hides_the_noise(view, count, heard)
            noise = self._noise_in(view) or (0 if is_hiding else values[-1])
            is_asked_for = rule.count or (rule.ceiling is not None and count == 1 and not loudest)
            if not (is_asked_for or self._costs_range(view, count, heard, noise)):
                continue
            is_outshone = power < OUTSHONE * max(loudest, values[0])
            shows = _shows_a_signal(view, count, heard, smear[count])
            source = Candidate(
                power / len(values) / noise if noise else np.inf,
                np.inf,  # its gap has been judged, with the ADCs and its echoes allowed for
                shows or (is_hiding and not is_outshone),
                is_steady=True,  # Newcomers waits for that
                is_outshone=is_outshone,
                is_counted=bool(rule.count),
            )
            if rule.is_interference(source):
                passing.append(count)
        return passing

    def _costs_range(self, view: View, count: int, heard: int, noise: float) -> bool:
        """A digital filter removes a held source's echo without giving up a dimension. So that
        gets a null only if its ADC noise shows even beside the other echoes."""
        ratio = view.noise_ratio + self._clipping_ratio * (not heard)
        most = view.values[count - 1] / len(view.values) * ratio / tuning.HARMFUL_NOISE
        return bool(most >= view.values[-1] or (most >= noise and not view.is_echo(count - 1)))


def _hides_the_noise(view: View, count: int, heard: int) -> bool:
    """Under the ADC noise that these sources cause. That of a held source's leak does not count."""
    rows = view.matrix[: len(view.values) - view.applied.count]
    own_share = view.row_power(rows, heard) / view.row_power(rows, 0)
    return bool(view.values[-1] < tuning.SIGNAL_OVER_FLOOR * view.adc_noise[-1] * own_share)


def _shows_a_signal(view: View, count: int, heard: int, smear: float) -> bool:
    # Marchenko-Pastur: white noise spreads its eigenvalues over (1 +- scatter)^2.
    scatter = np.sqrt((len(view.values) - count) / view.snapshots)
    floor = tuning.SIGNAL_OVER_FLOOR * view.values[-1] * (1 + scatter) ** 2
    uneven_noise = max(view.adc_noise[count] - view.adc_noise[-1], 0) if heard else 0
    weaker = view.values[count] - uneven_noise - tuning.ABOVE_ADC_NOISE * smear
    return bool(weaker * (1 - scatter) ** 2 > floor)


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
