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

from .. import _kernels
from .._kernels import Ports
from ..deferred import linalg
from ..types import Array
from .model import SourceModel, Stretch, aligned_rows

_SAMPLES_PER_TAP = 4  # in a window, at least; with many sources the filters are shortened
_LONGEST_MEMORY = 128  # updates
_RUNNING_SHARE = 0.25  # of the newest innovation in their running mean
_SURPRISE = 4.0  # standard deviations of chance
_LEAST_SURPRISE = 1.5  # a fading signal at the edges of the sources' band adds less than this
_SIGNIFICANT = 3.0  # a shape's power over that of the error in F
_FRESH_BANDS = 0.25  # they are drawn anew once this share of the running Gram matrix is new
# Where the sources are absent, a filter could only cancel the wanted signal against itself. They
# are present in a band that is near their peak, or that is loud and far louder in the references.
_NEAR_PEAK, _LOUD, _LOUDER = 0.02, 3.0, 30.0
_OVER_REST = 10.0  # the wanted signal is seldom so much louder in the references than outside them
_NULLED = 1e-4  # of the loudest mix; real sources and their bands differ by less


def _powers(filters: Array, gram: Array) -> Array:
    return (filters.conj() * (gram @ filters)).sum(axis=0).real


class _Bands:
    """The eigenvectors of the references' running Gram matrix are bands. They move slowly and cost
    much, so they serve several updates; what each band holds is measured in every one."""

    def __init__(self, count: int, taps: int) -> None:
        self.gram = np.zeros((count * taps,) * 2, complex)
        self._others = np.zeros((taps, taps), complex)  # the same for one dimension of e
        self._filters, self._age = np.eye(taps, dtype=complex), 0.0

    def update(self, gram: Array, others: Array, share: float) -> None:
        self.gram += share * (gram - self.gram)
        self._others += share * (others - self._others)
        self._age += share

    def absent(self, rest: float) -> Array:
        """Orthonormal filters, as columns, whose outputs hold no strong source."""
        taps, count = len(self._others), len(self.gram) // len(self._others)
        summed = np.einsum("kakb->ab", self.gram.reshape(count, taps, count, taps))
        if self._age >= _FRESH_BANDS:
            self._filters, self._age = np.linalg.eigh(summed)[1], 0.0
        heard = _powers(self._filters, summed)
        is_empty = heard < _NEAR_PEAK * heard.max()
        outside = _powers(self._filters[:, is_empty], self._others)
        is_empty[is_empty.nonzero()] = heard[is_empty] < np.maximum(_LOUD * rest, _LOUDER * outside)
        if count == 1:
            return self._filters[:, is_empty]
        # Two references may be paths of one source. A filter across them can then null that source.
        empty, occupied = (
            np.kron(np.eye(count), self._filters[:, m]) for m in (is_empty, ~is_empty)
        )
        powers, mixes = np.linalg.eigh(occupied.conj().T @ self.gram @ occupied)
        is_nulled = powers < min(_NULLED * powers[-1], _OVER_REST * rest)
        return np.hstack([empty, occupied @ mixes[:, is_nulled]])


def _discount(moments: Array, filters: Array, first: int, least: float) -> None:
    """Takes what `filters` of the leading rows explain out of the rows from `first` on, but for
    those rows' own powers."""
    outputs = filters.conj().T @ moments[: len(filters)]
    gram = outputs[:, : len(filters)] @ filters + least * np.eye(len(outputs))
    moments[first:, :first] -= outputs[:, first:].conj().T @ _solve(gram, outputs[:, :first])
    moments[:first, first:] = moments[first:, :first].conj().T


def _solve(gram: Array, right: Array) -> Array:
    """By Cholesky, at half the cost, unless rounding has left the matrix indefinite."""
    _, solution, failure = linalg.lapack.zposv(gram, right)
    return np.linalg.solve(gram, right) if failure else solution


