# SPDX-License-Identifier: GPL-3.0-or-later
"""The lag between two channels, and whether it is one.

A lag of t samples turns the cross-spectrum S(f) = X(f) X_ref(f)* by exp(-2 pi j f t). Some t fits
any two tones, or two emitters from different sides; only a true lag also shows inside each part
of the band.
"""

import numpy as np

from ..deferred import fft, optimize
from ..types import Array

TOLERANCE = 1e-4  # samples
_PARTS, _MOST_DISSENT = 8, 2
_TIE = 0.98  # a repeating signal has peaks this alike, of which the nearest is meant


def turned(cross: Array, lag: float) -> Array:
    """The cross-spectrum with the lag taken out."""
    return cross * np.exp(2j * np.pi * fft.fftfreq(len(cross)) * lag)


def best_lag(cross: Array, longest: int) -> float:
    """The t, within `longest` samples, that maximises |sum of S(f) exp(2 pi j f t)|."""
    correlation = np.abs(fft.ifft(cross))
    lags = np.arange(-longest, longest + 1)
    heights = correlation[lags]
    is_peak = (heights >= correlation[lags - 1]) & (heights >= correlation[lags + 1])
    peaks = lags[(is_peak & (heights >= _TIE * heights.max())) | (heights == heights.max())]
    whole = peaks[np.argmin(np.abs(peaks))]
    # Within a sample of the peak the phase hardly moves over a few bins, so they can be summed.
    starts = np.arange(0, len(cross), max(len(cross) // 1024, 1))
    coarse = np.add.reduceat(fft.fftshift(turned(cross, whole)), starts)
    turns = 2j * np.pi * starts / len(cross)
    peak = optimize.minimize_scalar(
        lambda fraction: -abs(coarse @ np.exp(turns * fraction)),
        bounds=(-1, 1),
        method="bounded",
        options={"xatol": TOLERANCE},
    )
    return float(whole + peak.x)


def lag_error(cross: Array, lag: float) -> float:
    """The standard deviation of best_lag. With z the turned S(f), rotated to a real sum, and w the
    angular frequency from the band's centre, it is |Im(z) w| / sum(Re(z) w^2)."""
    aligned = turned(cross, lag)
    aligned *= np.exp(-1j * np.angle(aligned.sum()))
    turns = 2 * np.pi * fft.fftfreq(len(cross))
    turns -= aligned.real @ turns / (aligned.real.sum() or 1)
    curvature = aligned.real @ turns**2
    return float(np.linalg.norm(aligned.imag * turns) / curvature) if curvature > 0 else np.inf


def _part_starts(products: Array) -> Array:
    running = np.cumsum(np.abs(products))
    return np.unique(np.searchsorted(running, running[-1] * np.arange(_PARTS) / _PARTS))


def part_sums(products: Array) -> Array:
    """The sums over consecutive parts of equal power."""
    return np.add.reduceat(products, _part_starts(products))


def _fits_better(ours: Array, theirs: Array) -> bool:
    """By more than the scatter of |sum(ours)| - |sum(theirs)|, which is |Im(z) sin(d)| for z the
    first rotated to a real sum, and d each bin's phase between the two so rotated."""
    ours, theirs = (each * np.exp(-1j * np.angle(each.sum())) for each in (ours, theirs))
    scatter = np.linalg.norm(ours.imag * np.sin(np.angle(ours * theirs.conj())))
    return bool(ours.real.sum() > theirs.real.sum() * (1 + 1e-9) + scatter)


def shows_throughout(cross: Array, lag: float, rival: float = 0) -> bool:
    """Whether `lag` fits better than `rival` in nearly every part of the band, the parts being
    of equal power. A part too narrow to tell them apart must not vote by chance."""
    cuts = _part_starts(fft.fftshift(cross))[1:]
    ours, theirs = (np.split(fft.fftshift(turned(cross, t)), cuts) for t in (lag, rival))
    return sum(map(_fits_better, ours, theirs)) >= _PARTS - _MOST_DISSENT
