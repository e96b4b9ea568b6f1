# SPDX-License-Identifier: GPL-3.0-or-later
"""Fitting one source to a covariance, whatever the noise on each channel: R = a a^H + diagonal."""

import numpy as np

from ..types import Array
from .subspace import eigenpairs

_ROUNDS = 50
_UNEVEN_NOISE = 4.0  # in power, between channels


def largest_coherence(covariance: Array) -> float:
    """Between any two channels, in size."""
    return float(np.abs(np.triu(coherences(covariance), 1)).max())


def coherences(covariance: Array) -> Array:
    levels = np.sqrt(covariance.diagonal().real) + 1e-100
    return covariance / np.outer(levels, levels)


def _loadings(coherence: Array) -> Array:
    """Principal factors: each round puts the fitted signal's power on the diagonal."""
    reduced = coherence.copy()
    for _ in range(_ROUNDS):
        values, vectors = np.linalg.eigh(reduced)
        loadings = vectors[:, -1] * np.sqrt(values[-1])
        np.fill_diagonal(reduced, np.minimum(np.abs(loadings) ** 2, 1))
    return loadings


def signature(covariance: Array) -> Array:
    """The a of the model. Two channels cannot tell gain from noise, so theirs is taken as equal."""
    if len(covariance) == 2:
        return eigenpairs(covariance)[1][:, 0]
    return _loadings(coherences(covariance)) * np.sqrt(covariance.diagonal().real)


def second_source(covariance: Array, snapshots: float) -> float:
    """The power that one source and noise cannot explain, over that source's. It shows off the
    diagonal, or as a second eigenvalue well over the least, whether the noise is the same on every
    channel or follows each one's gain."""
    coherence = coherences(covariance)
    loadings = _loadings(coherence)
    misfit = coherence - np.outer(loadings, loadings.conj())
    chance = 3 * np.sqrt(len(misfit) / snapshots) * np.abs(misfit.diagonal()).max()
    np.fill_diagonal(misfit, 0)
    off_diagonal = (np.linalg.norm(misfit, 2) - chance) / np.sum(np.abs(loadings) ** 2)
    both = (eigenpairs(matrix)[0] for matrix in (covariance, coherence))
    excess = min((values[1] - _UNEVEN_NOISE * values[-1]) / values[0] for values in both)
    return float(max(off_diagonal, excess, 0))
