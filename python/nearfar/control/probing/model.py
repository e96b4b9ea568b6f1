# SPDX-License-Identifier: GPL-3.0-or-later
"""What is believed of each output's leak, under any weights and at any time.

Antenna n adds to its output's leak

    exp(a[n] + r[n] t) (h[n] w + b[n] p[0] + sum over parts k of p[k] dw/dp[k] d[n, k, code])

where the weight w is joined from its parts' nominal values p. h is the signature and a its drift,
at the rate r. b is the error between a weight's two parts, and d that of one state. The belief is
Gaussian over the real and imaginary parts of all these, and linear in them for a still source.
"""

from typing import NamedTuple

import numpy as np

from ...estimation import kalman
from ...hardware.weighting import Weighting
from ...types import Array
from ..knowledge import keys_of, places_in
from . import tuning


class CodedWeights(NamedTuple):
    """Some leading axes, then antennas. `codes` adds parts, and is None if they are continuous."""

    values: Array
    codes: Array | None = None

    def at(self, index: object) -> "CodedWeights":
        return CodedWeights(*(None if part is None else part[index] for part in self))  # type: ignore


class LeakTerms(NamedTuple):
    """Of each antenna. A last axis runs over the unknowns that a term depends on."""

    values: Array
    places: Array
    slopes: Array
    unmet: Array  # the variance of each part whose state has no place


