# SPDX-License-Identifier: GPL-3.0-or-later
"""One output's antennas: the weights that it holds, and when it must try others."""

from enum import Enum, auto

import numpy as np

from ...types import Array
from ..tuning import WORTH_A_CHANGE, WORTH_A_TRIAL
from . import tuning
from .background import Background
from .model import CodedWeights
from .rows import Choice, RowSearch


class Role(Enum):
    """What an output does in a window."""

    HOLD = auto()  # the best weights known
    PROBE = auto()  # a leak on purpose, whose power shows where the null lies
    TRIAL = auto()  # weights to be measured against the neighbours,
    REFERENCE = auto()  # which point at the source


class Group:
    """`wanted` is the choice whose leak should be measured next, if any."""

    def __init__(
        self, design: Array, weights: CodedWeights, level: float, rng: np.random.Generator
    ) -> None:
        self.design, self._rng = design, rng
        self.best, self.background = Choice(weights, 0j, np.inf), Background(level)
        parts = weights.values.size if weights.codes is None else weights.codes.size
        self._patience = tuning.FRUITLESS_TRIALS * parts
        self.wanted: Choice | None = None
        self._direction = rng.uniform(0, 2 * np.pi)
        self._sense = rng.choice([-1, 1])  # outputs that turn apart show their leaks' phases too
        self.is_settled = self._is_informed = False  # it has been content once; by a new reading
        self._least, self._least_variance, self._fruitless = np.inf, np.inf, 0.0
        self._turned: Array = np.ones(1)  # since a shifter last stepped
        self.alarms = 0  # in a row
        self._suspect: tuple[CodedWeights, float] | None = None  # the last, until probes explain it
        self._is_trying = True  # states that are not known yet
        self._found = 0.0  # the predicted leak after the last search
        self._tolerated = self._accepted = 0.0  # the variance and the leak that it could not lower

    @property
    def harmless(self) -> float:
        level, jitter = self.background.level, self.background.jitter
        return max(tuning.HARMLESS * level, tuning.HARMLESS_IN_JITTER * min(jitter, level))

    @property
    def bearable_variance(self) -> float:
        floor = tuning.VARIANCE_OVER_LEAK * abs(self.best.leak) ** 2
        return max(self.harmless, floor, self._tolerated)

    def turn(self, step: Array) -> None:
        """The source has moved."""
        self.design, self._turned = self.design * step, self._turned * step

    def count_measurement(self, role: Role, latency: float) -> None:
        """Those of one round trip could not learn from each other, and count for less."""
        self._fruitless += (1 if role is Role.TRIAL else 1 / tuning.READINGS_PER_TRIAL) / (
            1 + latency
        ) ** 0.5

    def is_content_with(self, held: Choice) -> bool:
        return not self._has_drifted(held) and held.variance <= self.bearable_variance

    def _has_drifted(self, held: Choice) -> bool:
        slack = max(self.harmless / tuning.ACCEPTED_GROWTH, WORTH_A_TRIAL * self._found)
        return abs(held.leak) ** 2 > slack

    def descend(self, power: float) -> None:
        self.background.descend(power)
        self._is_informed = True

    def see(self, held: Choice, power: float) -> float:
        """Once locked, the output had this `power` under its best weights. Returns any alarm."""
        rise = self.background.see(power - held.power, held.power_error)
        self.alarms = (self.alarms + 1) * bool(rise)
        if rise:
            self._suspect = held.weights, power
        return rise

    def _judge_the_suspect(self, search: RowSearch) -> None:
        if self._suspect:
            choice, limit = search.rate(self._suspect[0]), tuning.ACQUITTAL * self._suspect[1]
            if choice.power < limit:
                self.background.allow(self._suspect[1])
            if choice.variance < limit / 2:
                self._suspect = None

    def unsettle(self) -> None:
        self.is_settled = self._is_informed = False
        self._is_trying, self._tolerated = True, 0.0

    def accept(self) -> None:
        """Gives up on a deeper null for now."""
        self._tolerated = WORTH_A_TRIAL * min(self._least_variance, self.best.variance)
        self.wanted, self.is_settled = None, True
        self._stop_trying()

    def _stop_trying(self) -> None:
        self._is_trying, self._accepted = False, abs(self.best.leak) ** 2
        self._least, self._least_variance, self._fruitless = np.inf, np.inf, 0

    def plan(self, search: RowSearch, is_locked: bool, may_step: bool) -> None:
        """`may_step` allows a shifter a state that is not known, to keep up with the source."""
        self._judge_the_suspect(search)
        self._tolerated *= tuning.TOLERANCE_MEMORY
        self.best, self.wanted = search.rate(self.best.weights), None
        if self._is_trying or self._has_drifted(self.best):
            self._improve(search, is_locked, may_step)
        if self.best.variance > self.bearable_variance:
            self.wanted = self.best
        if WORTH_A_TRIAL * self.best.power < self._least:
            self._least, self._fruitless = self.best.power, 0
        self._least_variance = min(self._least_variance, self.best.variance)
        self.is_settled |= self._is_informed and self.wanted is None
        self._is_informed = False
        if self._fruitless > self._patience:
            self.accept()
        elif self.wanted is None and is_locked and (self._is_trying or self._fruitless):
            self._stop_trying()

    def _improve(self, search: RowSearch, is_locked: bool, may_step: bool) -> None:
        self.design = search.nudged(self.design, 0)
        if may_step and np.abs(np.angle(self._turned)).max() > tuning.REAL_TURN:
            reseated = search.reseated(self.best, self.design)
            self._turned = self._turned if reseated is self.best else np.ones(1)
            self.best = reseated
        held = self.best
        options, is_stepped = search.near(held, self.design, 0), held.weights.codes is not None
        best = min(options.best(), key=lambda choice: choice.power)
        if not is_stepped or WORTH_A_CHANGE * best.power < held.power:
            self.best = best
        self._found, power = abs(self.best.leak) ** 2, self.best.power
        self._is_trying |= self._found > tuning.ACCEPTED_GROWTH * self._accepted
        if not (is_stepped and self._is_trying and power > self.harmless):
            return
        limit, most = (
            power / WORTH_A_TRIAL,
            tuning.BEARABLE_TRIAL * power if is_locked else np.inf,
        )
        for choices in options.bolder(np.sqrt(power)):
            trials = [c for c in choices if abs(c.leak) ** 2 < limit and c.variance < most]
            if trials:
                self.wanted = trials[self._rng.integers(min(len(trials), tuning.TRIAL_CHOICES))]
                return

    @property
    def _variance(self) -> float:
        return max((self.wanted or self.best).variance, self.harmless)

    @property
    def _readable(self) -> float:
        """A step s on a leak y adds 2 Re(s* y) to the power, which must stand over its jitter."""
        return self.background.jitter**2 / (2 * self._variance)

    @property
    def cannot_hide_a_probe(self) -> bool:
        return self._readable > tuning.SPOILING_PROBE * self.background.level

    @property
    def reference_needed(self) -> float:
        """The leak of a neighbour against which this output's variance can be measured away."""
        over_jitter = tuning.REFERENCE_OVER_JITTER * self.background.jitter**2 / self._variance
        return max(tuning.REFERENCE_OVER_VARIANCE * self._variance, over_jitter)

    def probe(self, search: RowSearch, least: float) -> Choice:
        """The `wanted` weights and a known step, as small as can be read from power alone."""
        power = (
            tuning.BEST_PROBE * self.background.jitter
            if self.cannot_hide_a_probe
            else self._readable
        )
        power = max(power, tuning.PROBE_OVER_VARIANCE * self._variance, least)
        return self._stepped(search, self.wanted or self.best, power)

    def reference(self, search: RowSearch, power: float) -> Choice:
        least = tuning.REFERENCE_OVER_VARIANCE * self.best.variance
        return self._stepped(search, self.best, max(power, least))

    def _stepped(self, search: RowSearch, base: Choice, power: float) -> Choice:
        self._direction += self._sense * tuning.PROBE_TURN
        power = min(power, tuning.LARGEST_PROBE * len(self.design))
        step = np.sqrt(power) * np.exp(1j * self._direction)
        choices = search.near(base, base.weights.values, step).best()
        return min(choices, key=lambda choice: abs(choice.leak - step) ** 2 + choice.variance)
