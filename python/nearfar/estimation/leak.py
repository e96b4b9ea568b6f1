# SPDX-License-Identifier: GPL-3.0-or-later
"""How much of what the nulls leave is the strong sources themselves.

Leak is whatever a reference, which hears the strong sources, can explain in the cancelled rows.
One gain explains only a narrow, steady leak. So the samples are cut into cells, and each cell
gets its own gain: frequency bins for bandwidth and echoes, short stretches of time for phase
noise and motion. What chance explains is taken out again. In a bin of n samples, K references
explain K / n of anything. Within a short stretch any two narrow signals look alike, so there
chance is measured, by explaining each stretch with the references of other stretches.
"""

import numpy as np

from .. import _kernels
from ..types import Array

MOSTLY_LEAK = 0.8  # with this share, the rows' power is within 1 dB of the leak's
MOST_SAMPLES = 8192  # more would not change the figure
_STRETCH = 32  # samples; follows a leak that changes at up to 1% of the sample rate
_BINS = 64  # resolves echoes of several samples
_SAMPLES_PER_GAIN = 8  # in a cell, so that chance explains little
_SHIFTS = (0.21, 0.43, 0.67)  # of the window; unrelated, so that no period matches them all
_BEYOND_CHANCE = 0.7  # a residual over this share of chance's is within their scatter
_NULLED = 0.5  # a cell that is louder than this in the rows, over the references, is another signal


def _unexplained(rows: Array, references: Array) -> float:
    """A share of the rows' energy. Both are channels x cells x samples."""
    return _kernels.unexplained(rows, references, _NULLED, False)[1]


def _stretches(samples: Array, size: int) -> Array:
    whole = samples.shape[1] // size * size
    return samples[:, :whole].reshape(len(samples), -1, size)


def _bins(samples: Array, bins: int) -> Array:
    taper = np.sin(np.pi * (np.arange(bins) + 0.5) / bins) ** 2
    return np.fft.fft(_stretches(samples, bins) * taper).swapaxes(1, 2)


def leak_share(rows: Array, references: Array) -> float:
    """From 0 to 1. Both are channels x samples, through weights of equal norm."""
    rows, references = (
        x[:, -MOST_SAMPLES:].astype(complex, copy=False) for x in (rows, references)
    )
    length, shortest = rows.shape[1], _SAMPLES_PER_GAIN * len(references)
    if length < shortest or not rows.any():
        return 0.0
    bins = min(_BINS, length // shortest)
    by_frequency = _unexplained(_bins(rows, bins), _bins(references, bins))

    size = min(max(_STRETCH, shortest), length)
    row_cells, cells = _stretches(rows, size), _stretches(references, size)
    by_time = _unexplained(row_cells, cells)
    others = (np.roll(cells, round(shift * cells.shape[1]), axis=1) for shift in _SHIFTS)
    by_time /= float(np.mean([_unexplained(row_cells, other) for other in others])) + 1e-30
    rest = by_frequency
    if by_time < _BEYOND_CHANCE:
        residual = _kernels.unexplained(row_cells, cells, _NULLED, True)[0].reshape(len(rows), -1)
        bins = min(bins, residual.shape[1] // shortest)
        references = references[:, : residual.shape[1]]
        by_both = by_time * _unexplained(_bins(residual, bins), _bins(references, bins))
        rest = min(rest, by_time, by_both)
    return float(np.clip(1 - rest, 0, 1))
