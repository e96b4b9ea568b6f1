# SPDX-License-Identifier: GPL-3.0-or-later
"""One choice of references, and the filters that take them out of the channels.

The references are r = beams z. With the responses H that responses.py learns, and the projection P
that removes their centre taps, which are the sources' signatures,

    out = P (z - H * r)

A reference channel is a beam that picks one channel. It costs no dimension of the others.
"""

from enum import Enum, auto
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..types import Array
from .algebra import eigh, solve
from .responses import ResponseFilter
from .terms import terms_for
from .weighting import DOMINANCE, Floors, ReferenceCells
from .weights import Subtractor, Weights
from .window import Framing, Spectra, Window

_MOST_STEPS = 5
_MOST_TAPS = 100  # of several references together, which bounds the time of a step
_COUPLING = 100.0  # a reference channel's gain is unknown, so its taps may be this much larger
_SPREAD_TAPS = 10.0  # and so may those of a source that has no main direction
_BURST = 10.0  # of the output, over its quietest of late
_QUIETEST_RISE = 1.2  # for each window, so that a steady wanted signal soon counts as usual
_OFF_THE_BEAM = 1.5  # growth of the signatures' power
_NEGLIGIBLE = 1e-12  # power of a filter beside the largest, which is then only rounding


class Spread(Enum):
    """How far echoes, or delays between the channels, spread the sources over the directions."""

    NONE = auto()
    SOME = auto()  # until the first fit, they do not outweigh the output
    FULL = auto()  # and a beam has notches, so the first reference is a single channel


class Fit(NamedTuple):
    references: Spectra
    residual: Spectra  # before the last step
    miss: float | None  # the most that a step took away of it; None if there was nothing to learn


