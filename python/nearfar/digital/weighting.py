# SPDX-License-Identifier: GPL-3.0-or-later
"""Which cells the filters learn from, and how much each counts.

The references hold some of the wanted signal too, and a plain regression would cancel it. Four
things prevent that:

1. Only cells in which the references far outweigh the output are used, and none of a narrow signal.
2. A cell's weight is the inverse of the output's power there, so one with a wanted signal counts
   for little, and the response carries across from its neighbours.
3. Mixes of the references that hold no strong source, in a frame or in a bin, are left out.
4. The side taps are loaded by the output's signal power, so those that no source needs stay near
   zero.
"""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..types import Array
from .algebra import eigh, hermitian
from .terms import WeightedMoments
from .window import CELLS_PER_SNAPSHOT, Framing, Window, covariance, frame_powers, mix

# The references' power over the output's. A wanted signal reaches the first only if the nulls leave
# it under a fifth. The second is for a cell that is no louder than a wanted signal may be.
DOMINANCE, _CERTAIN_DOMINANCE = np.float32(4), np.float32(30)
_SPREAD_DOMINANCE = 0.1  # for a source that has no main direction, before its filters are known
_PEAK, _UNBIASED = 10.0, 1e3  # with that dominance, the bias is 30 dB under the wanted signal
_LEAK = 0.8  # coherence with the references; a wanted signal under a source has far less
_DROPPED = 1e-10  # of the loudest direction; only rounding is left of one that was taken out
_IMAGE = 0.01  # the loudest that a radio's image is taken to be
_SMOOTHING = 4  # bins either side; weights from fewer cells are so noisy that they double the error
_TAPER_ERROR = 3e-3  # an echo meets the taper late, so this much of a source can seem another


class Floors(NamedTuple):
    """Powers in a cell, summed over the channels unless stated."""

    noise: float  # in one dimension
    cell: float  # a quieter cell of the references may hold only a wanted signal
    frame: float  # in a quieter frame the sources are off


def _without_silent(references: Array, quiet: Array | float) -> Array:
    """Less each principal direction in the frames where its power is not over `quiet`. The loudest
    stays, since it has been judged cell by cell."""
    axes = eigh(covariance(references))[1]
    principal = mix(axes.conj().T, references)
    principal[:-1] *= (frame_powers(principal[:-1]) > quiet)[:, :, None]
    return mix(axes, principal)


def _is_narrow_signal(left: Array, heard: Array, framing: Framing) -> Array:
    """The bins where the output has a peak that the references lack. The filters can bridge them,
    which is better than the bias that their cells would bring."""
    left, heard = left.sum(axis=0), heard.sum(axis=0)
    left_beside, heard_beside = (x.take(framing.beside).max(axis=0) for x in (left, heard))
    is_peak = (left > _PEAK * left_beside) & (heard < _UNBIASED * left)
    return is_peak & (heard - 2 * heard_beside < DOMINANCE * left)


def _coherence(references: Array, output: Array) -> Array:
    """In each bin, the share of the output that the best one of the references explains."""
    cross = np.abs(np.einsum("kfb,nfb->knb", references.conj(), output), dtype=float) ** 2
    heard, left = ((np.abs(each, dtype=float) ** 2).sum(axis=1) for each in (references, output))
    return (cross.sum(axis=1) / (heard * left.sum(axis=0) + 1e-300)).max(axis=0, initial=0)


