# SPDX-License-Identifier: GPL-3.0-or-later
"""One output's antennas: the weights that it holds, and when it must try others."""

from enum import Enum, auto

import numpy as np

from ...types import Array
from . import tuning
from .background import Background
from .model import Weights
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
        self, design: Array, weights: Weights, level: float, rng: np.random.Generator
    ) -> None:
        self.design, self._rng = design, rng
        self.best, self.background = Choice(weights, 0j, np.inf), Background(level)
        self.wanted: Choice | None = None
        self._direction = rng.uniform(0, 2 * np.pi)
        self._sense = rng.choice([-1, 1])  # outputs that turn apart show their leaks' phases too
        self._least, self._fruitless = np.inf, 0.0
        self._found = 0.0  # the predicted leak after the last search
        self._tolerated = self._accepted = 0.0  # the doubt and the leak that it could not lower

    @property
    def harmless(self) -> float:
        level, jitter = self.background.level, self.background.jitter
        return max(tuning.HARMLESS * level, tuning.HARMLESS_IN_JITTER * min(jitter, level))

    @property
    def bearable_doubt(self) -> float:
        floor = tuning.DOUBT_OVER_LEAK * abs(self.best.leak) ** 2
        return max(self.harmless, floor, self._tolerated)

    def count_measurement(self, role: Role, latency: float) -> None:
        """Those of one round trip could not learn from each other, and count for less."""
        self._fruitless += (1 if role is Role.TRIAL else 1 / tuning.READINGS_PER_TRIAL) / (
            1 + latency
        ) ** 0.5

    def is_content_with(self, held: Choice) -> bool:
        return not self._has_drifted(held) and held.variance <= self.bearable_doubt

    def _has_drifted(self, held: Choice) -> bool:
        slack = max(self.harmless / tuning.WORTH_RELEARNING, tuning.WORTH_A_TRIAL * self._found)
        return abs(held.leak) ** 2 > slack

    def accept(self) -> None:
        """Gives up on a deeper null for now."""
        self._tolerated, self._accepted = 1.5 * self.best.variance, self.best.power
        self.wanted, self._least, self._fruitless = None, np.inf, 0

    def plan(self, search: RowSearch) -> None:
        self._tolerated *= tuning.TOLERANCE_MEMORY
        held, was_trying = search.rate(self.best.weights), self.wanted is not None
        self.best, self.wanted = held, None
        if was_trying or self._has_drifted(held):
            self.design = search.nudged(self.design, 0)
            options = search.near(held, self.design, 0)
            best = min(options.best(), key=lambda choice: choice.power)
            if held.weights.codes is None or tuning.WORTH_A_CHANGE * best.power < held.power:
                self.best = best
            self._found = abs(self.best.leak) ** 2
            enough = max(self.harmless, tuning.WORTH_RELEARNING * self._accepted * (not was_trying))
            if held.weights.codes is not None and self.best.power > enough:
                self.wanted = self._trial(options.best(np.sqrt(self.best.power) / 2))
        if self.best.variance > self.bearable_doubt:
            self.wanted = self.best
        if tuning.WORTH_A_TRIAL * self.best.power < self._least:
            self._least, self._fruitless = self.best.power, 0
        if self._fruitless > tuning.PATIENCE:
            self.accept()
        elif self.wanted is None and was_trying:
            self._accepted, self._least, self._fruitless = self.best.power, np.inf, 0

    def _trial(self, choices: list[Choice]) -> Choice | None:
        """Unsure codes that may well be better."""
        limit = self.best.power / tuning.WORTH_A_TRIAL
        promising = [c for c in choices if abs(c.leak) ** 2 < limit < c.variance]
        return (
            promising[self._rng.integers(min(len(promising), tuning.TRIAL_CHOICES))]
            if promising
            else None
        )

    def probe(self, search: RowSearch, least: float = 0) -> Choice:
        """Weights whose leak is that of `wanted` and a known step, as small as can be read.

        A step s on a leak y adds 2 Re(s* y) to the power, which must stand over its jitter.
        """
        wanted = self.wanted or self.best
        doubt = max(wanted.variance, self.harmless)
        power = max(tuning.PROBE_OVER_DOUBT * doubt, self.background.jitter**2 / (2 * doubt))
        power = min(max(power, least), tuning.LARGEST_PROBE * len(self.design))
        self._direction += self._sense * tuning.PROBE_TURN
        step = np.sqrt(power) * np.exp(1j * self._direction)
        choices = search.near(wanted, wanted.weights.values, step).best()
        return min(choices, key=lambda choice: abs(choice.leak - step) ** 2 + choice.variance)
