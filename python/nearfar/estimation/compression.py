# SPDX-License-Identifier: GPL-3.0-or-later
"""The errors in gain and phase that clipping leaves in a calibration.

Each clipped channel is fitted to the least clipped one twice: as it stands, and with its clipped
rails known only to lie beyond the limit. The ratio of the two fits is the error.
"""

from typing import NamedTuple

import numpy as np

from ..deferred import fft, ndimage, special
from ..types import Array
from .lags import best_lag, turned

_ROUNDING = 2e-6  # of the peak, in complex64
_STRIP = 0.01  # of the peak: how far inside a side samples count for comparison
_PILE = 4  # times as many samples on a side as in that strip
_OUTERMOST = 128
_ENVELOPE = 32  # samples
_SILENT = 0.1  # of the power while the reference is on
_STEADY = 0.5  # of the median envelope; 16% of noise lies under that, and none of a tone
_RIPPLE = 0.3  # of the mean envelope; noise has 0.52, and a tone at 8 dB SNR 0.27
_RELATED = 0.7  # coherence under which another channel does not show what was clipped
_SATURATED_DB = 1.5  # a loss beyond which the share of clipped samples does not tell it
_LEAST_SEEN = 0.02  # of what the samples say of any part of a fit, in the unclipped rails
_MOST_FITTED = 1 << 16
_ROUNDS = 50


class Clipped(NamedTuple):
    turn: complex  # puts the sides of the converter's square along the axes
    sides: Array  # samples x 2: 1 or -1 where I or Q, so turned, is at its limit, else 0

    @property
    def share(self) -> float:
        return np.count_nonzero(self.sides.any(axis=1)) / len(self.sides)


def _rails(row: Array) -> Array:
    return row.view(row.real.dtype).reshape(-1, 2)


def _sides(row: Array, peak: float) -> Array:
    rails, tolerance = _rails(row), _ROUNDING * peak
    sides = np.zeros(rails.shape, np.int8)
    for rail, sign in ((0, 1), (0, -1), (1, 1), (1, -1)):
        values = sign * rails[:, rail]
        edge = values.max()
        on_side = values >= edge - tolerance
        along = np.unique(np.rint(rails[on_side, 1 - rail] / tolerance)) * tolerance
        if len(along) > 2 and edge > _STRIP * peak:
            # The step along the side is that of a quantizer, or of a constellation's grid.
            reach = max(1.5 * np.diff(along).min(), _STRIP * peak)
            if on_side.sum() > _PILE * np.count_nonzero((values >= edge - reach) & ~on_side):
                sides[on_side, rail] = sign
    return sides


def _turn(row: Array, peak: float) -> complex:
    """Levels the line on which most of the outermost samples lie."""
    outer = np.unique(row[np.argpartition(np.abs(row), -_OUTERMOST)[-_OUTERMOST:]]).astype(complex)
    outer = outer[np.argsort(np.angle(outer))]
    chords = np.array([np.roll(outer, step) - outer for step in (1, 2, 4, 8)])
    turned_outer = (outer - outer[:, None]) * np.exp(-1j * np.angle(chords))[..., None]
    on_line = (np.abs(turned_outer.imag) <= _ROUNDING * peak).reshape(-1, len(outer))
    best = np.argmax(on_line.sum(axis=1))
    points, along = outer[on_line[best]], turned_outer.real.reshape(on_line.shape)[best]
    along = along[on_line[best]]
    return complex(np.exp(-1j * np.angle(points[along.argmax()] - points[along.argmin()])))


def clipped_rails(row: Array) -> Clipped:
    """Of a contiguous complex64 row. Unlike count_clipped, it says which samples they are, and
    finds a constellation whose points are clipped."""
    peak = float(np.abs(row).max())
    if (sides := _sides(row, peak)).any():
        return Clipped(1, sides)
    turn = _turn(row, peak)
    return Clipped(turn, _sides(row * np.complex64(turn), peak))


def _is_on(row: Array) -> Array:
    power = ndimage.uniform_filter1d(np.abs(row - row.mean()).astype(float) ** 2, _ENVELOPE)
    return np.asarray(power * power.sum() >= _SILENT * (power @ power))


def _modelled_gain(row: Array, clipped: Clipped, seen: float) -> float:
    """From the share that is clipped while the reference is on, for want of a channel to fit.

    By Bussgang's theorem, noise keeps as much of its amplitude as the chance that a rail is not
    clipped. A tone is cut for an angle t either side of four peaks, and loses far less.
    """
    is_on = _is_on(row)
    share = clipped.sides[is_on].any(axis=1).mean() or min(seen / is_on.mean(), 1)
    low, middle = np.percentile(np.abs(row[is_on]), [1, 50])
    kept, angle = np.sqrt(1 - share), np.pi * share / 4
    if share < 1 and low > _STEADY * middle:
        kept = 1 - (2 * angle - np.sin(2 * angle)) / np.pi
    return float(kept) if kept > 10 ** (-_SATURATED_DB / 20) else np.nan


