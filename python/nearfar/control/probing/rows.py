# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding weights for one output that give a chosen leak: none, or a probe."""

from typing import NamedTuple

import numpy as np

from ...design.discrete import best_picks
from ...hardware.weighting import Weighting
from ...types import Array
from . import tuning
from .model import LeakModel, Weights


class Choice(NamedTuple):
    weights: Weights
    leak: complex  # as predicted
    variance: float

    @property
    def power(self) -> float:
        """Of the leak, as expected."""
        return abs(self.leak) ** 2 + self.variance


def made(weighting: Weighting, values: Array) -> Weights:
    """The nearest weights that the parts can make."""
    if not weighting.is_discrete:
        return Weights(weighting.join(weighting.split(values)))
    codes = weighting.nearest(values)
    return Weights(weighting.weights_of(codes), codes)


class RowSearch:
    """For one output, at the `time` at which the weights will act."""

    def __init__(self, weighting: Weighting, model: LeakModel, output: int, time: float) -> None:
        self._weighting, self._model, self._output, self._time = weighting, model, output, time
        self._signature = model.signature(time)[output]

    def rate(self, weights: Weights) -> Choice:
        leak, variance = self._model.expect(self._output, weights, self._time)
        return Choice(weights, complex(leak), float(variance))

    def _smooth_leak(self, values: Array) -> complex:
        return complex(self._model.terms(self._output, Weights(values), self._time).values.sum())

    def nudged(self, values: Array, target: complex) -> Array:
        """The nearest continuous weights that leak `target`, were no state in error."""
        for _ in range(tuning.NEWTON_STEPS):
            miss = target - self._smooth_leak(values)
            if self._weighting.has_free_gain:
                step = miss * self._signature.conj() / np.sum(np.abs(self._signature) ** 2)
                values = self._weighting.join(self._weighting.split(values + step))
                continue
            slopes = 1j * values * self._signature
            rails = np.array([slopes.real, slopes.imag])
            gram = rails @ rails.T
            damping = tuning.DAMPING * gram.trace() + abs(miss) ** 2
            turns = np.linalg.solve(gram + damping * np.eye(2), [miss.real, miss.imag]) @ rails
            values = values * np.exp(1j * turns.clip(-tuning.LONGEST_STEP, tuning.LONGEST_STEP))
        return values

    def near(self, held: Choice, design: Array, target: complex) -> "Options":
        """Weights near those `held`, and within reach of the design, that leak about `target`."""
        if held.weights.codes is None:
            return Options(self, held, self.nudged(design, target), target)
        stray = held.weights.values - design
        start = design + stray * np.minimum(1, tuning.ROAM / (np.abs(stray) + 1e-9))
        if not self._weighting.has_free_gain:
            start /= np.abs(start)
        hidden = held.leak - self._smooth_leak(held.weights.values)
        return Options(self, held, self.nudged(start, target - hidden), target)

    def grid(self, centre: Array, held: Weights) -> tuple[Weights, Array, Array]:
        """Options x antennas: weights about the centre's, their terms of the leak, and how unsure
        the change of each term from the held one is."""
        weighting, model = self._weighting, self._model
        reach = int(tuning.MOST_OPTIONS ** (1 / len(weighting.stages)) - 1) // 2
        codes = weighting.around(centre, reach).swapaxes(0, 1)
        options = Weights(weighting.weights_of(codes), codes)
        new, old = (model.terms(self._output, weights, self._time) for weights in (options, held))
        places = np.concatenate(np.broadcast_arrays(new.places, old.places), axis=-1)
        slopes = np.concatenate(np.broadcast_arrays(new.slopes, -old.slopes), axis=-1)
        unmet = np.sum(new.unmet * (codes != held.codes), axis=-1)
        return options, new.values, np.sqrt(model.variance(places, slopes) + unmet)

    def rate_all(self, weights: Weights) -> list[Choice]:
        leaks, variances = self._model.expect(self._output, weights, self._time)
        return [Choice(weights.at(n), leaks[n], variances[n]) for n in range(len(leaks))]


class Options:
    def __init__(self, search: RowSearch, held: Choice, centre: Array, target: complex) -> None:
        self._search, self._centre, self._target = search, centre, target
        self._grid = None if held.weights.codes is None else search.grid(centre, held.weights)

    def best(self, boldness: float = 0) -> list[Choice]:
        """Those whose leak is nearest the target and whose change is surest, the best first.

        With `boldness`, even the least sure state counts for no more than that much leak.
        """
        if self._grid is None:
            return [self._search.rate(Weights(self._centre))]
        options, terms, doubts = self._grid
        if boldness:
            doubts = doubts * min(1, boldness / (doubts.max() + 1e-300))
        middle = terms.mean(axis=0)
        deviations = np.stack([terms - middle, doubts], axis=-1).swapaxes(0, 1)
        picks = best_picks(deviations, np.array([middle.sum() - self._target, 0]))
        return self._search.rate_all(options.at((picks, np.arange(len(middle)))))
