# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing, among rows that all null the source, those that keep most of the wanted signal.

Nothing is known of that signal, so orthogonal rows are tried in turn. They share its power among
them, and so the best has at least their mean. Each is deepened only until its background shows.
"""

import numpy as np

from ...hardware.network import Network
from ...hardware.shifters import Shifters
from ...types import Array
from ..steering import Steering
from . import tuning


class Audition:
    """`candidates` is outputs x rows x size, and `references` outputs x size."""

    def __init__(self, network: Network, signature: Array, latency: float, seed: int) -> None:
        """`latency` is in windows."""
        outputs, size = signature.shape
        # In a design for phases alone the terms point all ways, so that gains can trim them.
        shifters = Shifters() if network.weighting.is_product and size > 2 else network.shifters
        group, rows = Network(size, shifters), min(size - 1, tuning.MOST_CANDIDATES)
        designs = [
            Steering.designed(group, own[:, None] / np.linalg.norm(own), rows, seed)
            for own in signature
        ]
        self.candidates = np.array([design.rows for design in designs])
        self.references = np.array([design.combiners[0] for design in designs])
        windows, trips = tuning.TIME_WITH_REFERENCE if outputs > 1 else tuning.TIME_OF_POWER
        slowness = tuning.STEPPED_SLOWNESS if outputs == 1 and network.weighting.is_discrete else 1
        self._allowance = slowness * (windows + trips * latency)
        self._readings: list[list[list[float]]] = [[[] for _ in range(rows)] for _ in signature]
        self._errors, self._at_least = np.full((2, outputs, rows), [[[np.inf]], [[-np.inf]]])
        self.index = self._windows = 0

    def hear(self, output: int, rest: float, error: float, weights: Array) -> None:
        """The output held `rest` beside its leak, give or take `error`."""
        size, place = np.sum(np.abs(weights) ** 2), (output, self.index)
        if rest > tuning.CLEARLY * error:
            self._readings[output][self.index].append(rest / size)
        if error / size < self._errors[place]:
            self._errors[place], self._at_least[place] = error / size, (rest - error) / size

    def has_heard(self, output: int) -> bool:
        return len(self._readings[output][self.index]) >= tuning.READINGS

    def tick(self) -> bool:
        """Counts a window. Returns whether it went on to the next candidate."""
        self._windows += 1
        if self._windows < self._allowance and not all(
            map(self.has_heard, range(len(self._readings)))
        ):
            return False
        self.index, self._windows = self.index + 1, 0
        return True

    @property
    def goes_on(self) -> bool:
        return self.index < self.candidates.shape[1]

    def winners(self) -> Array:
        """Where no background showed plainly, the surest reading counts, less its error."""
        means = np.array([[np.mean(each or np.nan) for each in rows] for rows in self._readings])
        return np.argmax(np.where(np.isnan(means), self._at_least, means), axis=1)

    def what_is_under(self) -> tuple[float, bool]:
        """The source's power over the rest, and whether that holds a signal and not noise alone."""
        readings = [reading for rows in self._readings for each in rows for reading in each]
        if not readings:
            return np.inf, True
        return float(1 / np.mean(readings)), max(readings) > tuning.UNEVEN * min(readings)