def _restored(terms: Array, values: Array, sides: Array) -> Array:
    """The values, with each clipped one replaced by its expectation in a Tobit regression. Leaving
    them out instead would leave out those that noise has raised, and understate the gain."""
    is_cut = sides != 0
    kept, cut, limits, signs = terms[~is_cut], terms[is_cut], values[is_cut], sides[is_cut]
    gram, known = kept.T @ kept, kept.T @ values[~is_cut]
    inverse = np.linalg.inv(gram + cut.T @ cut)
    fit, energy = np.linalg.solve(gram, known), values[~is_cut] @ values[~is_cut]
    deviation = np.sqrt(max(energy - fit @ known, 1e-12 * energy) / len(kept))
    for _ in range(_ROUNDS):
        means = cut @ fit
        depths = signs * (limits - means) / deviation
        beyond = np.sqrt(2 / np.pi) / special.erfcx(np.maximum(depths, -30) / np.sqrt(2))
        misfit = energy - 2 * fit @ known + fit @ gram @ fit
        expected = means + signs * deviation * beyond
        fit = inverse @ (known + cut.T @ expected)
        misfit += deviation**2 * np.sum(1 + depths * beyond)
        deviation = np.sqrt(max(misfit, 1e-12 * energy) / len(values))
    restored = values.copy()
    restored[is_cut] = expected
    return restored


def _terms(x: Array, is_dc: bool) -> Array:
    """What a complex gain, and the radio's offset, add to each rail."""
    ones = () if is_dc else (np.ones_like(x), np.full_like(x, 1j))
    return np.stack([_rails(term).ravel() for term in (x, 1j * x, *ones)], axis=1)


def _predictor(x: Array, y: Array) -> Array:
    """x, or its phase alone if the reference is steady and x's envelope varies only by noise."""
    phases = np.exp(1j * np.angle(x))
    is_better = abs(np.vdot(phases, y)) * np.sqrt(np.mean(np.abs(x) ** 2)) > abs(np.vdot(x, y))
    return phases if is_better and np.std(np.abs(x)) < _RIPPLE * np.mean(np.abs(x)) else x


def _fitted_gain(row: Array, clipped: Clipped, other: Array, its: Clipped) -> complex | None:
    """Relative to the other channel's. None if they are too unlike, and NaN if too clipped."""
    count = len(row)
    is_dc = np.var(other) < 0.01 * abs(other.mean()) ** 2
    lag, chosen = 0.0, np.ones(count, bool)
    if not is_dc:
        spectrum = fft.fft(other - other.mean())
        lag = best_lag((fft.fft(row) * spectrum.conj()).astype(complex), count // 4)
        other = fft.ifft(turned(spectrum, -lag))
        chosen = _is_on(other)
        chosen[: max(int(np.ceil(lag)), 0)] = chosen[count + min(int(np.floor(lag)), 0) :] = False
    at = np.flatnonzero(chosen)
    if len(at) > _MOST_FITTED:  # by the golden ratio, since a stride could keep step with a tone
        at = at[(np.arange(_MOST_FITTED) * (5**0.5 - 1) / 2 % 1 * len(at)).astype(int)]
    x, y = other[at].astype(complex), row[at].astype(complex) * clipped.turn
    if len(at) < _ENVELOPE or not (is_dc or abs(np.corrcoef(x, y)[0, 1]) > _RELATED):
        return None

    terms, values, sides = _terms(x, is_dc), _rails(y).ravel(), clipped.sides[at].ravel()
    is_usable = np.repeat(~its.sides[(at - round(lag)) % count].any(axis=1), 2)
    seen, inverse = terms[is_usable & (sides == 0)], np.linalg.pinv(terms.T @ terms)
    if np.linalg.eigvals(inverse @ seen.T @ seen).real.min() < _LEAST_SEEN:
        return complex(np.nan)
    plain = inverse @ (terms.T @ values)
    model = _terms(_predictor(x, y), is_dc)[is_usable]
    restored = _restored(model, values[is_usable], sides[is_usable])
    true = np.linalg.lstsq(terms[is_usable], restored, rcond=None)[0]
    return complex(*plain[:2]) / complex(*true[:2])


def clipping_errors(samples: Array, seen: Array) -> tuple[Array, Array]:
    """Each channel's share of clipped samples, and the complex factor that it puts on the gain,
    against the least clipped channel. That is NaN where too little is left to tell. `seen` is the
    share that a diagnosis found."""
    shares = np.maximum(seen, [clipped_rails(row).share for row in samples])
    errors = np.ones(len(samples), complex)
    if not shares.any():
        return shares, errors
    least = int(np.lexsort(([-np.var(row) for row in samples], shares))[0])
    other = samples[least], clipped_rails(samples[least])
    for index in set(np.flatnonzero(shares)) - {least}:
        own = samples[index], clipped_rails(samples[index])
        error = _fitted_gain(*own, *other) if own[1].share else None
        if error is None:
            error = _modelled_gain(*own, seen[index]) / _modelled_gain(*other, seen[least])
        elif other[1].share and (back := _fitted_gain(*other, *own)) and np.isfinite(back):
            error = np.sqrt(error / back)  # a fit to a clipped channel is biased alike either way
        errors[index] = error
    return shares, errors
