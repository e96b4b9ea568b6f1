# SPDX-License-Identifier: GPL-3.0-or-later
"""How much to believe of bearings, whichever method found them."""

from typing import NamedTuple

import numpy as np

from ..arrays.geometry import Geometry
from ..types import Array
from .counting import WEAKEST_SOURCE, noise_excess

_POOR_MISS = 0.05  # what phase errors of 15 degrees rms leave unexplained
_CHANCE_MARGIN = 4.0  # times the miss that noise causes on average
_LOWEST_SNR = 1e-6
_ROUNDING = 1e-15  # of the largest eigenvalue


class Belief(NamedTuple):
    """An entry per source."""

    snr_db: Array
    uncertainty_deg: Array
    fit: Array
    is_heard: Array  # stands out of the noise
    fits_poorly: Array


def _slopes(geometry: Geometry, angles_deg: Array, waves: Array) -> Array:
    """Of the steering vectors: by cos(angle) for a line, which is blind at its ends, else angle."""
    paths = geometry.positions[:, :1] if geometry.is_linear else None
    return 2j * np.pi * waves * (geometry.path_lengths(angles_deg + 90) if paths is None else paths)


def _in_degrees(geometry: Geometry, angles_deg: Array, deviation: Array) -> Array:
    if not geometry.is_linear:
        return np.minimum(np.degrees(deviation), 180)
    cosines = np.cos(np.radians(angles_deg))
    high, low = np.arccos(np.maximum(np.minimum([cosines - deviation, cosines + deviation], 1), -1))
    return np.degrees(high - low) / 2


def _inverse(matrix: Array) -> Array:
    """Of a Gram matrix; huge, not zero, along what two equal angles leave undetermined."""
    return np.linalg.inv(matrix + np.diag(1e-12 * np.abs(matrix.diagonal()) + 1e-30))


def assess(
    geometry: Geometry,
    angles_deg: Array,
    values: Array,
    vectors: Array,
    rank: int,
    present: int,
    snapshots: float,
) -> Belief:
    """`values` and `vectors` are the eigenpairs of R, of which `present` stand out of the noise
    and `rank` are modelled. The others scatter an angle as noise does, but do not lower its SNR.

    With steering vectors A (antennas x K), their slopes D, the projector Q away from A and unit
    noise, the sources' covariance is S = A^+ (R - I) A^+H. Fisher's information is
    F = 2 L Re(D^H Q D * (S A^H R^-1 A S)^T). An angle's variance has three parts:
    - the Cramer-Rao bound, F^-1;
    - the method's own error, which is the square of the step to the likeliest angle;
    - the array's: what misses the model in other directions is taken to err along D as well.
    """
    size, count = geometry.antennas, len(angles_deg)
    if not count:
        return Belief(*np.zeros((3, 0)), *np.zeros((2, 0), bool))
    values = values / values[max(rank, 1) :].mean()
    waves = geometry.steering(angles_deg)
    gram = waves.conj().T @ waves
    inverse_gram = _inverse(gram)
    unmix = inverse_gram @ waves.conj().T
    slopes = _slopes(geometry, angles_deg, waves)
    slopes -= waves @ (unmix @ slopes)
    parts = unmix @ vectors
    sources = (parts * np.maximum(values - 1, _LOWEST_SNR)) @ parts.conj().T
    snr = np.maximum(sources.diagonal().real, _LOWEST_SNR)

    # S A^H R^-1 A, for the R that the model gives
    shrink = np.eye(count) - np.linalg.pinv(sources @ gram + np.eye(count))
    curvature = slopes.conj().T @ slopes
    bound = np.abs(inverse := _inverse(2 * (curvature * (shrink @ sources).T).real)).diagonal()
    pull = 2 * (shrink @ (parts * values) @ (vectors.conj().T @ slopes)).diagonal().real
    variance = bound / snapshots + (inverse @ pull) ** 2

    if rank >= count or not rank:
        fit = np.sum(np.abs(vectors[:, :count].conj().T @ waves) ** 2, axis=0) / size
        margins = snr / inverse_gram.diagonal().real
    else:  # coherent paths share an eigenvector, and can only explain it together
        fit = np.full(count, np.sum(np.abs(waves @ parts[:, :rank]) ** 2) / rank)
        margins = np.full(count, values[rank - 1] - 1)
    margins = np.maximum(margins, _LOWEST_SNR)
    chance = (size - count) * (margins + 1) / (snapshots * margins**2)
    unexplained = np.maximum(1 - fit - _CHANCE_MARGIN * chance, 0)
    directions = max(2 * (size - count) - 1, 1)
    variance += unexplained * size / directions / np.maximum(curvature.diagonal().real, 1e-30)

    stands_out = snr / inverse_gram.diagonal().real > noise_excess(size, snapshots)
    is_heard = (stands_out & (rank > 0)) | (rank >= count)
    colour = (2 * WEAKEST_SOURCE / margins) ** 2
    noise = max(values[max(present, 1) :].mean(), _ROUNDING * values[0])
    over_noise = np.abs(parts) ** 2 @ np.maximum(values / noise - 1, _LOWEST_SNR)
    return Belief(
        10 * np.log10(np.maximum(over_noise, _LOWEST_SNR)),
        _in_degrees(geometry, angles_deg, np.sqrt(variance)),
        np.minimum(fit, 1),
        is_heard,
        (unexplained > _POOR_MISS + colour) & (rank > 0),
    )