class LeakModel:
    """`mean` and `covariance` hold the unknowns' real and imaginary parts in turn, and after them
    `extra` real ones that are the filter's own."""

    def __init__(
        self,
        weighting: Weighting,
        signature: Array,
        state_errors: Array,
        motion: Array,
        time: float,
        extra: int,
    ) -> None:
        """`state_errors` is the rms of d for each part of a weight. `motion` is the covariance of
        the phases' rates, antennas x antennas. `time` is in windows."""
        self._weighting, self._state_errors, self._time = weighting, state_errors, time
        self._size, antennas = signature.shape[1], signature.size
        self._antennas, self._powers = antennas, np.abs(signature.ravel()) ** 2
        parts = antennas * len(state_errors) * bool(state_errors.any())
        states = max(min(tuning.STATES_PER_PART * parts, tuning.MOST_STATES), 3 * parts)
        self._keys, self._last_used = np.full(states, -1), np.full(states, -np.inf)
        self._nowhere = 4 * antennas + states  # the place of a state that has none; always zero
        self._drift, self._rate = (slice(2 * n * antennas, 2 * (n + 1) * antennas) for n in (2, 3))
        self.mean = np.zeros(2 * (self._nowhere + 1) + extra)
        self._unknowns = self.mean[: len(self.mean) - extra].view(complex)
        self._unknowns[:antennas] = signature.ravel()
        variances = np.zeros(len(self.mean))
        variances[: 2 * antennas] = tuning.FIRST_ERROR**2 / 2
        if len(weighting.part_names) > 1:
            second = tuning.SECOND_PART_ERROR**2 / 2 * self._powers
            variances[2 * antennas : 4 * antennas] = np.repeat(second, 2)
        self.covariance = np.diag(variances)
        motion = np.kron(motion, np.diag([tuning.FADING_OVER_TURNING**2, 1]))
        self.covariance[self._rate, self._rate], self._motion = motion, motion / motion.trace()

    def drift(self, time: float) -> Array:
        """a + r t: outputs x size."""
        moved = self.mean[self._drift] + (time - self._time) * self.mean[self._rate]
        return moved.view(complex).reshape(-1, self._size)

    def signature(self, time: float) -> Array:
        return self._unknowns[: self._antennas].reshape(-1, self._size) * np.exp(self.drift(time))

    def brighten(self, factor: float) -> None:
        """The source's power has changed by this."""
        self.mean[self._drift][::2] += np.log(factor) / 2

    def _members(self, output: int) -> Array:
        return np.arange(output * self._size, (output + 1) * self._size)

    def _keys_of(self, output: int, codes: Array) -> Array:
        parts = codes.shape[-1]
        return keys_of(self._members(output)[:, None] * parts + np.arange(parts), codes)

    def terms(self, output: int, weights: CodedWeights, time: float) -> LeakTerms:
        weighting, members, codes = self._weighting, self._members(output), weights.codes
        parts = weighting.split(weights.values) if codes is None else weighting.parts_of(codes)
        slopes = np.zeros((*parts.shape[:-1], 4 + parts.shape[-1]), complex)
        places = np.full(slopes.shape, self._nowhere)
        places[..., :4] = members[:, None] + self._antennas * np.arange(4)
        slopes[..., 0], slopes[..., 1] = weights.values, parts[..., 0]
        unmet = np.zeros(parts.shape)
        if codes is not None and len(self._keys):
            slopes[..., 4:] = parts * weighting.slopes(parts)
            known = places_in(self._keys, self._keys_of(output, codes))
            places[..., 4:] = np.where(known < 0, self._nowhere, 4 * self._antennas + known)
            unmet = (known < 0) * np.abs(slopes[..., 4:] * self._state_errors) ** 2
        moved = np.exp(self.drift(time)[output, :, None])
        slopes *= moved
        values = np.sum(slopes * self._unknowns[places], axis=-1)
        slopes[..., 2], slopes[..., 3] = values, values * (time - self._time)
        return LeakTerms(
            values, places, slopes, unmet * self._powers[members, None] * abs(moved) ** 2
        )

    def variance(self, places: Array, slopes: Array) -> Array:
        """Of the sum, along the last axis, of these unknowns times their slopes."""
        used, ranks = np.unique(places, return_inverse=True)
        (rr, ri), (ir, ii) = (
            [self.covariance[np.ix_(2 * used + row, 2 * used + column)] for column in (0, 1)]
            for row in (0, 1)
        )
        ranks = ranks.reshape(places.shape)
        among = (rr + ii + 1j * (ir - ri))[ranks[..., :, None], ranks[..., None, :]]
        total = slopes[..., None, :] @ among @ slopes.conj()[..., :, None]
        return np.maximum(total[..., 0, 0].real, 0)

    def expect(self, output: int, weights: CodedWeights, time: float) -> tuple[Array, Array]:
        """The leak and its variance."""
        terms = self.terms(output, weights, time)
        flat = (*terms.values.shape[:-1], -1)
        variance = self.variance(terms.places.reshape(flat), terms.slopes.reshape(flat))
        return terms.values.sum(axis=-1), variance + terms.unmet.sum(axis=(-2, -1))

    def linearised(self, weights: CodedWeights) -> tuple[Array, Array]:
        """The outputs' leaks now, as real and imaginary parts, and their gradients by `mean`.
        The states in use get places."""
        outputs = range(len(weights.values))
        if weights.codes is not None and len(self._keys):
            self._admit(np.ravel([self._keys_of(m, weights.codes[m]) for m in outputs]))
        leaks = np.zeros(len(outputs), complex)
        gradients = np.zeros((len(outputs), 2, len(self.mean)))
        for output in outputs:
            terms = self.terms(output, weights.at(output), self._time)
            leaks[output] = terms.values.sum()
            for rail, slopes in enumerate((terms.slopes, 1j * terms.slopes)):
                gradients[output][:, 2 * terms.places + rail] = slopes.real, slopes.imag
        return leaks.view(float), gradients.reshape(-1, len(self.mean))

    def _admit(self, keys: Array) -> None:
        known = places_in(self._keys, keys)
        self._last_used[known[known >= 0]] = self._time
        new = np.flatnonzero(known < 0)
        slots = np.argsort(self._last_used, kind="stable")[: len(new)]
        self._keys[slots], self._last_used[slots] = keys[new], self._time
        variances = np.outer(self._powers, self._state_errors**2 / 2).ravel()[new]
        for rail in (0, 1):
            self.reset(2 * (4 * self._antennas + slots) + rail, 0, variances)

    def reset(self, places: Array, means: Array | float, variances: Array) -> None:
        self.mean[places], self.covariance[places], self.covariance[:, places] = means, 0, 0
        self.covariance[places, places] = variances

    def advance(self, time: float) -> None:
        drift, rate, covariance = self._drift, self._rate, self.covariance
        elapsed = time - self._time
        self.mean[drift] += elapsed * self.mean[rate]
        kalman.predict(covariance, drift, rate, elapsed)
        # A source that goes round at a steady pace turns the phases at a rate whose own rate of
        # change is about its square.
        curving = np.mean(self.mean[rate] ** 2) ** 2 * self._antennas
        covariance[rate, rate] += curving * elapsed * (elapsed + tuning.SETTLING) * self._motion
        self._time = time

    def inflate(self, output: int, variance: float, windows: float = tuning.SETTLING) -> None:
        """The output's leak may have moved by this much, over so many windows."""
        members = self._members(output)
        # A turn of the whole group is no leak, and would never be measured away.
        apart = np.kron(np.eye(self._size) - 1 / self._size, np.eye(2) / 2)
        each = variance / np.sum(np.abs(self.signature(self._time)[output]) ** 2)
        start = self._drift.start + 2 * members[0]
        own = slice(start, start + 2 * self._size)
        self.covariance[own, own] += each * apart
        self.covariance[self._rate, self._rate] += each / windows**2 * self._antennas * self._motion


def likely_motion(positions: Array, speed: float) -> Array:
    """The covariance of the phases' rates, with the rms `speed` in radians per window.

    A far source turns them in proportion to the antennas' positions. A turn of all alike is left
    out, since nothing shows it.
    """
    centred = positions - positions.mean(axis=0)
    plane = centred @ centred.T / np.mean(np.sum(centred**2, axis=1))
    apart = np.eye(len(positions)) - 1 / len(positions)
    return speed**2 * (plane + tuning.UNLIKE_A_PLANE_WAVE**2 * apart)
