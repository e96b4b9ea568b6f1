# SPDX-License-Identifier: GPL-3.0-or-later
"""Windowed sincs, and the delays of a fraction of a sample that they make."""

import numpy as np

from ..deferred import special
from ..types import Array

HALF_LENGTH = 16


def kaiser_taper(time: Array, half_length: int, beta: float) -> Array:
    shape = np.sqrt(np.maximum(1 - (time / (half_length + 1)) ** 2, 0))
    return special.i0(beta * shape) / special.i0(beta)


def delay_taps(fraction: float, half_length: int = HALF_LENGTH, beta: float = 6) -> Array:
    """Delays by half_length + fraction samples, for |fraction| <= 1."""
    time = np.arange(-half_length, half_length + 1) - fraction
    return np.sinc(time) * kaiser_taper(time, half_length, beta)
