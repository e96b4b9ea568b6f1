# SPDX-License-Identifier: GPL-3.0-or-later
"""The terms of the digital canceller's regression, and their sums over a window.

A term is a stream, which is one of the K references or of their conjugates, advanced by a lag l. In
the bin f of B, it is taken to be the stream's cell times exp(j 2 pi f l / B). The sums over all
pairs of terms are then Toeplitz, and are inverse transforms of the streams' sums in each bin.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from ..deferred import fft
from ..types import Array

_IMAGE_REACH = 2  # an image is some 40 dB down, so its echoes hardly matter
_FLATNESS = 1e-5  # loading over the data; with less, a filter can soar beside its source's band


class WeightedMoments(NamedTuple):
    """Weighted sums over a window's frames. In the first two, the first axis is the power of t."""

    streams: Array  # 3 x 2K x 2K x bins
    errors: Array  # 2 x 2K x N x bins: of the streams with the output
    unprojected: Array  # N x N: turns the output into the filters' error
    loading: Array  # 2K x bins: what the side taps add to the diagonal of `streams`
    residual: Array  # N x N: the covariance of the weighted errors, of unit trace
    bias: float  # what a wanted signal, as loud in the references as in the output, would explain
    snapshots: float  # the independent cells that were used
    silent: Array  # K x K: projects on the mixes of the references that held no source


class Terms:
    """In the order: the K centre taps, the side taps, the taps of the conjugates."""

    def __init__(self, count: int, reach: int, channels: int, bins: int) -> None:
        self.count, self.reach, self.image_reach = count, reach, min(_IMAGE_REACH, reach)
        images = range(-self.image_reach, self.image_reach + 1)
        terms = [(k, 0) for k in range(count)]
        terms += [(k, lag) for k in range(count) for lag in range(-reach, reach + 1) if lag]
        terms += [(count + k, lag) for k in range(count) for lag in images]
        self.streams, self.lags = streams, lags = np.array(terms).T
        self.size = len(terms)

        # Places in the transforms of [streams; errors; loading; zeros], each with rows of `bins`.
        pairs, products = (2 * count) ** 2, 2 * count * channels
        differences, times = (lags - lags[:, None]) % bins, np.arange(3)[:, None, None]
        self._grams = (times * pairs + streams[:, None] * 2 * count + streams) * bins + differences
        rows = 3 * pairs + times[:2] * products + streams[:, None] * channels + np.arange(channels)
        self._innovations = rows * bins + -lags[:, None] % bins
        is_loaded = streams[:, None] == streams
        is_loaded[:count] = is_loaded[:, :count] = False
        rows = 3 * pairs + 2 * products + np.where(is_loaded, streams[:, None], 2 * count)
        self._loading = rows * bins + differences

    def sums(self, moments: WeightedMoments) -> tuple[Array, Array, Array]:
        """The Gram matrices, 3 x terms x terms; the innovations, 2 x terms x N; and the loading."""
        bins = moments.loading.shape[1]
        powers = np.einsum("kkf->k", moments.streams[0]).real / bins
        loading = moments.loading + _FLATNESS * powers[:, None]
        parts = moments.streams, moments.errors, loading, np.zeros(bins)
        rows = np.concatenate([part.reshape(-1, bins) for part in parts])
        by_lag = fft.ifft(rows, norm="forward", overwrite_x=True)
        return by_lag.take(self._grams), by_lag.take(self._innovations), by_lag.take(self._loading)


terms_for = cache(Terms)
