# SPDX-License-Identifier: GPL-3.0-or-later
"""How a weight is made from parts, and which weights those parts can make.

Arrays of parts and of codes have one more axis than the weights, the last, with a place for each
part. A weight of modulus 1 passes as much as one shifter does, whatever the weighting.
"""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from ..types import Array
from .states import FULL_GAIN, States

_TABLE_REACH = 64  # states either side that are tried for one part, when a table's are uneven
_STEADY_PAIR = 0.02  # weight of a pair's distance from the even one, so that it does not flicker
_TYPED_SPREAD = 1.05  # of amplitudes that are meant to be equal, such as 1 and 0.7 + 0.7j


@dataclass(frozen=True)
class Weighting:
    """One shifter to a weight. `stages` holds each part's states, and is empty if continuous."""

    stages: tuple[States, ...] = ()

    name: ClassVar[str] = "phase"
    part_names: ClassVar[tuple[str, ...]] = ("phase",)
    shifters: ClassVar[int] = 1  # to a weight
    has_free_gain: ClassVar[bool] = False
    is_product: ClassVar[bool] = False  # of its parts, and so not linear in their errors

    @property
    def is_discrete(self) -> bool:
        return bool(self.stages)

    @property
    def is_measured(self) -> bool:
        return any(stage.labels is not None for stage in self.stages)

    def split(self, weights: Array) -> Array:
        """The values that continuous parts need."""
        return weights[..., None]

    def join(self, parts: Array) -> Array:
        return parts[..., 0]

    def slopes(self, parts: Array) -> Array:
        """The derivative of a weight by each of its parts."""
        return np.ones_like(parts)

    def parts_of(self, codes: Array) -> Array:
        return np.stack([s.values[codes[..., n]] for n, s in enumerate(self.stages)], axis=-1)

    def weights_of(self, codes: Array) -> Array:
        return self.join(self.parts_of(codes))

    def makes(self, codes: Array, weights: Array) -> bool:
        sizes = [len(stage.values) for stage in self.stages]
        if codes.shape != (*weights.shape, len(sizes)) or ((codes < 0) | (codes >= sizes)).any():
            return False
        is_on = weights != 0
        return bool(np.all(np.abs(self.weights_of(codes) - weights)[is_on] < 1e-6))

    def lost_amplitudes(self, matrix: Array) -> str | None:
        """Why these parts would change the matrix's amplitudes, and so its nulls, if they would."""
        levels, each = np.abs(matrix), [np.abs(stage.values) for stage in self.stages]
        if self.has_free_gain:
            most = self.join(np.array([part.max() for part in each])) if each else FULL_GAIN
            if levels.max() > most * (1 + 1e-6):
                return (
                    f"a weight of modulus {levels.max():.4g} is cut to {most:.4g}, the most that "
                    f"{self.name} parts make, which spoils the nulls; scale the matrix down"
                )
        elif each:
            spreads = levels.max(axis=1) / np.where(levels, levels, np.inf).min(axis=1)
            if spreads.max() > _TYPED_SPREAD * each[0].max() / each[0].min():
                return (
                    f"a row's amplitudes differ by {20 * np.log10(spreads.max()):.1f} dB, and "
                    "stepped shifters keep only its phases, which spoils the nulls; set the "
                    "weighting that it was designed for, paired or gain-phase"
                )
        return None

    def nearest(self, weights: Array) -> Array:
        parts = self.split(weights)
        return np.stack([s.nearest(parts[..., n]) for n, s in enumerate(self.stages)], axis=-1)

    def around(self, weights: Array, reach: int, stray: float = 1) -> Array:
        """The codes up to `reach` states from each weight's, in every combination and the nearest
        first: weights x options x parts. No part goes further than `stray` times NEARBY."""
        centres = self._centres(weights)
        each = [
            s.around(centres[..., n], min(reach, round(stray * s.reach)))
            for n, s in enumerate(self.stages)
        ]
        places = np.indices([codes.shape[-1] for codes in each]).reshape(len(each), -1)
        return np.stack([codes[..., at] for codes, at in zip(each, places, strict=True)], axis=-1)

    def _centres(self, weights: Array) -> Array:
        return self.parts_of(self.nearest(weights))

    def exported(self, codes: Array) -> Array:
        """As users get them: with no axis for the parts if there is only one."""
        return codes[..., 0] if codes.shape[-1] == 1 else codes


class Paired(Weighting):
    """w = (exp(ja) + exp(jb)) / sqrt 2, with a ahead of b. They are 90 degrees apart at |w| = 1."""

    name, part_names, shifters, has_free_gain = "paired", ("phase_a", "phase_b"), 2, True

    def split(self, weights: Array) -> Array:
        half = np.arccos(np.minimum(np.abs(weights) / FULL_GAIN, 1))
        return np.exp(1j * (np.angle(weights)[..., None] + half[..., None] * [1, -1]))

    def join(self, parts: Array) -> Array:
        return (parts[..., 0] + parts[..., 1]) / FULL_GAIN

    def slopes(self, parts: Array) -> Array:
        return np.full_like(parts, 1 / FULL_GAIN)

    def nearest(self, weights: Array) -> Array:
        return self._from_table(weights, 1e-12) if self.is_measured else super().nearest(weights)

    def _centres(self, weights: Array) -> Array:
        if not self.is_measured:
            return self.split(weights)
        return self.parts_of(self._from_table(weights, _STEADY_PAIR))

    def _from_table(self, weights: Array, steadiness: float) -> Array:
        states, even = self.stages[0], self.split(weights)[..., :1]
        first = states.around(even[..., 0], _TABLE_REACH)
        needed = FULL_GAIN * weights[..., None] - states.values[first]
        second = states.nearest(needed)
        costs = np.abs(needed - states.values[second]) ** 2
        costs += steadiness * np.abs(states.values[first] - even) ** 2
        best = np.argmin(costs, axis=-1)[..., None]
        return np.concatenate([np.take_along_axis(c, best, -1) for c in (first, second)], axis=-1)


class GainPhase(Weighting):
    """w = g exp(ja): a shifter, then a gain."""

    name, part_names, has_free_gain = "gain-phase", ("phase", "gain"), True
    is_product = True

    def split(self, weights: Array) -> Array:
        gains = np.minimum(np.abs(weights), FULL_GAIN)
        return np.stack([np.exp(1j * np.angle(weights)), gains], axis=-1)

    def join(self, parts: Array) -> Array:
        return parts[..., 0] * parts[..., 1]

    def slopes(self, parts: Array) -> Array:
        return parts[..., ::-1]

    def nearest(self, weights: Array) -> Array:
        if not self.is_measured:
            return super().nearest(weights)
        # A measured gain turns the phase, and a measured shifter's gain varies with its state.
        shifter, gain = self.stages
        gains = gain.around(weights, _TABLE_REACH)
        phases = shifter.nearest(weights[..., None] / gain.values[gains])
        misses = np.abs(shifter.values[phases] * gain.values[gains] - weights[..., None])
        best = np.argmin(misses, axis=-1)[..., None]
        return np.concatenate([np.take_along_axis(c, best, -1) for c in (phases, gains)], axis=-1)


class VectorModulator(Weighting):
    """Gain and phase from one measured table."""

    name, part_names, has_free_gain = "gain-phase", ("state",), True


WEIGHTINGS = {kind.name: kind for kind in (Weighting, Paired, GainPhase)}