class ReferenceCells:
    """Of one window. The first `fixed` are reference channels, which hold no wanted signal."""

    def __init__(self, cells: Array, fixed: int, window: Window, floors: Floors) -> None:
        self._cells, self._fixed, self._window, self._floors = cells, fixed, window, floors
        heard = _kernels.smoothed_power(cells[fixed:], 1)
        self._frame_powers = heard.sum(axis=1, keepdims=True) / heard.shape[1]
        # Where there is only the radio's image, the references and their conjugates are alike.
        is_real = heard > _IMAGE * heard.take(window.framing.mirrored, axis=1)
        self._heard = heard * (
            is_real & (self._frame_powers > floors.frame) & ~window.framing.is_kept
        )

    @property
    def are_silent(self) -> bool:
        return not (self._fixed or self._heard.any())

    def moments(self, output: Array, unprojected: Array, is_open: bool) -> WeightedMoments | None:
        """With the cells of the output. `is_open` lets in those of a source that is spread over all
        directions. Returns None if no cell is to be used."""
        framing, floors, fixed, heard = self._window.framing, self._floors, self._fixed, self._heard
        dimensions = len(output) - len(self._cells)
        least = max(1e-13 * float(heard.max()), 0.1 * floors.noise, 1e-30)
        left = np.maximum(_kernels.smoothed_power(output, _SMOOTHING), np.float32(least))
        signals = np.maximum(left - np.float32((dimensions - 1) * floors.noise), left / dimensions)
        if is_open:
            is_used = (heard > _SPREAD_DOMINANCE * left) & (heard + left > 4 * floors.frame)
        else:
            is_used = heard > signals * np.where(heard > floors.cell, DOMINANCE, _CERTAIN_DOMINANCE)
            is_signal = _is_narrow_signal(left, heard, framing)
            if is_signal.any():  # or else what unequal delays leave at the edge of a source's band
                cells = self._cells[fixed:, :, is_signal], output[..., is_signal]
                is_signal[is_signal] = _coherence(*cells) < _LEAK
            is_used &= ~is_signal
        used = is_used.size if fixed else np.count_nonzero(is_used)
        if not used:
            return None
        weights = ~framing.is_kept / (np.float32(CELLS_PER_SNAPSHOT) * left)
        used_weights = weights * is_used
        wanted = (used_weights * signals).sum(axis=0)

        streams = np.empty((2, *self._cells.shape), np.complex64)
        streams[0, :fixed], streams[0, fixed:] = self._cells[:fixed], self._cells[fixed:] * is_used
        silent = np.zeros((len(self._cells),) * 2, complex)
        if len(sources := streams[0, fixed:]) > 1:
            # Without the weights, which are small in just the frames where a pulse leaks.
            counted, rest = is_used.astype(np.float32), DOMINANCE * signals * is_used
            if is_open:
                quiet, faint = floors.frame, floors.frame * counted.sum(axis=0)
            else:
                quiet, faint = rest.mean(axis=1), (floors.cell * counted + rest).sum(axis=0)
            sources[:] = _without_silent(sources, quiet)
            share = min(_TAPER_ERROR, floors.frame / self._frame_powers.max())
            _kernels.drop_weak_directions(sources, counted, faint, share)
            powers, axes = eigh(covariance(sources).conj())
            silent[fixed:, fixed:] = hermitian(axes, powers < _DROPPED * powers[-1])
        np.conjugate(streams[0].take(framing.mirrored, axis=2), out=streams[1])
        loading = np.zeros((2, len(self._cells), framing.bins))
        loading[0, fixed:], loading[1, fixed:] = (
            DOMINANCE * wanted,
            DOMINANCE * wanted[framing.mirrored],
        )

        streams, times = streams.reshape(-1, *heard.shape), self._window.times
        weighted = streams * weights
        products = _kernels.bin_moments(weighted, streams, times)
        strengths = np.einsum(
            "kkf->f", products[0, fixed : len(self._cells), fixed : len(self._cells)]
        )
        residual = covariance(output * np.sqrt(weights if fixed else used_weights))
        residual = unprojected @ residual @ unprojected.conj().T
        return WeightedMoments(
            products,
            _kernels.bin_moments(weighted, output, times)[:2],
            unprojected,
            loading.reshape(-1, framing.bins),
            residual / max(residual.trace().real, 1e-30),
            bias=float(wanted @ (wanted / (strengths.real + 1e-30))),
            snapshots=used / CELLS_PER_SNAPSHOT,
            silent=silent,
        )
