# SPDX-License-Identifier: GPL-3.0-or-later
"""Learning the leaks y from the outputs' covariance, which is quadratic in them:

    R = c y y^H + B

c is the source's level in that window and B the background: all else that the outputs hold. The
measurements are R's diagonal, and the entry between each output and the next. Each is a form
z^T A z of the leaks' real and imaginary parts. If z has the mean u and the covariance S, then

    E[z^T A z] = u^T A u + tr(A S)      Cov[z^T A z, z^T A' z] = 4 u^T A S A' u + 2 tr(A S A' S)

and a Kalman update with these moments learns from a loud reference, from a small probe and from
power alone, each as far as it deserves. At a perfect null it learns nothing, so it must be probed.
This is the second-order extended Kalman filter of the book that estimation/kalman.py cites.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ...estimation import kalman
from ...hardware.weighting import Weighting
from ...types import Array
from . import tuning
from .model import CodedWeights, LeakModel
from .survey import Sighting


class Reading(NamedTuple):
    """One window. Powers are over the source's at an antenna."""

    covariance: Array
    weights: CodedWeights  # outputs x size
    time: float
    samples: int
    levels: Array  # of each output's background, at most
    jitters: Array  # its deviation between windows
    bounds: Array  # its whole power when it last had the best weights, which no leak exceeds


def _entries(matrix: Array) -> Array:
    beside = matrix.diagonal(1)
    return np.concatenate([matrix.diagonal().real, beside.real, beside.imag])


def _by_entry(own: Array, others: Array) -> Array:
    """For the entry (i, j): the mean of own[i] others[j] and own[j] others[i]."""
    products = np.outer(own, others)
    return _entries((products + products.T) / 2 * (1 + 1j))


@cache
def _forms(outputs: int) -> Array:
    """A for each entry: entries x 2 outputs x 2 outputs."""
    rails = np.kron(np.eye(outputs), [[1], [1j]])
    forms = np.array([[_entries(np.outer(a, b.conj())) for a in rails] for b in rails]).T
    return (forms + forms.swapaxes(1, 2)) / 2


class CovarianceFilter:
    def __init__(
        self,
        weighting: Weighting,
        sighting: Sighting,
        state_errors: Array,
        motion: Array,
        time: float,
    ) -> None:
        self._forms = _forms(len(sighting.signature))
        entries = len(self._forms)
        self.model = LeakModel(weighting, sighting.signature, state_errors, motion, time, entries)
        self._background = np.arange(len(self.model.mean) - entries, len(self.model.mean))
        self._flicker = sighting.flicker**2
        self._weights = np.zeros_like(sighting.signature)
        self.evidence = 0.0  # the log likelihood of what it has seen lately
        self.surprises = 0  # in a row

    def _loosen_background(self, reading: Reading) -> None:
        """It wanders, and changes with the weights. The level may bound it better."""
        model, places, levels = self.model, self._background, reading.levels
        weights, before = reading.weights.values, self._weights
        change = np.linalg.norm(weights - before, axis=1) / np.linalg.norm(weights, axis=1)
        steps = tuning.BACKGROUND_WALK * reading.jitters + 2 * change * levels
        self._weights = weights
        model.covariance[places, places] += _by_entry(steps**2 / levels, levels)
        bounds = _by_entry(levels, levels)
        stale = model.covariance[places, places] > bounds
        model.reset(places[stale], _entries(np.diag(levels / 2))[stale], bounds[stale])

    def update(self, reading: Reading) -> None:
        model, forms, places = self.model, self._forms, self._background
        model.advance(reading.time)
        leaks, gradients = model.linearised(reading.weights)
        self._loosen_background(reading)
        powers = np.abs(leaks.view(complex)) ** 2
        leak_covariance = gradients @ model.covariance @ gradients.T
        stepped = np.diag(np.repeat(tuning.OUTPUT_ERROR**2 / 2 * powers, 2))
        slopes, bends = 2 * forms @ leaks, forms @ (leak_covariance + stepped)
        source = slopes @ leaks / 2 + np.trace(bends, axis1=1, axis2=2)
        curved = slopes @ stepped @ slopes.T + 2 * np.einsum("kij,lji->kl", bends, bends)
        draws = reading.samples / tuning.SAMPLES_PER_DRAW
        beats = 2 * _by_entry(reading.covariance.diagonal().real, reading.levels) / draws
        noise = np.diag(_by_entry(reading.jitters, reading.jitters) + beats)
        flicker = max(self._flicker, tuning.LEAST_FLICKER**2)
        noise = noise + flicker * np.outer(source, source)
        innovation = _entries(reading.covariance) - source - model.mean[places]

        level = 1.0  # c, which scales what the window can teach, so it is estimated first
        for _ in range(2):
            jacobian = level * slopes @ gradients
            jacobian[:, places] = np.eye(len(places))
            cross = jacobian @ model.covariance
            whitener = _whitener(cross @ jacobian.T + level**2 * curved + noise)
            white_source, white_innovation = whitener @ source, whitener @ innovation
            level = max(1 + flicker * white_source @ white_innovation, 0)
        unseen = flicker * (1 - flicker * white_source @ white_source)
        self._flicker += tuning.FLICKER_SHARE * ((level - 1) ** 2 + unseen - self._flicker)

        nis = white_innovation @ white_innovation  # the normalised innovation squared
        limit = tuning.SURPRISE_BASE + tuning.SURPRISE_EACH * len(innovation)
        self.evidence *= tuning.LIKELIHOOD_MEMORY
        self.evidence += np.log(whitener.diagonal()).sum() - min(nis, limit + np.log1p(nis)) / 2
        weight = np.sqrt(limit / max(nis, limit))
        cross = weight * whitener @ cross
        kalman.update(model.mean, model.covariance, cross, weight * white_innovation)
        if level > tuning.FAINTEST:
            model.brighten(min(1 + tuning.FLICKER_SHARE * (level - 1), tuning.MOST_BRIGHTENING))
        self.surprises = (self.surprises + 1) * (nis > limit)
        if self.surprises > 1:  # one alone may be a new state's
            self._inflate(
                leak_covariance.diagonal().reshape(-1, 2).sum(axis=1).min(), reading.bounds
            )

    def _inflate(self, variance: float, bounds: Array) -> None:
        """The source has changed its level or its course. `variance` is that of the surest leak,
        since most of a reference's variance says nothing of the motion."""
        self._flicker = min(tuning.INFLATION * max(self._flicker, tuning.LEAST_FLICKER**2), 1)
        for output in np.flatnonzero(variance < bounds):
            self.model.inflate(output, variance)


def _whitener(covariance: Array) -> Array:
    """The inverse of its Cholesky factor. A reference and a null are many decades apart."""
    scales = np.sqrt(covariance.diagonal())
    correlation = covariance / np.outer(scales, scales) + 1e-9 * np.eye(len(scales))
    return np.linalg.inv(np.linalg.cholesky(correlation)) / scales


def filters_for(
    weighting: Weighting, sighting: Sighting, motion: Array, time: float
) -> list[CovarianceFilter]:
    """One for each guess at how much the states err. The best at predicting is believed."""
    parts = len(weighting.stages)
    guesses = {
        (shifter,) * weighting.shifters + (gain,) * (parts - weighting.shifters)
        for shifter, gain in tuning.STATE_ERRORS[: None if parts else 1]
    }
    return [
        CovarianceFilter(weighting, sighting, np.array(guess), motion, time)
        for guess in sorted(guesses, reverse=True)
    ]
