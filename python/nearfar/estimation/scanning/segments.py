# SPDX-License-Identifier: GPL-3.0-or-later
"""Gathers the arrivals of a block of frames into segments: one source, one band, no pause."""

from collections.abc import Iterator
from functools import cache
from typing import NamedTuple

import numpy as np

from ...deferred import fft, ndimage, special
from ...types import Array
from .arrivals import Arrivals, cell_sums, distance, find_arrivals, noise_gains, scatter_of
from .spectra import looks_in

SWITCH = 14.0  # the log-likelihood that a start or an end must gain
_SAME = 0.02  # signatures this near are one source's: 3 degrees on a line of four
_FARTHEST = 0.6  # and no scatter excuses more than this
_CORE, _SKIRT = 3e-3, 1e-2  # of the strongest cell: what sets the band, and what may hang on it
_OFF = 1e-2  # of its level, a source counts as off
_MOST_LEAK = 0.3  # of its level; what is louder is the source itself
_LEVEL_STEPS = 5  # the level and the times are each found from the other
_LOADING = 0.03  # of a source's power, so that its beam does not null the source itself
_CLICK = 2.0  # a step spreads 0.1 / d^2 of its power d bins away; this allows for its peaks
_IMAGE = 0.1  # an I/Q image is at least so much weaker than its source
_IMAGE_SHARE = 0.4  # and so much of it is that source's conjugate


class Segment(NamedTuple):
    first: int  # frames
    last: int
    low: int  # bins
    energy: Array  # over the noise, for each bin from `low`
    signature: Array
    scatter: float
    patience: float  # frames: a pause shorter than this could not be told
    sums: dict[int, tuple[Array, int, float]]  # by sources present: sum of x x^H, terms, looks


@cache
def _rare(size: int) -> float:
    return float(special.gammainccinv(size - 1, 1e-5)) / (size - 1)


def reach(scatter: Array | float, size: int) -> Array:
    """The distance within which signatures that scatter so much are taken for one."""
    return np.minimum(_SAME + _rare(size) * scatter, _FARTHEST)


def _runs(evidence: Array) -> list[tuple[int, int]]:
    """The likeliest spans of "on", by Viterbi's algorithm, from a log-likelihood ratio a frame."""
    lead, leads = 0.0, []
    for value in evidence.tolist():
        lead = min(max(lead, -SWITCH), SWITCH) + value
        leads.append(lead)
    states = [lead > 0]
    for lead in leads[-2::-1]:
        states.append(lead > (-SWITCH if states[-1] else SWITCH))
    edges = np.flatnonzero(np.diff([False, *states[::-1], False])).reshape(-1, 2)
    return [(start, stop) for start, stop in edges.tolist() if evidence[start:stop].sum() > SWITCH]


def _best_span(scores: Array) -> slice:
    totals = np.concatenate([[0], np.cumsum(scores)])
    stop = max(int(np.argmax(totals - np.minimum.accumulate(totals))), 1)
    return slice(int(np.argmin(totals[:stop])), stop)


def _sum_of_products(vectors: Array) -> Array:
    flat = vectors.reshape(-1, vectors.shape[-1]).astype(complex)
    return flat.T @ flat.conj()


