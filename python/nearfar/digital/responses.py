# SPDX-License-Identifier: GPL-3.0-or-later
"""Learning how the strong sources' signatures vary with frequency.

What lies outside the basis, e, is regressed on taps X of the references: e = F X + the rest, with
F channels x (K taps). Each window gives a Gram matrix G and an innovation c = (e - F X) X^H, and

    F += c (A + G)^-1        A += G

A is the information so far. It is scaled down when innovations are larger than chance, so a still
scene gets a long memory and a changing one a short one. Plain gains and ramps are left out of both,
because the kernel refits those in every window, and so are the bands where no source is.

The principal components of F that stand out of its error become the kernel's shapes. So a narrow
source costs no filter at all, and a step of the shifters, which only mixes the shapes anew, costs
one gain for each.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from .. import _kernels
from ..deferred import linalg
from ..types import Array
from .model import SourceModel, Stretch

_SAMPLES_PER_TAP = 4  # in a window, at least; with many sources the filters are shortened
_LONGEST_MEMORY = 128  # updates
_RUNNING_SHARE = 0.25  # of the newest innovation in their running mean
_SURPRISE = 4.0  # standard deviations of chance
_LEAST_SURPRISE = 1.5  # a fading signal at the edges of the sources' band adds less than this
_SIGNIFICANT = 3.0  # a shape's power over that of the error in F
_CLICK, _MOST_CLICKS = 10.0, 0.02  # times the mean power, and share of a window
_TAPER_FLATNESS = 4.0  # only a sixth of the window is tapered
# Where the sources are absent, a filter could only cancel the wanted signal against itself. They
# are present in a band that is near their peak, or that is loud and far louder in the references.
_NEAR_PEAK, _LOUD, _LOUDER = 0.02, 3.0, 30.0
_OVER_REST = 10.0  # the wanted signal is seldom so much louder in the references than outside them
_NULLED = 1e-4  # of the loudest mix; real sources and their bands differ by less


def _tap_gram(rows: Array, taps: int) -> Array:
    """Of delayed copies of a row, summed over the rows. The taper keeps a band in its place."""
    length = rows.shape[1]
    taper = np.minimum(np.sin(np.pi * (np.arange(length) + 0.5) / length) * _TAPER_FLATNESS, 1)
    power = np.sum(np.abs(np.fft.fft(rows * taper, length + taps)) ** 2, axis=0)
    return linalg.toeplitz(np.fft.ifft(power)[:taps]) / np.sum(taper**2)


def _absent(gram: Array, others: Array, rest: float) -> Array:
    """Orthonormal filters, as columns, whose outputs hold no strong source.

    The eigenvectors of the references' Gram matrix are bands. `others` is that matrix for one
    dimension outside the basis.
    """
    taps, count = len(others), len(gram) // len(others)
    heard, filters = np.linalg.eigh(np.einsum("kakb->ab", gram.reshape(count, taps, count, taps)))
    outside = np.sum(filters.conj() * (others @ filters), axis=0).real
    floor = np.maximum(_LOUD * rest, _LOUDER * outside)
    is_empty = heard < np.minimum(_NEAR_PEAK * heard[-1], floor)
    empty, occupied = (np.kron(np.eye(count), filters[:, m]) for m in (is_empty, ~is_empty))
    if count == 1:
        return empty
    # Two references may be paths of one source. A filter across them can then null that source.
    powers, mixes = np.linalg.eigh(occupied.conj().T @ gram @ occupied)
    is_nulled = powers < min(_NULLED * powers[-1], _OVER_REST * rest)
    return np.hstack([empty, occupied @ mixes[:, is_nulled]])


def _discount(moments: Array, filters: Array, first: int, least: float) -> None:
    """Takes what `filters` of the leading rows explain out of the rows from `first` on, but for
    those rows' own powers."""
    outputs = filters.conj().T @ moments[: len(filters)]
    gram = outputs[:, : len(filters)] @ filters + least * np.eye(len(outputs))
    moments[first:, :first] -= outputs[:, first:].conj().T @ np.linalg.solve(
        gram, outputs[:, :first]
    )
    moments[:first, first:] = moments[first:, :first].conj().T


def _clicks(left: Array) -> Array:
    """A few samples that are far out, as where an ADC clipped. They would pass for a change."""
    power = np.sum(np.abs(left) ** 2, axis=0)
    most = max(1, int(_MOST_CLICKS * len(power)))
    order = np.argpartition(power, -most)
    return order[-most:][power[order[-most:]] > _CLICK * power[order[:-most]].mean()]


def _without(moments: Array, fixed: Array, kept: Array) -> Array:
    """The moments of the rows `kept`, once the rows `fixed` have explained what they can."""
    cross = moments[np.ix_(kept, fixed)]
    known = moments[np.ix_(fixed, fixed)]
    known = known + np.diag(1e-12 * known.diagonal().real + 1e-300)
    return moments[np.ix_(kept, kept)] - cross @ np.linalg.solve(known, cross.conj().T)


