# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding the sources to remove, one at a time, each from the loudest moments of what is left.

Each is subtracted on trial, filters and all, so that its echoes and its image are never taken for
a second source or for a weaker signal. estimation/interference.py then says whether it goes.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..estimation.interference import GAP, Candidate, InterferenceRule
from ..types import Array
from .model import SourceModel, Spread
from .remainder import NoiseFloor, Remainder
from .roster import History
from .sources import ON
from .weighting import Floors
from .weights import Subtractor
from .window import Window, mix

_SIGHTINGS, _SIGHTINGS_IN_TWO_DIMENSIONS = 3, 5  # in two, fading more often agrees by chance
_SAME_COVARIANCE = 0.1  # squared distance at unit norm: a direction that is 5% outside another
_CANDIDATES = 3
_RESIDUE = 0.1  # what is this far under a source may be its distortion, or its filters' error
_ADC_NOISE = 3e-3  # of a source; the most that a coarse ADC makes of its leak
_OVER_NOISE = 3.0  # a smaller eigenvalue may be one channel's noise
_WORTH_A_SPREAD = 4.0  # fall of the output; fitting a wanted signal by chance gives less
_WIDE = 0.25  # of the bins


class Sightings:
    """How often the loudest moments have had the same covariance. They need not be in a row, and
    several sources may take turns at being the loudest."""

    def __init__(self) -> None:
        self._seen: list[tuple[Array, int]] = []  # the latest first
        self.count, self._needed = 0, _SIGHTINGS

    def see(self, left: Remainder, is_counted: bool = False) -> None:
        loud = left.whitener.conj().T @ left.loud_covariance @ left.whitener
        shape, self.count = loud / np.linalg.norm(loud), 1
        # In two dimensions, a fading signal would soon agree with one of several by chance.
        # That is a risk worth taking only if the user has said that there is a source.
        is_flat = len(left.cells) <= 2
        self._needed = _SIGHTINGS_IN_TWO_DIMENSIONS if is_flat else _SIGHTINGS
        for index, (before, count) in enumerate(self._seen):
            if (
                before.shape == shape.shape
                and np.linalg.norm(shape - before) ** 2 < _SAME_COVARIANCE
            ):
                del self._seen[index]
                self.count += count
                break
        self._seen = [(shape, self.count), *self._seen][
            : 1 if is_flat and not is_counted else _CANDIDATES
        ]

    @property
    def are_enough(self) -> bool:
        return self.count >= self._needed


class Trial(NamedTuple):
    model: SourceModel
    left: Remainder
    powers: tuple[float, ...]  # of the model's sources


