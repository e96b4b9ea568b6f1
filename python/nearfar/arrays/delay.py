# SPDX-License-Identifier: GPL-3.0-or-later
"""Delays of a fraction of a sample."""

import numpy as np
from scipy import special

from ..types import Array

HALF_LENGTH = 16


def delay_taps(fraction: float) -> Array:
    """A windowed sinc that delays by HALF_LENGTH + fraction samples, for |fraction| <= 1."""
    time = np.arange(-HALF_LENGTH, HALF_LENGTH + 1) - fraction
    taper = special.i0(
        6 * np.sqrt(np.maximum(1 - (time / (HALF_LENGTH + 1)) ** 2, 0))
    ) / special.i0(6)
    return np.sinc(time) * taper
