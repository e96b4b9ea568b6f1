# SPDX-License-Identifier: GPL-3.0-or-later
"""What arrives in each cell of time and frequency. A cell is one bin for a few frames.

Noise is unrelated between antennas, whatever its level or slope, and an emission is not. So cells
are tested for coherence, and no noise floor has to be known.
"""

from typing import NamedTuple

import numpy as np

from ...deferred import ndimage, special
from ...types import Array
from .spectra import looks_in

# Rows x bins of cells. What is too weak for one size is pooled in the next.
_POOLS = ((1, 1), (4, 1), (1, 8), (32, 1), (4, 8), (1, 64), (32, 8), (4, 64), (32, 64))
_FALSE_ALARM = 1e-11  # per test; a second of a KrakenSDR's samples makes 400,000 tests
_LEAST_COHERENCE = 0.09  # that of a source at -10 dB; coupling correlates noise nearly as much
_DEPTH = 3e-9  # under the strongest cell of a row lies the taper's leakage
_CELL_DEPTH = 1e-3  # under a cell's strongest arrival lies the spread of its own signature
_SHADE = 0.15  # of the power two bins away: less is only that bin's skirt
_FLOOR_MARGIN = 3.0  # for noise floors that are not quite equal
_LOUD = 8.0  # times the noise: such a cell's neighbours hold its skirts, and are not pooled
_QUIET_SHARE = 0.1  # of the cells, which is enough to measure the channels' noise
_BATCH = 1 << 20  # values of a spatial spectrum computed at once


class Arrivals(NamedTuple):
    """An entry per arrival; several may share a cell."""

    row: Array
    column: Array
    signature: Array  # arrivals x antennas, of unit norm
    power: Array  # summed over the antennas
    noise: Array  # at one antenna
    scatter: Array  # the mean of `distance` from the true signature


def distance(signatures: Array, other: Array) -> Array:
    """The squared sine of the angle between vectors of unit norm."""
    return 1 - np.abs(signatures @ other.conj()) ** 2


def scatter_of(snr: Array | float, looks: Array | float, size: int) -> Array:
    """Of a principal eigenvector, whose eigenvalue is 1 + `snr` times the noise."""
    snr = np.maximum(snr, 1e-3)
    return (size - 1) * (1 + snr) / (looks * snr**2)