@dataclass
class Search:
    """Of one window. `mixing` leads from the antennas to the channels that are searched."""

    window: Window
    subtractor: Subtractor
    rule: InterferenceRule
    noise: NoiseFloor
    mixing: Array
    history: History
    doubts_noise: bool  # whether a trial is worth making just to learn the noise
    is_unsettled: bool  # a network ahead is still acquiring

    @cached_property
    def inputs(self) -> Remainder:
        return Remainder(self.window.inputs.cells, self.mixing, self.window)

    @property
    def noise_power(self) -> float:
        """In one dimension, over all the bins."""
        return self.noise.power * self.window.framing.width

    def level(self, power: float) -> float:
        return (power / self.noise_power - 1) / self.mixing.shape[1]

    def floors(self, weakest: float) -> Floors:
        """`weakest` is the power of the weakest source."""
        # A bound on the noise may be the source's own echoes.
        noise = self.noise.power if self.noise.is_certain else min(self.noise.power, weakest / 1e3)
        wanted = ON * weakest
        if self.rule.ceiling is not None:
            wanted = min(self.mixing.shape[1] * self.rule.ceiling * self.noise.power, weakest)
        return Floors(noise, max(wanted, _OVER_NOISE * noise), ON * weakest)

    def fitted(self, model: SourceModel, powers: tuple[float, ...]) -> Trial:
        if not len(model.beams):
            return Trial(model, self.inputs, powers)
        model.learn(self.window, self.subtractor, self.floors(min(powers, default=np.inf)))
        cells = model.residual(self.window, self.subtractor).cells
        return Trial(model, Remainder(cells, model.projection @ self.mixing, self.window), powers)

    def _has_candidate(self, trial: Trial) -> bool:
        """Whether the loudest source that is left could be interference."""
        values = trial.left.eigenpairs[0]
        if len(values) < 2 or values[0] <= _OVER_NOISE * min(values[-1], self.noise_power):
            return False
        return (
            self.is_hidden(trial.model)
            or self.level(trial.left.power_while_on) > self.rule.least_level
        )

    def is_hidden(self, model: SourceModel) -> bool:
        """Whether a source's own echoes may be passing for the noise."""
        return self.doubts_noise and not model.count and not self.noise.is_certain

    def extend(self, start: Trial, most: int, is_steady: bool) -> Trial | None:
        """With as many more sources as are interference, up to `most` in all."""
        found, trial, are_narrow = None, start, not start.model.count
        while trial.model.count < most:
            power = trial.left.power
            # Only the loudest sources shape the covariance whose sightings are counted.
            is_seen = is_steady and GAP * power > start.left.power
            if not self.is_worth_a_trial(trial, is_seen):
                break
            self.noise.measure(self.inputs, trial.left)
            if not self.is_worth_a_trial(trial, is_seen):
                break
            before, trial = trial, self._with_loudest(trial, most)
            self.noise.measure(self.inputs, trial.left)
            hides = self._shows_a_weaker_signal(before) and (
                self.window.framing.keeps or trial.left.shows_a_signal(self.noise.power)
            )
            if self._is_interference(before.left, trial.left.power, hides, is_seen):
                found = trial
            are_narrow = are_narrow and trial.model.count < most and before.left.occupancy < _WIDE
            if are_narrow:
                trial = self._without_filters(trial)
        return found

    def _without_filters(self, trial: Trial) -> Trial:
        """Filters can make one reference serve two narrow sources, at a great cost in noise. A
        narrow source's own echoes need no such filters, so what they took is another source."""
        projection = trial.model.projection
        left = Remainder(
            mix(projection, self.window.inputs.cells), projection @ self.mixing, self.window
        )
        return trial._replace(left=left) if GAP * left.power > trial.powers[-1] else trial

    def _shows_a_weaker_signal(self, before: Trial) -> bool:
        """Beside the loudest source. New filters and old ones both leave some of the other sources,
        for different reasons, so a weaker signal must show with each."""
        if self.rule.ceiling is not None:
            return False  # it would not matter
        # A kept band is not looked at, and the user has said that it holds a signal.
        return self.window.framing.keeps or before.left.shows_a_second_signal(self.noise.power)

    def _is_interference(self, left: Remainder, rest: float, hides: bool, is_steady: bool) -> bool:
        """Of the loudest source in `left`."""
        history, count, power = self.history, self.rule.count or 0, left.power_while_on
        is_outshone, is_faint = (
            history.outshines(left, self.inputs, bool(count)),
            power < history.heard_under,
        )
        return self.rule.is_interference(
            Candidate(
                self.level(power),
                power / max(rest, self.noise_power),
                hides,
                is_steady,
                is_outshone,
                was_heard_under=is_faint and power < history.least_removed,
                is_counted=history.sources < count or bool(count and not (is_outshone or is_faint)),
            )
        )

    def is_worth_a_trial(self, trial: Trial, is_steady: bool) -> bool:
        """Whether the best outcome of one would do."""
        if not self._has_candidate(trial):
            return False
        power, second = trial.left.eigenpairs[0][:2]
        if self.is_unsettled and power < _ADC_NOISE * max(trial.powers, default=0):
            return False  # it may be that of a row which leaks while the network tries codes
        if not is_steady and power < _RESIDUE * max(trial.powers, default=0):
            return False
        if self.is_hidden(trial.model):
            return is_steady or power > GAP * second or self.rule.ceiling is not None
        if not self._is_interference(trial.left, 0, True, is_steady):
            return False
        return self._is_interference(
            trial.left, 0, False, is_steady
        ) or self._shows_a_weaker_signal(trial)

    def _with_loudest(self, before: Trial, most: int) -> Trial:
        signatures = np.column_stack([before.model.free_signatures, before.left.signature])
        powers = (*before.powers, before.left.power)
        # With a count, a dimension that was saved here would go to the wanted signal. And spare
        # filters of an earlier source could hide a further one, at a great cost in noise.
        is_final = len(powers) == most and self.rule.is_told
        if not is_final and (self.rule.count or before.model.count):
            return self.fitted(before.model.aimed_at(signatures, Spread.NONE), powers)
        # With a ceiling, the last reference must also serve any loud source in another band.
        is_last = len(powers) == most and self.rule.ceiling is not None
        return self._best_fit(before, signatures, powers, is_last)

    def _is_loud(self, trial: Trial) -> bool:
        """Whether what is left is near enough to the last source's level to be part of it."""
        power = trial.left.power
        return GAP * power > trial.powers[-1] and self.level(power) > self.rule.least_level

    def _best_fit(
        self, before: Trial, signatures: Array, powers: tuple[float, ...], is_last: bool
    ) -> Trial:
        """What is loud and wide beside a wide source may be that source, spread by delays. It is
        taken to be if filters then remove it, and not merely some of it."""
        best = plain = self.fitted(before.model.aimed_at(signatures, Spread.NONE), powers)
        for spread in Spread.SOME, Spread.FULL:
            if not self._is_loud(best):
                break
            if is_last or min(before.left.occupancy, plain.left.occupancy) > _WIDE:
                trial = self.fitted(before.model.aimed_at(signatures, spread), powers)
                is_done = is_last or self.rule.count or not self._is_loud(trial)
                if is_done and _WORTH_A_SPREAD * trial.left.power < best.left.power:
                    best = trial
        return best