def _reach(most: int, window: int, count: int) -> int:
    return min(most, window // (2 * _SAMPLES_PER_TAP * count))


def may_be_delayed(window: Stretch, direction: Array, window_length: int) -> bool:
    """Whether taps of one direction explain half of any other, by least squares. If they do not,
    there are no filters worth learning, and this costs far less than learning them."""
    reach, count = _reach(window.reach, window_length, 1), len(window.whole)
    start, size = window.reach + window.whole.start - reach, 2 * reach + 2
    samples = Ports(window.padded[:, start : start + count + 2 * reach])
    work = Ports(aligned_rows(len(direction) + 3, samples.length))
    unfiltered = np.zeros((len(direction), size - 1), complex)
    moments = _kernels.tap_moments(samples, direction, unfiltered, None, work)[0]
    least, cross = 1e-12 * moments[reach, reach].real, moments[:size, size:]
    if not (np.isfinite(moments.trace()) and least > 0):
        return True
    explained = cross.conj().T @ _solve(moments[:size, :size] + least * np.eye(size), cross)
    return bool(np.linalg.eigvalsh(explained - moments[size:, size:] / 2)[-1] > least)


class ResponseLearner:
    def __init__(self, model: SourceModel, window: int) -> None:
        channels, count = model.basis.shape
        self._model = model
        self._reach = _reach(model.shapes.shape[2] // 2, window, count)
        places = np.arange(count * (2 * self._reach + 1)).reshape(count, -1)
        self._centres, self._sides = (
            places[:, self._reach],
            np.delete(places, self._reach, 1).ravel(),
        )
        self._filters = np.zeros((channels, places.size), complex)
        self._information = np.zeros((len(self._sides),) * 2, complex)
        self._fixed = np.r_[self._centres, places.size : places.size + count]  # with the ramps
        self._kept = np.r_[self._sides, places.size + count : places.size + count + channels]
        self._bands = _Bands(*places.shape)
        self._work = Ports(aligned_rows(2 * count + channels + 1, window + 2 * self._reach))
        self._shapes, self._gains = self._filters[:0], np.zeros((channels, 0), complex)
        self._unrest = 1.0
        self.doubt = np.inf  # the variance of F, over that of a fit to one window

    def learn(self, window: Stretch, left: Ports | None = None) -> None:
        """`left` is what the kernel has made of this window, if it has seen it."""
        model, size = self._model, len(self._sides)
        if not size or len(window.whole) < _SAMPLES_PER_TAP * size // 2:
            self.doubt = min(self.doubt, 1 / _LONGEST_MEMORY) if not size else self.doubt
            return
        filters = self._filters + (model.shape_gains[0] - self._gains) @ self._shapes
        moments, others = self._moments(window, filters, left)
        taps, count = filters.shape[1], model.count
        powers = moments.diagonal().real
        least = 1e-12 * powers[:taps].max()
        if not (np.isfinite(powers.sum()) and least > 0):
            return
        self._bands.update(moments[:taps, :taps], others, min(max(self.doubt, 0.05), 1))
        absent = self._bands.absent(model.rest)
        if absent.size:
            _discount(moments, absent, taps + count, least)
        overlaps = _kernels.explain_away(moments, self._centres, self._kept[:0])[1][:, self._sides]
        moments = _kernels.explain_away(moments, self._fixed, self._kept)[0]
        gram, innovation = moments[:size, :size], moments[size:, :size]
        gram.flat[:: size + 1] += least

        adjoint = innovation.conj().T
        explained = np.vdot(adjoint, _solve(gram, adjoint)).real
        rest = max(moments[size:, size:].trace().real - explained, 0.01 * least)
        freedom = max(size - absent.shape[1], 1)
        chance = max(model.chance, 1) * rest * freedom / (len(window.whole) - freedom)
        self._forget(explained / chance, gram, freedom)

        self._information += gram
        step = _solve(self._information, adjoint).conj().T
        filters[:, self._sides] += step
        # So that the kernel's gains stay right.
        filters[:, self._centres] -= step @ overlaps.conj().T
        self._filters = filters - filters @ absent @ absent.conj().T
        self.doubt = gram.trace().real / self._information.trace().real
        self._hand_over(chance * self.doubt, len(window.whole))

    def _moments(self, window: Stretch, filters: Array, left: Ports | None) -> tuple[Array, Array]:
        """Of the rows [X; t r; e - F X] over the whole samples, and e's Gram per dimension."""
        model, first, count = self._model, window.whole.start, len(window.whole)
        start = window.reach + first - self._reach
        samples = Ports(window.padded[:, start : start + count + 2 * self._reach])
        left = None if left is None else left.part(first, count)
        moments, others = _kernels.tap_moments(samples, model.basis, filters, left, self._work)
        return moments, others / (len(filters) - model.count)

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
        metric = _kernels.explain_away(self._bands.gram, self._centres, self._sides)[0]
        sides = self._filters[:, self._sides]
        weighted = sides @ metric
        powers, directions = np.linalg.eigh(weighted @ sides.conj().T)
        kept = (powers > _SIGNIFICANT * error).nonzero()[0][::-1][: _kernels.MOST_SUBTRACTED]
        scales, directions = np.sqrt(powers[kept] / level), directions[:, kept]
        to_shapes = (directions / scales).conj().T
        ramps = (
            model.shape_gains[1]
            @ self._shapes[:, self._sides]
            @ (to_shapes @ weighted).conj().T
            / level
        )
        self._shapes, self._gains = to_shapes @ self._filters, directions * scales

        taps = np.zeros((len(kept), *model.shapes.shape[1:]), np.complex64)
        centre, length = taps.shape[2] // 2, 2 * self._reach + 1
        taps[:, :, centre - self._reach : centre + self._reach + 1] = self._shapes.reshape(
            len(kept), model.count, length
        )
        model.set_shapes(taps, self._gains, ramps, samples * level / self.doubt)
