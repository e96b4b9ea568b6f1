# SPDX-License-Identifier: GPL-3.0-or-later
"""The lag between two channels, and whether it is one.

A lag of t samples turns the cross-spectrum S(f) = X(f) X_ref(f)* by exp(-2 pi j f t). Some t fits
any two tones, or two emitters from different sides; only a true lag also shows inside each part
of the band. The loops, and their equations, are in lags.h.
"""

import numpy as np

from .. import _kernels
from .._kernels import BAND_PARTS
from .._kernels import lag_error as lag_error
from .._kernels import turned as turned
from ..deferred import fft
from ..types import Array

TOLERANCE = 1e-4  # samples
_MOST_DISSENT = 2


def best_lag(cross: Array, longest: int) -> float:
    """The t, within `longest` samples, that maximises |sum of S(f) exp(2 pi j f t)|."""
    return _kernels.best_lag(cross, fft.ifft(cross), longest)


def part_sums(products: Array) -> Array:
    """The sums over consecutive parts of equal power."""
    running = np.cumsum(np.abs(products))
    starts = np.searchsorted(running, running[-1] * np.arange(BAND_PARTS) / BAND_PARTS)
    return np.add.reduceat(products, np.unique(starts))


def shows_throughout(cross: Array, lag: float, rival: float = 0) -> bool:
    """Whether `lag` fits better than `rival` in nearly every part of the band, the parts being
    of equal power. A part too narrow to tell them apart must not vote by chance."""
    return _kernels.parts_in_favour(cross, lag, rival) >= BAND_PARTS - _MOST_DISSENT