class SourceModel:
    def __init__(
        self, beams: Array, signatures: Array, fixed: int, framing: Framing, spread: Spread
    ) -> None:
        """The first `fixed` beams pick reference channels. beams @ signatures is the identity."""
        self.beams, self.fixed, self._framing = np.ascontiguousarray(beams, complex), fixed, framing
        self.signatures, self.spread, self._identity = signatures, spread, np.eye(len(signatures))
        self._filter: ResponseFilter | None = None
        if count := len(beams):
            reach = framing.bins // 4 if count == 1 else max(_MOST_TAPS // count // 2, 2)
            reach = min(reach, framing.reach, framing.bins // 4)
            scales = np.full(count, 1.0 if spread is Spread.NONE else _SPREAD_TAPS)
            scales[:fixed] = _COUPLING
            terms = terms_for(count, reach, len(signatures), framing.bins)
            self._filter = ResponseFilter(terms, signatures, scales)
        self._first_size = self._quietest = np.inf
        self._power = 0.0  # of the output, in the last window learned from
        self._publish()

    @classmethod
    def of_channels(
        cls, channels: int, references: tuple[int, ...], framing: Framing
    ) -> "SourceModel":
        beams = np.eye(channels, dtype=complex)[list(references)]
        return cls(beams, beams.T, len(beams), framing, Spread.NONE)

    def aimed_at(self, signatures: Array, spread: Spread | None = None) -> "SourceModel":
        """A fresh model of the same reference channels, and of sources with these signatures."""
        spread = (spread or self.spread) if signatures.size else Spread.NONE
        if spread is Spread.FULL:
            loudest = np.abs(signatures[:, 0]).argmax()
            signatures = np.column_stack([self._identity[loudest], signatures[:, 1:]])
        picks, couplings = self.beams[: self.fixed], self.signatures[:, : self.fixed]
        without_fixed = self._identity - couplings @ picks
        basis = np.linalg.qr(without_fixed @ signatures)[0]
        beams = np.vstack([picks, basis.conj().T @ without_fixed])
        return SourceModel(beams, np.hstack([couplings, basis]), self.fixed, self._framing, spread)

    @property
    def free_signatures(self) -> Array:
        """Those that cost a dimension, being no reference channel's."""
        return self.signatures[:, self.fixed :]

    @property
    def count(self) -> int:
        return len(self.beams) - self.fixed

    @property
    def windows(self) -> int:
        """How many the filters rest on."""
        return self._filter.windows if self._filter else 0

    @property
    def _size(self) -> float:
        return float(np.vdot(self.free_signatures, self.free_signatures).real)

    @property
    def has_left_its_beams(self) -> bool:
        """A source that moves away is ever weaker in its reference, so its signature grows."""
        return self._size > _OFF_THE_BEAM * self._first_size

    @property
    def weights(self) -> Weights:
        """With t = 0 in the middle of the window that it has been advanced to."""
        if self._lag:
            self._publish()
        return self._weights

    @property
    def bare_weights(self) -> Weights:
        """The nulls alone, with no filters and no reference channel subtracted."""
        basis, picks = np.linalg.qr(self.free_signatures)[0], self.beams[: self.fixed]
        matrix = self._identity - basis @ basis.conj().T - picks.T @ picks
        return Weights.of_matrix(matrix, self.beams)

    def advance(self, windows: float) -> None:
        if self._filter:
            self._filter.predict(windows)
            self._lag += windows * bool(self._filter.rates.any())

    def expect_step(self, size: float) -> None:
        if self._filter:
            self._filter.expect_step(size)

    def residual(self, window: Window, subtractor: Subtractor) -> Spectra:
        if not self._filter:
            return window.inputs
        first_time = window.span.start + (self._lag - 0.5) * self._framing.window
        return window.spectra(
            subtractor.trial(self._weights, window.stretch, window.span, first_time)
        )

    def references(self, window: Window) -> Spectra:
        return window.spectra(self.beams.astype(np.complex64) @ window.samples)

    def learn(self, window: Window, subtractor: Subtractor, floors: Floors) -> Fit:
        """Iteratively reweighted least squares, for as long as the residual is loud and falls."""
        assert self._filter
        references, miss, before = self.references(window), None, np.inf
        heard = ReferenceCells(references.cells, self.fixed, window, floors)
        for step in range(_MOST_STEPS):
            residual = self.residual(window, subtractor)
            power = float(np.vdot(residual.cells, residual.cells).real) / len(window.times)
            is_last = power < 2 * self._power or 2 * power > before or step == _MOST_STEPS - 1
            is_open = self.spread is not Spread.NONE and not (is_last or self._power)
            # The output is P e. Along the signatures, e is what leaves the references unchanged.
            unprojected = self._identity - self.signatures @ self.beams
            moments = (
                None if heard.are_silent else heard.moments(residual.cells, unprojected, is_open)
            )
            if moments is None:
                break
            if not step:
                self._filter.begin_window()
                self._quietest = min(power, _QUIETEST_RISE * self._quietest)
            if power > _BURST * self._quietest:
                # A burst of the wanted signal must not undo what quieter windows have taught.
                least = float(moments.snapshots / DOMINANCE**2)
                moments = moments._replace(bias=max(moments.bias, least))
            if self.spread is not Spread.NONE:  # then every side tap is needed
                moments.loading[:] = 0
            miss, before = max(self._filter.correct(moments, is_last), miss or 0), power
            self._publish()
            if is_last:
                self._power = power
                break
        if self.windows == 1:
            self._first_size = self._size
        return Fit(references, residual, miss)

    def _publish(self) -> None:
        """Sets `signatures`, `projection` and the weights from the filter."""
        self.projection, self._lag = self._identity, 0.0
        if not self._filter:
            self._weights = Weights.of_matrix(None, self.beams)
            return
        count, fixed, terms = len(self.beams), self.fixed, self._filter.terms
        self.signatures = self._filter.signatures.copy()
        if fixed:
            picks = self.beams[:fixed]
            others = self._identity - picks.T @ picks
            self.projection = others @ (self._identity - self.signatures[:, :fixed] @ picks)
        if self.count:
            free = self.projection @ self.free_signatures
            adjoint = free.conj().T
            self.projection = self.projection - free @ solve(
                adjoint @ free, adjoint @ self.projection
            )

        # The side taps have a low rank, so a few filters and a gain for each channel make them.
        sides = self._filter.side_taps
        powers, axes = eigh(sides.conj().T @ sides)
        rank = min(np.count_nonzero(powers > _NEGLIGIBLE * powers[-1]), _kernels.MOST_SUBTRACTED)
        powers, axes = powers[len(powers) - rank :], axes[:, len(powers) - rank :]
        shapes = sides @ axes
        filters = np.zeros((rank, 2 * count, 2 * terms.reach + 1), np.complex64)
        filters[:, terms.streams[count:], terms.reach + terms.lags[count:]] = shapes.T
        images = slice(terms.reach - terms.image_reach, terms.reach + terms.image_reach + 1)

        gains = [self._identity, -axes.conj(), np.zeros((len(axes), 1))]
        if self._filter.rates.any():
            slopes = self._filter.tap_rates.T / -self._framing.window
            gains += [slopes[:, :count], slopes[:, count:] @ shapes.conj() / powers]
        self._weights = Weights(
            self.beams,
            np.ascontiguousarray(filters[:, :count]),
            np.ascontiguousarray(filters[:, count:, images]),
            self.projection @ np.concatenate(gains, axis=1),
        )
