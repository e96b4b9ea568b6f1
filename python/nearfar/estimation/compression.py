# SPDX-License-Identifier: GPL-3.0-or-later
"""The gain that a reference loses in a converter that clips it. Its phase is kept."""

import numpy as np

from ..types import Array

_STEADY = 0.5  # of the median envelope; 16% of noise lies under that, and none of a tone


def _has_steady_envelope(row: Array) -> bool:
    low, middle = np.percentile(np.abs(row), [1, 50])
    return bool(low > _STEADY * middle)


def clipping_loss_db(row: Array, share: float) -> float:
    """`share` of the samples are clipped in I or in Q.

    By Bussgang's theorem, noise keeps as much of its amplitude as the chance that a rail is not
    clipped. A tone is cut for an angle t either side of four peaks, and loses far less.
    """
    if not share:
        return 0.0
    kept = np.sqrt(max(1 - share, 1e-6))
    if share < 1 and _has_steady_envelope(row):
        angle = np.pi * share / 4
        kept = 1 - (2 * angle - np.sin(2 * angle)) / np.pi
    return float(-20 * np.log10(kept))
