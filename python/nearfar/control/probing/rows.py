# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding weights for one output that give a chosen leak: none, or a probe."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ...design.discrete import best_picks
from ...hardware.weighting import Weighting
from ...types import Array
from . import tuning
from .model import CodedWeights, LeakModel


class Choice(NamedTuple):
    weights: CodedWeights
    leak: complex  # as predicted
    variance: float

    @property
    def power(self) -> float:
        """Of the leak, as expected."""
        return abs(self.leak) ** 2 + self.variance

    @property
    def power_error(self) -> float:
        """About how far that may be out, the source's flicker included."""
        mean = abs(self.leak)
        return self.variance + 2 * mean * self.variance**0.5 + tuning.POWER_ERROR * mean**2


def made(weighting: Weighting, values: Array) -> CodedWeights:
    """The nearest weights that the parts can make."""
    if not weighting.is_discrete:
        return CodedWeights(weighting.join(weighting.split(values)))
    codes = weighting.nearest(values)
    return CodedWeights(weighting.weights_of(codes), codes)


def _real_steps(slopes: Array, miss: complex) -> Array:
    """The least real x with slopes . x = miss, damped where the slopes lie on one line."""
    rails = np.array([slopes.real, slopes.imag])
    gram = rails @ rails.T
    damping = tuning.DAMPING * gram.trace() + abs(miss) ** 2
    steps = np.linalg.solve(gram + damping * np.eye(2), [miss.real, miss.imag]) @ rails
    return steps.clip(-tuning.LONGEST_STEP, tuning.LONGEST_STEP)


class RowSearch:
    """For one output, at the `time` at which the weights will act."""

    def __init__(self, weighting: Weighting, model: LeakModel, output: int, time: float) -> None:
        self._weighting, self._model, self._output, self._time = weighting, model, output, time
        self._signature = model.signature(time)[output]

    def rate(self, weights: CodedWeights) -> Choice:
        leak, variance = self._model.expect(self._output, weights, self._time)
        return Choice(weights, complex(leak), float(variance))

    def _smooth_leak(self, values: Array) -> complex:
        return complex(
            self._model.terms(self._output, CodedWeights(values), self._time).values.sum()
        )

    def nudged(self, values: Array, target: complex, holds_phases: bool = False) -> Array:
        """The nearest continuous weights that leak `target`, were no state in error."""
        weighting, signature = self._weighting, self._signature
        for _ in range(tuning.NEWTON_STEPS):
            miss = target - self._smooth_leak(values)
            if holds_phases:
                values = values * (1 + _real_steps(values * signature, miss))
            elif weighting.has_free_gain:
                values = values + miss * signature.conj() / np.sum(np.abs(signature) ** 2)
            else:
                values = values * np.exp(1j * _real_steps(1j * values * signature, miss))
            values = weighting.join(weighting.split(values))
        return values

    def _hidden(self, held: Choice) -> complex:
        """What the errors of its states add to the leak."""
        return held.leak - self._smooth_leak(held.weights.values)

    def near(self, held: Choice, design: Array, target: complex) -> "Options":
        """Weights near those `held`, and within reach of the design, that leak about `target`.

        A gain's states are far more alike than a shifter's, so gains do the trimming if any exist.
        """
        weighting, start = self._weighting, held.weights.values
        if not weighting.is_discrete:
            return Options(self, held, self.nudged(design, target), target)
        if not weighting.is_product:
            stray = start - design
            start = design + stray * np.minimum(1, tuning.ROAM / (np.abs(stray) + 1e-9))
            start = start if weighting.has_free_gain else start / np.abs(start)
        centre = self.nudged(start, target - self._hidden(held), weighting.is_product)
        return Options(self, held, centre, target)

    def reseated(self, held: Choice, design: Array) -> Choice:
        """Once the gains have trimmed as far as they may, the shifter that lags most takes one
        long step, to beyond the design. Each new state costs probes, however near it is."""
        values, weighting = held.weights.values, self._weighting
        if not (weighting.is_discrete and weighting.is_product):
            return held
        if np.abs(values - design).max() <= tuning.TRIMMING_REACH:
            return held
        lags = np.angle(values / design)
        worst = np.argmax(np.abs(lags))
        lags[worst] *= -tuning.OVERSTEP
        start = made(weighting, design * np.exp(1j * lags))
        trimmed = self.nudged(start.values, -self._hidden(self.rate(start)), holds_phases=True)
        return self.rate(made(weighting, trimmed))

    def grid(self, centre: Array, held: CodedWeights) -> tuple[CodedWeights, Array, Array]:
        """Options x antennas: weights about the centre's, their terms of the leak, and the rms
        error of each term's change from the held one."""
        weighting, model = self._weighting, self._model
        reach = int(tuning.GRID_OPTIONS ** (1 / len(weighting.stages)) - 1) // 2
        codes = weighting.around(centre, reach).swapaxes(0, 1)
        options = CodedWeights(weighting.weights_of(codes), codes)
        new, old = (model.terms(self._output, weights, self._time) for weights in (options, held))
        places = np.concatenate(np.broadcast_arrays(new.places, old.places), axis=-1)
        slopes = np.concatenate(np.broadcast_arrays(new.slopes, -old.slopes), axis=-1)
        unmet = np.sum(new.unmet * (codes != held.codes), axis=-1)
        return options, new.values, np.sqrt(model.variance(places, slopes) + unmet)

    def rate_all(self, weights: CodedWeights) -> list[Choice]:
        leaks, variances = self._model.expect(self._output, weights, self._time)
        return [Choice(weights.at(n), leaks[n], variances[n]) for n in range(len(leaks))]


class Options:
    def __init__(self, search: RowSearch, held: Choice, centre: Array, target: complex) -> None:
        self._search, self._centre, self._target = search, centre, target
        self._grid = None if held.weights.codes is None else search.grid(centre, held.weights)

    def best(self, caution: float = 1) -> list[Choice]:
        """Those whose leak is nearest the target and whose change is surest, the best first."""
        if self._grid is None:
            return [self._search.rate(CodedWeights(self._centre))]
        options, terms, errors = self._grid
        middle = terms.mean(axis=0)
        deviations = np.stack([terms - middle, caution * errors], axis=-1).swapaxes(0, 1)
        picks = best_picks(deviations, np.array([middle.sum() - self._target, 0]))
        return self._search.rate_all(options.at((picks, np.arange(len(middle)))))

    def bolder(self, leak: float) -> Iterator[list[Choice]]:
        """The same with ever less caution, until no rms error shows beside this amplitude."""
        assert self._grid
        caution = 1.0
        while caution * self._grid[2].max() > leak / tuning.BOLDER:
            caution /= tuning.BOLDER
            yield self.best(caution)