class ResponseLearner:
    def __init__(self, model: SourceModel, window: int) -> None:
        channels, count = model.basis.shape
        self._model = model
        self._reach = min(model.shapes.shape[2] // 2, window // (2 * _SAMPLES_PER_TAP * count))
        places = np.arange(count * (2 * self._reach + 1)).reshape(count, -1)
        self._centres, self._sides = (
            places[:, self._reach],
            np.delete(places, self._reach, 1).ravel(),
        )
        self._filters = np.zeros((channels, places.size), complex)
        self._information = np.zeros((len(self._sides),) * 2, complex)
        self._gram = np.zeros((places.size,) * 2, complex)  # a running mean, with the centres
        self._others = np.zeros((places.shape[1],) * 2, complex)  # the same, of e
        self._shapes, self._gains = self._filters[:0], np.zeros((channels, 0), complex)
        self._unrest = 1.0
        self.doubt = np.inf  # the variance of F, over that of a fit to one window

    def learn(self, window: Stretch, left: Array | None = None) -> None:
        """`left` is what the kernel has made of this window, if it has seen it."""
        model, size = self._model, len(self._sides)
        if not size or len(window.whole) < _SAMPLES_PER_TAP * size // 2:
            self.doubt = min(self.doubt, 1 / _LONGEST_MEMORY) if not size else self.doubt
            return
        filters = self._filters + (model.shape_gains[0] - self._gains) @ self._shapes
        moments, others = self._moments(window, filters, left)
        taps, count = len(self._gram), model.count
        if not (np.isfinite(moments).all() and moments[:taps, :taps].any()):
            return
        share, least = min(max(self.doubt, 0.05), 1), 1e-12 * moments[:taps, :taps].real.max()
        self._gram += share * (moments[:taps, :taps] - self._gram)
        self._others += share * (others - self._others)
        absent = _absent(self._gram, self._others, model.rest)
        _discount(moments, absent, taps + count, least)
        centres = moments[np.ix_(self._centres, self._centres)]
        overlaps = moments[np.ix_(self._sides, self._centres)] @ np.linalg.pinv(centres, 1e-13)
        fixed = np.r_[self._centres, taps : taps + count]
        moments = _without(moments, fixed, np.r_[self._sides, taps + count : len(moments)])
        gram, innovation = moments[:size, :size] + np.eye(size) * least, moments[size:, :size]

        explained = np.vdot(innovation, innovation @ np.linalg.inv(gram)).real
        rest = max(moments[size:, size:].trace().real - explained, 0.01 * least)
        freedom = max(size - absent.shape[1], 1)
        chance = max(model.chance, 1) * rest * freedom / (len(window.whole) - freedom)
        self._forget(explained / chance, gram, freedom)

        self._information += gram
        step = np.linalg.solve(self._information, innovation.conj().T).conj().T
        filters[:, self._sides] += step
        filters[:, self._centres] -= step @ overlaps  # so that the kernel's gains stay right
        self._filters = filters - filters @ absent @ absent.conj().T
        self.doubt = gram.trace().real / self._information.trace().real
        self._hand_over(chance * self.doubt, len(window.whole))

    def _moments(self, window: Stretch, filters: Array, left: Array | None) -> tuple[Array, Array]:
        """Of the rows [X; t r; e - F X] over the whole samples, and e's Gram per dimension."""
        model, first, count = self._model, window.whole.start, len(window.whole)
        start = window.reach + first - self._reach
        samples = window.padded[:, start : start + count + 2 * self._reach].astype(complex)
        with np.errstate(invalid="ignore", over="ignore"):
            padded = model.basis.conj().T @ samples
            references = padded[:, self._reach : self._reach + count]
            outside = samples[:, self._reach : self._reach + count] - model.basis @ references
            taps = sliding_window_view(padded, count, axis=1).reshape(-1, count)
            ramps = references * np.linspace(-1, 1, count)
            rows = np.vstack([taps, ramps, outside - filters @ taps])
            if left is not None:
                rows[:, _clicks(left[:, first : first + count])] = 0
            others = _tap_gram(outside, 2 * self._reach + 1) / (len(outside) - model.count)
            return rows @ rows.conj().T / count, others

    def _forget(self, innovation: float, gram: Array, freedom: float) -> None:
        """By chance the innovation is 1 + doubt, with a relative scatter of 1 / sqrt(freedom)."""
        if np.isinf(self.doubt):
            return
        doubt = gram.trace().real / self._information.trace().real
        size, limit = innovation / (1 + doubt), 1 + max(_SURPRISE / freedom**0.5, _LEAST_SURPRISE)
        self._unrest += _RUNNING_SHARE * (min(size, limit) - self._unrest)
        wanted = max(doubt, 1 / _LONGEST_MEMORY)
        if size > limit:
            wanted = innovation - 1
        elif self._unrest > 1 + (limit - 1) * (_RUNNING_SHARE / 2) ** 0.5:
            wanted = max(wanted, self._unrest * (1 + doubt) - 1)
        self._information *= doubt / wanted

    def _hand_over(self, error: float, samples: int) -> None:
        """Gives the kernel the shapes, each of the power of the weakest reference."""
        model, level = self._model, self._model.levels.min()
        metric = np.zeros_like(self._gram)
        metric[np.ix_(self._sides, self._sides)] = _without(self._gram, self._centres, self._sides)
        powers, directions = np.linalg.eigh(self._filters @ metric @ self._filters.conj().T)
        kept = np.flatnonzero(powers > _SIGNIFICANT * error)[::-1][: _kernels.MOST_SUBTRACTED]
        scales = np.sqrt(powers[kept] / level)
        shapes = directions[:, kept].conj().T @ self._filters / scales[:, None]
        ramps = model.shape_gains[1] @ (self._shapes @ metric @ shapes.conj().T) / level
        self._shapes, self._gains = shapes, directions[:, kept] * scales

        margin = model.shapes.shape[2] // 2 - self._reach
        taps = np.pad(
            shapes.reshape(len(kept), model.count, 2 * self._reach + 1),
            ((0, 0), (0, 0), (margin, margin)),
        )
        model.set_shapes(taps, self._gains, ramps, samples * level / self.doubt)