class _Block:
    """Takes the strongest arrival that is left, with all that belong to it, until none is."""

    def __init__(self, spectra: Array, gains: Array, arrivals: Arrivals, cell_frames: int) -> None:
        self._spectra, self._gains, self._arrivals = spectra, gains, arrivals
        self._cell_frames = cell_frames
        frames, bins, self._size = spectra.shape
        self._shape = (-(-frames // cell_frames), bins)
        self._is_left = np.ones(len(arrivals.row), bool)
        self._is_blank = ~spectra[:, 0].any(axis=1)
        self._counts = np.zeros(self._shape, int)
        np.add.at(self._counts, (arrivals.row, arrivals.column), 1)
        self._clicks, self._cell_clicks = np.zeros((frames, bins)), np.zeros(self._shape)
        away = np.minimum(np.arange(bins), bins - np.arange(bins))
        self._click_shape = fft.rfft(_CLICK / (8 * _CLICK + away**2))

    def _painted(self, chosen: Array) -> Array:
        cells = np.zeros(self._shape, bool)
        cells[self._arrivals.row[chosen], self._arrivals.column[chosen]] = True
        return cells

    def _joined(self, chosen: Array, seeds: Array, across_rows: bool) -> Array:
        """Those of `chosen` that touch the `seeds`, or nearly."""
        cells = ndimage.maximum_filter(self._painted(chosen | seeds), (1 + across_rows, 3))
        links = [[across_rows] * 3, [True] * 3, [across_rows] * 3]
        labels = ndimage.label(cells, links)[0][self._arrivals.row, self._arrivals.column]
        return chosen & np.isin(labels, labels[seeds])

    def _gather(self, seed: int) -> tuple[Array, Array, Array]:
        """The seed's core, the core's signature, and the arrivals that have such a signature."""
        arrivals = self._arrivals
        seeds = np.arange(len(arrivals.row)) == seed
        signature, scatter = arrivals.signature[seed], arrivals.scatter[seed]
        is_strong = self._is_left & (arrivals.power > _CORE * arrivals.power[seed])
        for _ in range(2):
            misses = distance(arrivals.signature, signature)
            agrees = misses < reach(arrivals.scatter + scatter, self._size)
            core = self._joined(agrees & is_strong | seeds, seeds, True)
            weighted = arrivals.signature[core] / np.sqrt(arrivals.scatter[core, None] + _SAME / 10)
            signature = np.linalg.eigh(_sum_of_products(weighted))[1][:, -1]
            scatter = scatter / np.count_nonzero(core) ** 0.5
        is_like = misses < reach(3 * arrivals.scatter + _SAME / 2, self._size)
        is_faint = arrivals.power < _SKIRT * arrivals.power[seed]
        self._is_left &= ~(core | self._joined(is_like & is_faint, core, False))
        inside = [(at[core].min() <= at) & (at <= at[core].max()) for at in arrivals[:2]]
        is_stray = is_like & ~agrees & inside[0] & inside[1]
        self._is_left &= ~is_stray
        return core, signature, is_like

    def _is_image(self, beam: Array, noise: float, frames: slice, band: slice) -> bool:
        """An image at -f is the conjugate of its source at +f."""
        mirrored = self._spectra[frames, -np.arange(band.start, band.stop)] / self._gains
        source = mirrored @ np.linalg.eigh(_sum_of_products(mirrored))[1][:, -1].conj()
        own, other = np.vdot(beam, beam).real - noise * beam.size, np.vdot(source, source).real
        copied = abs(np.sum(beam * source)) ** 2 / max(other, 1e-30)
        chance = SWITCH / 2 * noise * beam.shape[1] / looks_in(beam.shape[1])
        return bool(own < _IMAGE * other and copied > max(_IMAGE_SHARE * own, chance))

    def _sums(self, frames: Array, band: slice, own: Array) -> dict[int, tuple[Array, int, float]]:
        rows = frames // self._cell_frames
        others = ndimage.maximum_filter1d(self._counts - own, 5, axis=1)  # with their skirts
        present = np.minimum(1 + others[rows, band], self._size - 1)
        width, sums = band.stop - band.start, {}
        for count in np.unique(present).tolist():
            vectors = self._spectra[frames, band][present == count]
            looks = len(vectors) * looks_in(width) / width
            sums[count] = (_sum_of_products(vectors), len(vectors), looks)
        return sums

    def _add_clicks(self, frames: slice, band: slice, powers: Array) -> None:
        spectrum = np.zeros(self._shape[1])
        spectrum[band] = powers
        spread = np.maximum(fft.irfft(fft.rfft(spectrum) * self._click_shape), 0)
        for edge in (frames.start, frames.stop):
            for frame in range(max(edge - 2, 0), min(edge + 2, len(self._clicks))):
                self._clicks[frame] += spread
                self._cell_clicks[frame // self._cell_frames] += spread / self._cell_frames

    def _leak(self, heard: Array, is_core: Array) -> Array:
        """What the beam still hears of others just before and after the core, where it matters."""
        leak, row = np.zeros(len(heard)), self._cell_frames
        most = _MOST_LEAK * max(heard[is_core].mean(), 0)
        for end in (np.s_[:], np.s_[::-1]):
            if not is_core[end][0]:
                leak[end][: 2 * row] = np.clip(np.median(heard[end][:row]), 0, most)
        return leak

    def _follow(self, core: Array, signature: Array, own: Array) -> Iterator[Segment]:
        """Points a beam at the source, and finds in which frames and bins that hears it."""
        rows, columns = self._arrivals.row[core], self._arrivals.column[core]
        first = max(int(rows.min()) - 1, 0) * self._cell_frames
        around = slice(first, (rows.max() + 2) * self._cell_frames)
        band = slice(max(columns.min() - 2, 0), min(columns.max() + 3, self._shape[1]))
        vectors = self._spectra[around, band] / self._gains
        floor = float(np.median(self._arrivals.noise[core]))
        # Whoever talks before or after is there but briefly, and must be nulled all the same.
        parts = (vectors, vectors[: self._cell_frames], vectors[-self._cell_frames :])
        covariance = sum(_sum_of_products(part) / part[..., 0].size for part in parts)
        # Cells were chosen for standing out, so their own floors are too low.
        floor = max(floor, float(np.linalg.eigvalsh(covariance)[0]) / len(parts))
        loading = floor + _LOADING * np.mean(self._arrivals.power[core])
        weights = np.linalg.solve(covariance + loading * np.eye(self._size), signature)
        weights /= np.vdot(signature, weights)
        beam, noise = vectors @ weights.conj(), floor * float(np.vdot(weights, weights).real)
        powers = np.abs(beam) ** 2
        heard, looks = powers.mean(axis=1), looks_in(beam.shape[1])
        clicks, is_blank = self._clicks[around, band].mean(axis=1), self._is_blank[around]
        is_on = np.isin((first + np.arange(len(heard))) // self._cell_frames, rows)
        others = clicks + self._leak(heard - noise - clicks, is_on)
        runs: list[tuple[int, int]] = []
        for _ in range(_LEVEL_STEPS):
            level = max(np.average(heard, weights=is_on / (noise + clicks)) - noise, noise / 10)
            off = max(noise, _OFF * level) + others
            evidence = looks * (heard * level / (off * (off + level)) - np.log1p(level / off))
            before, runs = runs, _runs(np.where(is_blank, -SWITCH, evidence))
            if runs in ([], before):
                break
            is_on[:] = False
            for start, stop in runs:
                is_on[start:stop] = True
        patience = 2 * SWITCH / (looks * (np.log1p(level / noise) - level / (level + noise)))
        for start, stop in runs:
            # The outer frames may hold the talker before or after, and some hold others' clicks.
            steady = np.arange(start, stop)[slice(1, -1) if stop - start > 4 else slice(None)]
            steady = steady[clicks[steady] <= max(noise, np.median(clicks[steady]))]
            excess = powers[steady].mean(axis=0) - noise
            span = _best_span(excess - min(noise, 0.4 * level))
            frames = slice(first + start, first + stop)
            bins = slice(band.start + span.start, band.start + span.stop)
            excess = np.maximum(excess[span], 1e-3 * noise)
            if self._is_image(beam[start:stop, span], noise, frames, bins):
                continue
            self._add_clicks(frames, bins, excess)
            snapshots = (stop - start) * looks_in(len(excess))
            # (R - noise) w is the signature of what the beam really hears.
            heard_sum = _sum_of_products(vectors[steady, span]) / (len(steady) * len(excess))
            measured = (heard_sum @ weights - floor * weights) * self._gains
            yield Segment(
                frames.start,
                frames.stop - 1,
                bins.start,
                excess * (stop - start) * np.mean(self._gains.astype(float) ** 2),
                measured / np.linalg.norm(measured),
                float(scatter_of(excess.mean() / noise, snapshots, self._size)),
                patience,
                self._sums(first + steady, bins, own),
            )

    def segments(self) -> Iterator[Segment]:
        while self._is_left.any():
            seed = int(np.argmax(np.where(self._is_left, self._arrivals.power, -1)))
            core, signature, is_like = self._gather(seed)
            yield from self._follow(core, signature, self._painted(is_like))
            # Its clicks would tie together whatever else comes from its direction.
            like = np.flatnonzero(is_like & self._is_left)
            clicks = self._cell_clicks[self._arrivals.row[like], self._arrivals.column[like]]
            self._is_left[like] = self._arrivals.power[like] > clicks


def find_segments(spectra: Array, cell_frames: int, waves: Array, wraps: bool) -> list[Segment]:
    """`spectra` is frames x bins x antennas, and `waves` antennas x angles."""
    # Single precision must hold fourth powers, whatever the recording's scale.
    scale = float(np.abs(spectra.view(np.float32)).max()) / 1e4
    if not scale:
        return []
    sums, frames, counting = cell_sums(spectra / scale, cell_frames)
    gains = noise_gains(sums, counting)
    sums /= np.outer(gains, gains)
    waves = waves / gains[:, None]
    waves = (waves / np.linalg.norm(waves, axis=0)).astype(np.complex64)
    arrivals = find_arrivals(sums, frames, counting, waves, wraps)
    if arrivals is None:
        return []
    return list(_Block(spectra, gains * scale, arrivals, cell_frames).segments())
