# SPDX-License-Identifier: GPL-3.0-or-later
"""How much a matrix of weights lets through."""

import numpy as np

from ..types import Array

_DEEPEST_DB = 320.0  # double precision resolves no more


def power_ratio_db(numerator: Array | float, denominator: Array | float) -> Array:
    """Finite even when a power is zero, so that it can go into JSON or onto a plot."""
    tiny = np.finfo(float).tiny
    levels = np.log10(np.maximum(numerator, tiny)) - np.log10(np.maximum(denominator, tiny))
    return np.clip(10 * levels, -_DEEPEST_DB, _DEEPEST_DB)


def suppression_db(matrix: Array, signatures: Array) -> Array:
    """Per source: its power summed over the antennas, over the mean output power of a row."""
    leak = np.mean(np.abs(matrix @ signatures) ** 2, axis=0)
    return power_ratio_db(np.sum(np.abs(signatures) ** 2, axis=0), leak)


def pattern_db(matrix: Array, steering: Array) -> Array:
    """The rows' mean gain towards each steering vector, over their gain for white noise."""
    return -suppression_db(matrix, steering)


def row_powers(matrix: Array, covariance: Array) -> Array:
    return np.sum((matrix @ covariance) * matrix.conj(), axis=1).real


def condition_number(matrices: Array) -> Array:
    """Of one matrix or a stack of them; huge, not infinite, where the rows are dependent."""
    values = np.linalg.svd(matrices, compute_uv=False)
    return values[..., 0] / np.maximum(values[..., -1], 1e-100)
