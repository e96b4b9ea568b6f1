# SPDX-License-Identifier: GPL-3.0-or-later
"""One best stream from the cancelled channels, with a phase and level that do not step.

The channels are u = P W y: the antennas y through the analog network W and the canceller's
projection P. Steps of W would turn the wanted signal, so it is combined where they do not exist:

    y' = (P W)^+ u        out = w^H y'

y' is the antennas less the strong sources, and its noise is white. w is its principal eigenvector,
which is maximum-ratio combining, turned to the phase of the w before it.
"""

import numpy as np

from ..deferred import linalg
from ..estimation.subspace import covariance_of, is_usable
from ..types import Array

_MEMORY = 3.0  # the most that earlier windows weigh beside the newest, so that a fade is followed


class Combiner:
    def __init__(self) -> None:
        self._covariance = np.zeros((0, 0), complex)
        self._weights = np.zeros(0, complex)

    def combine(self, pieces: list[tuple[Array, Array]], basis: Array) -> Array:
        """One window, in `pieces` of (W, samples). `basis` spans what the canceller took out."""
        others = linalg.null_space(basis.conj().T).conj().T if basis.size else np.eye(len(basis))
        live = np.any([samples.any(axis=1) for _, samples in pieces], axis=0)
        live |= np.abs(basis).max(axis=1, initial=0) > 0
        size = pieces[-1][0].shape[1]
        with np.errstate(invalid="ignore", over="ignore"):
            antennas = np.hstack(
                [
                    np.linalg.pinv(others @ (mixing * live[:, None]), 1e-6) @ others @ samples
                    if mixing.shape[1] == size
                    else np.zeros((size, samples.shape[1]))
                    for mixing, samples in pieces
                ]
            )
            if len(self._weights) != size:
                self._covariance, self._weights = (
                    np.zeros((size, size), complex),
                    np.eye(size, dtype=complex)[0],
                )
            if is_usable(covariance := covariance_of(antennas)):
                passed = others @ (pieces[-1][0] * live[:, None])
                self._turn(covariance, np.linalg.pinv(passed, 1e-6) @ passed)
            return (self._weights.conj() @ antennas).astype(np.complex64)

    def _turn(self, covariance: Array, projection: Array) -> None:
        """`projection` takes a source that is now cancelled out of the earlier windows too."""
        old, new = self._covariance.trace().real, covariance.trace().real
        kept = min(_MEMORY / (1 + _MEMORY), _MEMORY * new / old) if old else 0
        self._covariance = kept * projection @ self._covariance @ projection + covariance
        weights = np.linalg.eigh(self._covariance)[1][:, -1]
        self._weights = weights * np.exp(1j * np.angle(np.vdot(weights, self._weights)))
