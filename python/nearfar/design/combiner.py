# SPDX-License-Identifier: GPL-3.0-or-later
"""Rows that add each strong source up coherently."""

import numpy as np

from ..types import Array
from .optimized import deepen, unit_modulus

MASKING_RATIO = 6.0  # a source this much stronger, in amplitude, would bury another in its ADC


def combiner_rows(signatures: Array) -> Array:
    """C, K x antennas: each row undoes the phases of one signature."""
    return unit_modulus(signatures.conj().T)


def unmask(combiners: Array, signatures: Array) -> Array:
    """Turns each row just enough to null the sources far stronger than its own.

    The norms of the signatures are the sources' amplitudes.
    """
    levels = np.linalg.norm(signatures, axis=0)
    rows = combiners.copy()
    for index, level in enumerate(levels):
        stronger = levels > MASKING_RATIO * level
        if stronger.any():
            rows[index] = deepen(rows[index, None], signatures[:, stronger] / levels.max())[0][0]
    return rows
