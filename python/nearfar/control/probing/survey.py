# SPDX-License-Identifier: GPL-3.0-or-later
"""A first signature of the strongest source, from the outputs under random weights.

In window t, output m holds  v[t, m] = c[t] sum over n of w[t, m, n] h[m, n]  of the source. The
factor c[t] is unknown. Several outputs cancel it out among themselves, so the source may come and
go. A single one shows only |v|, and the source must be steady.
"""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...deferred import linalg
from ...estimation.subspace import eigenpairs
from ...randomness import complex_normal
from ...types import Array
from . import tuning


class Sighting(NamedTuple):
    signature: Array  # outputs x antennas of a group, of unit rms
    power: float  # at an antenna
    flicker: float  # the deviation of that between windows, over it
    misfit: float  # the share of the outputs' power that is not explained


def _from_ratios(weights: Array, heard: Array) -> Sighting:
    """The h for which W[t] h lies most nearly along v[t]: a generalised eigenvector."""
    probes, outputs, size = weights.shape
    powers = np.sum(np.abs(heard) ** 2, axis=1)
    trust = np.minimum(powers / (tuning.LOUD * powers.max()), 1)
    along = (heard.conj()[:, :, None] * weights).reshape(probes, -1) / np.sqrt(powers)[:, None]
    whole = linalg.block_diag(*np.einsum("t,tmi,tmj->mij", trust, weights.conj(), weights))
    shares, vectors = linalg.eigh((along.conj().T * trust) @ along, whole)
    signature = vectors[:, -1] / np.sqrt(np.mean(np.abs(vectors[:, -1]) ** 2))
    modelled = np.abs(along @ signature) ** 2
    power = powers.sum() / modelled.sum()
    flicker = np.linalg.norm(powers / power - modelled) / np.linalg.norm(modelled)
    # If a second signature fits as well, the ratios do not depend on the weights.
    misfit = 1 - shares[-1] if 1 - shares[-2] > tuning.WORST_MISFIT / 2 else 1.0
    return Sighting(signature.reshape(outputs, size), power, float(flicker), misfit)


def _from_powers(weights: Array, levels: Array, rng: np.random.Generator) -> Sighting:
    """Gerchberg and Saxton's alternation between the phases of W h and h, from many starts."""
    inverse = np.linalg.pinv(weights)
    guesses = complex_normal(rng, (weights.shape[1], tuning.STARTS))
    for _ in range(tuning.ROUNDS):
        modelled = weights @ guesses
        guesses = inverse @ (levels[:, None] * modelled / (np.abs(modelled) + 1e-300))
    misfits = np.sum((np.abs(weights @ guesses) - levels[:, None]) ** 2, axis=0) / (levels @ levels)
    signature = guesses[:, np.argmin(misfits)]
    powers = np.abs(signature) ** 2
    misfit = misfits.min() if powers.max() < tuning.LOPSIDED * powers.sum() else 1.0
    return Sighting(signature[None] / np.sqrt(powers.mean()), powers.mean(), 0.0, misfit)


class SignatureSurvey:
    def __init__(self, outputs: int, size: int, rng: np.random.Generator) -> None:
        """`size` is the antennas of a group."""
        each = tuning.PROBES_WITH_REFERENCE if outputs > 1 else tuning.PROBES_OF_POWER
        self._length, self._size, self._rng = round(each * size), size, rng
        self._probes: deque[tuple[Array, Array]] = deque(maxlen=self._length)
        self._loudest, self._taken, self._silence = 0.0, 0, 0

    @property
    def has_failed(self) -> bool:
        is_over = self._taken >= tuning.SURVEYS * self._length
        return is_over or self._silence > tuning.LONGEST_SILENCE

    def see(self, weights: Array, covariance: Array) -> Sighting | None:
        """`weights` are outputs x size, and `covariance` that of the outputs under them."""
        values, vectors = eigenpairs(covariance)
        self._loudest, self._silence = max(self._loudest, values[0]), self._silence + 1
        if values[0] <= tuning.SILENT * self._loudest:
            return None
        self._taken, self._silence = self._taken + 1, 0
        self._probes.append((weights, vectors[:, 0] * np.sqrt(values[0])))
        beyond = self._taken - self._length
        if beyond < 0 or beyond % self._size:
            return None
        weights, heard = map(np.array, zip(*self._probes, strict=True))
        if len(covariance) > 1:
            sighting = _from_ratios(weights, heard)
        else:
            sighting = _from_powers(weights[:, 0], np.abs(heard[:, 0]), self._rng)
        return sighting if sighting.misfit < tuning.WORST_MISFIT else None