def cell_sums(spectra: Array, frames: int) -> tuple[Array, Array, Array]:
    """The sums of x x^H, rows x bins x antennas x antennas; each row's number of frames; and how
    many of them count, which is fewer where the noise level p jumps: (sum p)^2 / sum p^2."""
    rows = np.split(spectra, range(frames, len(spectra), frames))
    sums = np.stack([row.transpose(1, 2, 0) @ row.transpose(1, 0, 2).conj() for row in rows])
    diagonal = np.einsum("...ii->...i", sums)
    diagonal += _DEPTH * diagonal.real.max(axis=(1, 2), keepdims=True) + 1e-15
    powers = np.sum(np.abs(spectra[:, :: spectra.shape[1] // 64]) ** 2, axis=2, dtype=float)
    levels, starts = np.median(powers, axis=1), range(0, len(spectra), frames)
    counts, total, squares = (
        np.add.reduceat(x, starts) for x in (1.0 * (levels > 0), levels, levels**2)
    )
    return sums, counts, total**2 / (squares + 1e-100)


def _is_coherent(sums: Array, looks: Array) -> Array:
    """In noise, each pair's -(looks - 1) ln(1 - |coherence|^2) is exponential."""
    first, second = np.triu_indices(sums.shape[-1], 1)
    powers = np.einsum("...ii->...i", sums).real + 1e-15
    shared = np.abs(sums[..., first, second]) ** 2 / (powers[..., first] * powers[..., second])
    evidence = -(looks - 1) * np.log1p(-np.minimum(shared, 0.9999)).sum(axis=-1)
    # The pairs are not quite independent, which lengthens the tail when looks are few.
    tail = 1 + 2 * (sums.shape[-1] - 2) ** 0.5 / np.maximum(looks, 1)
    is_sure = evidence > tail * special.gammainccinv(len(first), _FALSE_ALARM)
    return is_sure & (shared.mean(axis=-1) > _LEAST_COHERENCE**2)


def noise_gains(sums: Array, frames: Array) -> Array:
    """Each channel's noise amplitude, against the others'."""
    is_quiet = ~_is_coherent(sums, frames[:, None]) & (frames[:, None] > 0)
    if is_quiet.mean() > _QUIET_SHARE:
        powers = np.einsum("...ii->...i", sums)[is_quiet].real
    else:  # what the other channels cannot predict of each
        whole = sums.sum(axis=0, dtype=complex)
        whole += 1e-6 * whole * np.eye(sums.shape[-1])
        powers = 1 / np.einsum("...ii->...i", np.linalg.inv(whole)).real
    gains = np.sqrt(np.median(powers / powers.mean(axis=1, keepdims=True), axis=0))
    return np.maximum(gains, 1e-2).astype(np.float32)


def _plane_waves_in(bases: Array, waves: Array, wraps: bool) -> tuple[Array, Array]:
    """MUSIC on cells x antennas x K: the coordinates, cells x K x K, of the K plane waves that lie
    nearest to each subspace, and whether there were K."""
    count = bases.shape[2]
    parts = bases.conj().transpose(0, 2, 1) @ waves
    nearness = np.sum(np.abs(parts) ** 2, axis=1)
    tops = ndimage.maximum_filter1d(nearness, 3, mode="wrap" if wraps else "nearest")
    peaks = np.where(nearness == tops, nearness, 0)
    best = np.argsort(peaks, axis=1)[:, -count:]
    chosen = np.take_along_axis(parts, best[:, None], axis=2)
    chosen = chosen / (np.linalg.norm(chosen, axis=1, keepdims=True) + 1e-30)
    is_apart = np.linalg.svd(chosen, compute_uv=False)[:, -1] > 0.05
    return chosen, is_apart & np.take_along_axis(peaks, best, axis=1).all(axis=1)


def _resolve(covariances: Array, looks: Array, waves: Array, wraps: bool) -> list[Array]:
    """For each arrival: the index of its covariance, its signature, power, noise and scatter."""
    values, vectors = np.linalg.eigh(covariances)
    values, vectors = np.maximum(values[:, ::-1], 1e-7 * values[:, -1:]), vectors[:, :, ::-1]
    size, counts = values.shape[1], np.ones(len(values), int)
    for index in range(1, size - 1):
        chance = _FLOOR_MARGIN * (1 + ((size - index) ** 0.5 + 2) / looks**0.5) ** 2
        least = np.maximum(chance * values[:, index + 1 :].mean(axis=1), _CELL_DEPTH * values[:, 0])
        counts[values[:, index] > least] = index + 1
    found = []
    for count in range(counts.max(), 0, -1):
        which = np.flatnonzero(counts == count)
        for cells in np.array_split(which, 1 + len(which) * waves.size // _BATCH):
            mixing = np.ones((len(cells), 1, 1))
            if count > 1 and len(cells):
                mixing, is_resolved = _plane_waves_in(vectors[cells, :, :count], waves, wraps)
                counts[cells[~is_resolved]] -= 1
                cells, mixing = cells[is_resolved], mixing[is_resolved]
            if not len(cells):
                continue
            noise = values[cells, count:].mean(axis=1)
            unmixing = np.abs(np.linalg.inv(mixing)) ** 2
            powers = np.einsum("ckj,cj->ck", unmixing, values[cells, :count] - noise[:, None])
            snr = powers / (noise[:, None] * unmixing.sum(axis=2))
            signatures = vectors[cells, :, :count] @ mixing
            for k in range(count):
                scatter = scatter_of(snr[:, k], looks[cells], size)
                found.append((cells, signatures[:, :, k], powers[:, k], noise, scatter))
    return [np.concatenate(column) for column in zip(*found, strict=True)]


def _pooled(cells: Array, rows: int, bins: int) -> Array:
    if rows > 1:
        cells = np.stack([cells[at : at + rows].sum(axis=0) for at in range(0, len(cells), rows)])
    return cells.reshape(len(cells), -1, bins, *cells.shape[2:]).sum(axis=2) if bins > 1 else cells


def find_arrivals(
    sums: Array, frames: Array, counting: Array, waves: Array, wraps: bool
) -> Arrivals | None:
    """Empties `sums`, whose channels have equal noise. `waves` is antennas x angles, of unit norm,
    and `wraps` if the angles go full circle."""
    free = np.outer(frames, np.ones(sums.shape[1]))
    powers = np.einsum("...ii->...", sums).real.astype(float)
    squares = powers**2 / np.maximum(counting, 1)[:, None]
    # Just past a filter's edge a bin sees a sliver of the noise, which is as coherent as a tone.
    is_shaded = powers < _SHADE * np.maximum(np.roll(powers, 2, 1), np.roll(powers, -2, 1))
    sums[is_shaded], free[is_shaded] = 0, 0
    found = []
    for rows, bins in _POOLS:
        pooled, weight = _pooled(sums, rows, bins), _pooled(free, rows, bins)
        # At a filter's edge, or a change of gain, a few cells outweigh the rest of a pool.
        total, spread = (_pooled(each * (free > 0), rows, bins) for each in (powers, squares))
        looks = total**2 / (spread + 1e-100) * looks_in(bins) / bins
        hits = np.nonzero(_is_coherent(pooled, looks))
        if not len(hits[0]):
            continue
        covariances = pooled[hits] / weight[hits][:, None, None]
        hit, *figures = _resolve(covariances, looks[hits], waves, wraps)
        # An arrival in a pool is one in each of the pool's cells.
        arrival, down, across = np.indices((len(hit), rows, bins)).reshape(3, -1)
        row, column = hits[0][hit[arrival]] * rows + down, hits[1][hit[arrival]] * bins + across
        is_free = (row < len(free)) & (free[np.minimum(row, len(free) - 1), column] > 0)
        new = Arrivals(row[is_free], column[is_free], *(each[arrival[is_free]] for each in figures))
        found.append(new)
        taken, is_loud = np.zeros(free.shape, bool), new.power > _LOUD * new.noise
        taken[new.row[is_loud], new.column[is_loud]] = True
        taken = ndimage.maximum_filter(taken, (3, 5))
        taken[new.row, new.column] = True
        sums[taken], free[taken] = 0, 0
    return Arrivals(*map(np.concatenate, zip(*found, strict=True))) if found else None
