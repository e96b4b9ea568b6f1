# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding clipped samples without knowing full scale.

A converter confines I and Q to a square, and what it clips piles up on the square's sides. A gain
or a phase applied since has only scaled and turned the square.
"""

import numpy as np

from ..deferred import spatial
from ..types import Array

_ROUNDING = 2e-6  # of complex64, after a multiplication or two
_STRIP = 0.01  # of the peak: how far inside a side the samples are counted for comparison
_PILE = 4  # a quantized tone's top level holds up to 1 / (sqrt(2) - 1) times the next one's samples
_FEWEST = 8  # different values on the sides; a constellation or a periodic tone repeats a few
_OUTERMOST = 128


def _piled_up(samples: Array, peak: float) -> int:
    piled = np.zeros(len(samples), bool)
    for rail in (samples.real, -samples.real, samples.imag, -samples.imag):
        depth = rail.max() - rail
        on_side = depth <= _ROUNDING * peak
        if 1 < np.count_nonzero(on_side) < len(samples):
            inside = depth[~on_side]
            beside = np.count_nonzero(inside <= max(1.5 * inside.min(), _STRIP * peak))
            if np.count_nonzero(on_side) > _PILE * beside:
                piled |= on_side
    different = np.unique(np.round(samples[piled] / (_ROUNDING * peak)))
    return int(np.count_nonzero(piled)) if len(different) >= _FEWEST else 0


def _longest_side(samples: Array) -> complex:
    """The direction of the longest straight part of the samples' outline."""
    outer = samples[np.argpartition(np.abs(samples), -_OUTERMOST)[-_OUTERMOST:]]
    try:
        corners = outer[spatial.ConvexHull(np.column_stack([outer.real, outer.imag])).vertices]
    except spatial.QhullError:  # all on one line
        return 1
    sides = corners - np.roll(corners, 1)
    return complex(np.exp(1j * np.angle(sides[np.argmax(np.abs(sides))])))


def count_clipped(samples: Array) -> int:
    """Of one channel's finite samples."""
    samples = samples.astype(complex)
    peak = float(np.abs(samples).max())
    if not peak or len(samples) < _OUTERMOST:
        return 0
    return _piled_up(samples, peak) or _piled_up(samples / _longest_side(samples), peak)
