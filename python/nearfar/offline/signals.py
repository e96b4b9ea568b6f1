# SPDX-License-Identifier: GPL-3.0-or-later
"""The signals that a canceller has left, from a few dozen windows of its output.

The mean spectrum is cut into its occupied bands. In each band of each window, every eigenvalue
over the noise is a component. Components of like level or direction then make one signal. So a
signal that fades, or that a new null moves, is still one.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..deferred import fft
from ..digital.remainder import whitener
from ..digital.status import Heard, occupied_band
from ..digital.window import CELLS_PER_SNAPSHOT, band_covariances, covariance, mix, power_while_on
from ..estimation.band_limit import Band
from ..estimation.noise_floor import BandNoise, channel_gains, noise_in_bands
from ..estimation.residue import Observation
from ..estimation.single_source import largest_coherence
from ..estimation.subspace import eigenpairs
from ..types import Array

_MOST_BINS, _FEWEST_BINS = 256, 16
_NOISE_SNAPSHOTS = 32  # that are measured
_QUIET = 0.2  # share of the windows, or of the bands, that is taken to be quiet
_UNRELATED = 0.3  # coherence of two channels in a band that holds only their noise
_EDGE = 10.0  # fall of the noise at the band's edges, which may be where wide signals end
_SHOWS = 2.0  # a signal's power in its band and direction, over the noise; less may be uneven noise
_SURE = 5.0  # standard deviations
_BURST = 10.0  # of a window's power over that of most; it would join all the bands into one
_MOST_BANDS, _LEAST_GAP = 12, 4  # the gap between two is in bins
_ALIKE = 0.1  # in level
_SAME_DIRECTION = 0.9
_RARE = 0.25  # of another signal's windows, as the edges of its bursts or its fades are
_COHERENT = 0.6  # share of a component that a source explains; chance gives under half
_NULLED = 0.5  # a louder component is no leak of that source
_THERE = 0.03  # of a source's power or density, if it is present in a component's bins
_FLAT_BINS = 4  # over which one gain relates two streams
_NOTABLE_DC = 0.1  # of the noise


class Snapshot(NamedTuple):
    window: Observation
    start: int
    stop: int
    power: float
    is_regular: bool  # or else kept for its loudness, and no sample of how often that happens


class Signal(NamedTuple):
    heard: Heard
    start: int  # the samples between which it was seen
    stop: int
    is_leak: bool = False  # it is part of a source that is removed
    is_coherent: bool = False  # and then what a null has left of it, not what passed before one
    loss: float = 1.0  # what a null beside its direction costs it
    aside: Band | None = None  # of a weaker signal that was removed with it
    direction: Array | None = None  # over the channels, after the nulls

    @property
    def level(self) -> float:
        return self.heard.level


class _Cells(NamedTuple):
    """Of one snapshot, streams x frames x bins. The noise of `left` is white."""

    left: Array
    axes: Array  # from `left` back to the antennas
    inputs: Array
    sources: Array


@dataclass
class _Component:
    snapshot: int
    bins: tuple[int, int]
    power: float  # while it is on, summed over the antennas
    share: float  # of the window
    spectrum: Array
    direction: Array
    has_direction: bool  # with one dimension left, everything has the same
    is_leak: bool
    is_coherent: bool
    loss: float | None  # known only where the source beside it is silent


def _cells(streams: Array, bins: int, is_decimated: bool) -> Array:
    """Without the mean, and from the lowest frequency up, where a decimated stream's begin."""
    if bins < _FEWEST_BINS or not len(streams):
        return streams.astype(np.complex64)[..., None]
    taper = np.hanning(bins + 1)[:-1]
    taper = (taper / np.linalg.norm(taper)).astype(np.float32)
    streams = np.ascontiguousarray(streams, np.complex64)
    weights = np.hanning(streams.shape[1]).astype(np.float32)  # or a loud signal would leak to 0 Hz
    means = streams @ weights / weights.sum()
    frames = _kernels.cut_frames(_kernels.Ports(streams), bins // 2, taper, means)
    cells = fft.fft(frames, overwrite_x=True)
    return cells if is_decimated else np.fft.fftshift(cells, axes=2)


def _spectrum(cells: Array) -> Array:
    rails = np.ascontiguousarray(cells).view(np.float32).reshape(-1, 2 * cells.shape[2])
    squares = np.einsum("fb,fb->b", rails, rails).astype(float)
    return (squares[::2] + squares[1::2]) / cells.shape[1]


def _band_noise(cells: Array, antennas: int) -> BandNoise:
    covariances, snapshots = band_covariances(cells, antennas)
    return noise_in_bands(np.linalg.eigvalsh(covariances), snapshots)


def _explained(own: Array, others: Array) -> float:
    """The share of one stream's cells that is a faint copy of the others."""
    own, others = (
        each.reshape(*each.shape[:2], -1, _FLAT_BINS).swapaxes(1, 2) for each in (own, others)
    )
    own, others = (each.reshape(*each.shape[:2], -1).astype(complex) for each in (own, others))
    if 2 * len(others) > others.shape[2]:
        return 0.0
    return 1 - _kernels.unexplained(own, others, _NULLED, False)[1]


def _density(spectrum: Array, weights: Array) -> float:
    return float(spectrum @ weights / (weights.sum() + 1e-300))


def runs_of(is_used: Array) -> list[tuple[int, int]]:
    """The ranges of bins that are in use, across slight gaps."""
    used = np.flatnonzero(is_used)
    runs = np.split(used, np.flatnonzero(np.diff(used) > _LEAST_GAP) + 1)
    return [(int(run[0]), int(run[-1]) + 1) for run in runs if len(run)]


def _overlap(first: Heard, second: Heard) -> bool:
    """Whether they share a third of the band that they span."""
    lows, highs = zip(first.band, second.band, strict=True)
    return 3 * (min(highs) - max(lows)) > max(highs) - min(lows)


class Remains:
    """With a band, the windows are decimated to it. `noise` is an antenna's, in that band."""

    def __init__(self, snapshots: list[Snapshot], band: Band | None) -> None:
        longest = max(each.window.inputs.shape[1] for each in snapshots)
        self._snapshots = [each for each in snapshots if 2 * each.window.inputs.shape[1] > longest]
        self._length = min(each.window.inputs.shape[1] for each in self._snapshots)
        self._is_regular = np.array([each.is_regular for each in self._snapshots])
        self._is_regular |= not self._is_regular.any()
        self._low, high = band or (-0.5, 0.5)
        self.width, self._antennas = high - self._low, len(snapshots[0].window.inputs)
        self._bins = min(1 << int(np.log2(max(self._length // 4, 1))), _MOST_BINS)
        self._is_decimated = band is not None
        inputs = [self._cells_of(each.window.inputs) for each in self._snapshots]
        gains = self._channel_gains(inputs)
        pairs = zip(self._snapshots, inputs, strict=True)
        self._cells = [self._whitened(each.window, cells, gains) for each, cells in pairs]
        self.noise, self.is_noise_certain = self._noise()
        matrices = [each.window.matrix for each in self._snapshots]
        row_gains = [np.mean(np.abs(each) ** 2 @ gains**2) for each in matrices]
        self.row_noise = self.noise * float(np.median(row_gains))

    def _cells_of(self, streams: Array) -> Array:
        return _cells(streams[:, : self._length], self._bins, self._is_decimated)

    def _channel_gains(self, inputs: list[Array]) -> Array:
        """The amplitude of each channel's noise, so that a noisier one is not taken for a signal.
        It shows in the bands that no two channels share."""
        gains = np.zeros(self._antennas)
        is_live = np.any([each.window.matrix.any(axis=0) for each in self._snapshots], axis=0)
        cells = np.concatenate(inputs[:: -(-len(inputs) // _NOISE_SNAPSHOTS)], axis=1)
        if not (is_live := is_live & cells.any(axis=(1, 2))).any():
            return gains
        gains[is_live] = channel_gains(covariance(cells := cells[is_live]))
        if self._bins >= _FEWEST_BINS:
            covariances = band_covariances(cells, self._antennas)[0]
            shared = [largest_coherence(each) for each in covariances]
            if len(quiet := covariances[np.less(shared, _UNRELATED)]):
                powers = np.einsum("bii->bi", quiet).real + 1e-300
                gains[is_live] = np.median(powers / powers.mean(axis=1)[:, None], axis=0) ** 0.5
        return gains

    def _whitened(self, window: Observation, inputs: Array, gains: Array) -> _Cells:
        white = whitener(window.matrix * gains)
        left = self._cells_of(white.astype(np.complex64) @ window.rows)
        is_antenna = window.matrix.any(axis=0) & (gains > 0)
        heard = inputs[is_antenna] / gains[is_antenna, None, None].astype(np.float32)
        sources = self._cells_of(window.references)
        return _Cells(left, (white @ window.matrix).conj().T, heard, sources)

    def _noise(self) -> tuple[float, bool]:
        """And whether it is certainly noise. If not, the quietest windows bound it."""
        found = []
        for cells in self._cells[:: -(-len(self._cells) // _NOISE_SNAPSHOTS)]:
            if not cells.left.any():
                continue
            if self._bins < _FEWEST_BINS:  # too short for a spectrum
                found.append((float(eigenpairs(covariance(cells.left))[0][-1]), False))
                continue
            before, after = (_band_noise(x, self._antennas) for x in (cells.inputs, cells.left))
            bands = before.bounded_by(after)
            power, is_certain = bands.in_pass_band().overall()
            # In two dimensions, two wide signals of one level look like filtered noise.
            is_flat = len(cells.inputs) > 2 or _EDGE * bands.powers.min() > power
            is_certain |= bool((bands.is_certain & (bands.powers < _SHOWS * power)).any())
            found.append((power, is_certain and is_flat))
        if not found:
            return 1e-300, False
        powers, are_certain = np.transpose(sorted(found))
        certain = powers[are_certain > 0]
        if len(certain) >= _QUIET * len(powers):  # if the gain steps, the louder noise is no signal
            usual = certain[int(len(certain) * (1 - _QUIET))]
            return float(np.median(certain[_SHOWS * certain >= usual])), True
        return float(np.median(powers[powers <= _SHOWS * powers[len(powers) // 16]])), False

    def constants(self) -> tuple[float, float]:
        """The power per antenna of a steady mean, before and after, over the noise in the whole
        sample rate; or 0 if it is slight."""
        if self._is_decimated:
            return 0.0, 0.0
        windows = [each.window for each in self._snapshots]
        powers = []
        for streams in zip(*(each[:2] for each in windows), strict=True):
            means = [each.mean(axis=1, dtype=complex) for each in streams]
            # Each with the next, so that what turns or is random cancels.
            pairs = pairwise(means)
            products = [np.vdot(a, b).real / len(a) for a, b in pairs if len(a) == len(b)]
            scatter = np.std(products or [0]) / np.sqrt(len(products) or 1)
            is_steady = len(products) > 2 and np.mean(products) > _SURE * scatter
            powers.append(np.mean(products) / self.noise if is_steady else 0.0)
        before, after = powers[0], powers[1] / self._antennas
        return before * (before > _NOTABLE_DC), after * (after > _NOTABLE_DC)

    def _bands(self, indices: Array) -> list[tuple[int, int]]:
        """The bins in which these snapshots hold more than noise, as the strongest few ranges."""
        lefts = [self._cells[index].left for index in indices]
        excess = np.array([_spectrum(left) / self.noise - len(left) for left in lefts])
        deviation = np.sqrt(max(map(len, lefts)) / lefts[0].shape[1])
        mean = excess.mean(axis=0)
        is_used = mean > max(_SHOWS - 1, _SURE * deviation * (len(lefts) ** -0.5 + 1 / len(lefts)))
        return sorted(runs_of(is_used), key=lambda run: -mean[slice(*run)].sum())[:_MOST_BANDS]

    def _components(
        self, index: int, bins: tuple[int, int], removed: Sequence[tuple[Array, float]]
    ) -> Iterator[_Component]:
        cells, inside = self._cells[index], np.zeros(self._bins, np.float32)
        inside[slice(*bins)] = 1
        values, vectors = eigenpairs(covariance(cells.left[..., slice(*bins)]))
        snapshots = cells.left.shape[1] * max(inside.sum() / CELLS_PER_SNAPSHOT, 1)
        chance = max(_SHOWS, (1 + np.sqrt((len(values) + 2) / snapshots)) ** 2)
        count = np.count_nonzero(values > chance * self.noise)
        if not count:
            return
        streams = mix(vectors[:, :count].conj().T, cells.left) * inside
        for rank, own in enumerate(streams):
            spectrum = _spectrum(own[None])
            excess, power = np.maximum(spectrum - self.noise, 0), float(spectrum.mean())
            signal = 1 - self.noise / values[rank]
            if rank and self._is_copy(own, excess, signal, streams[:rank]):
                continue  # an echo or a delay of a louder one
            peak = power_while_on(own) if self._bins >= 2 * _kernels.POWER_BLOCK else power
            share = power / peak if peak > power > 0 else 1.0
            power *= signal / share
            direction, loss = cells.axes @ vectors[:, rank], None
            direction /= np.linalg.norm(direction)
            is_leak = any(
                abs(np.vdot(signature, direction)) ** 2 > _SAME_DIRECTION and power > _THERE * level
                for signature, level in removed
            )
            is_coherent = bool(len(cells.sources)) and self._is_copy(
                own, excess, signal, cells.sources
            )
            is_leak |= is_coherent
            is_dc = abs(excess.argmax() - self._bins // 2) <= 1  # whose removal is no null's doing
            if len(cells.left) < len(cells.inputs) and not (is_leak or is_dc):
                loss = self._loss(own, excess, signal, cells)
            has_direction = len(cells.left) > 1
            yield _Component(
                index,
                bins,
                power,
                share,
                excess,
                direction,
                has_direction,
                is_leak,
                is_coherent,
                loss,
            )

    def _is_copy(self, own: Array, excess: Array, signal: float, sources: Array) -> bool:
        """Whether the sources explain a component, and are themselves present in its bins."""
        spectrum = _spectrum(sources)
        is_dense = _density(spectrum, excess) > _THERE * _density(spectrum, spectrum)
        is_loud = spectrum[excess > _ALIKE * excess.max()].sum() > _THERE * spectrum.sum()
        return (is_dense or is_loud) and _explained(own[None], sources) > _COHERENT * signal

    def _loss(self, own: Array, excess: Array, signal: float, cells: _Cells) -> float | None:
        """Its power before the nulls over that after, if nothing else is in its bins."""
        # Scaled to the noise, since the sums below are in single precision.
        weights = np.sqrt(excess / (excess.max() + 1e-300) / self.noise).astype(np.float32)
        own, inputs = (own * weights).ravel(), (cells.inputs * weights).reshape(-1, own.size)
        energy, shared = (
            float(np.vdot(own, own).real),
            np.abs(inputs @ own.conj(), dtype=float) ** 2,
        )
        is_alone = shared.sum() > _COHERENT * signal * energy * float(np.vdot(inputs, inputs).real)
        return float(shared.sum()) / (signal * energy) ** 2 if is_alone else None

    def _signal(self, parts: list[_Component]) -> Signal:
        powers, shares = np.zeros((2, len(self._snapshots)))
        for part in parts:
            powers[part.snapshot] += part.power
            shares[part.snapshot] = max(shares[part.snapshot], part.share)
        spectrum = np.fft.ifftshift(np.sum([part.spectrum for part in parts], axis=0))
        # A narrow signal's direction also holds a little of any wide one.
        edges = occupied_band(spectrum, _THERE * _density(spectrum, spectrum) / _SHOWS)
        low, high = (self._low + (edge + 0.5) * self.width for edge in edges)
        is_on = powers > _ALIKE * np.median(powers[powers > 0])
        level = float(powers[is_on].mean()) / self._antennas / self.noise
        heard = Heard(level, (low, high), float((shares * is_on)[self._is_regular].mean()), False)
        first, last = (self._snapshots[index] for index in np.flatnonzero(is_on)[[0, -1]])
        loss = np.median([part.loss for part in parts if part.loss] or [1])
        return Signal(
            heard,
            first.start,
            last.stop,
            bool(parts[0].is_leak),
            parts[0].is_coherent,
            float(loss),
            None,
            parts[0].direction,
        )

    def _are_one(self, known: list[_Component], new: list[_Component]) -> bool:
        first, second = known[0], new[0]
        if first.is_leak or second.is_leak:
            return first.is_leak == second.is_leak
        is_aligned = abs(np.vdot(first.direction, second.direction)) ** 2 > _SAME_DIRECTION
        if first.has_direction and is_aligned:
            return True
        # A hopper, in turn in one band and in another.
        takes_turns = not {part.snapshot for part in known} & {part.snapshot for part in new}
        return bool(is_aligned and takes_turns and 2 * second.power > first.power)

    def signals(self, removed: Sequence[tuple[Array, float]]) -> list[Signal]:
        """The loudest first. `removed` has the signature and the power of each known source."""
        if self._bins < _FEWEST_BINS:
            return []
        powers = np.array([each.power for each in self._snapshots])
        is_burst = powers > _BURST * np.quantile(powers[self._is_regular], 1 - _QUIET)
        is_live = np.array([bool(each.left.any()) for each in self._cells])
        parts = [
            part
            for indices in map(np.flatnonzero, (is_live & ~is_burst, is_live & is_burst))
            for bins in (self._bands(indices) if len(indices) else ())
            for index in indices.tolist()
            for part in self._components(index, bins, removed)
        ]
        parts = sorted((part for part in parts if part.power > 0), key=lambda part: -part.power)
        groups: list[list[_Component]] = []
        while parts:
            seed, taken, rest = parts[0], {}, []
            for part in parts:
                is_alike = (part.bins, part.is_leak) == (seed.bins, seed.is_leak)
                if is_alike and part.power > _ALIKE * seed.power and part.snapshot not in taken:
                    taken[part.snapshot] = part
                else:
                    rest.append(part)
            parts, new = rest, list(taken.values())
            if known := next((each for each in groups if self._are_one(each, new)), None):
                known += new
            else:
                groups.append(new)
        found = [(self._signal(group), len(group)) for group in groups]
        return [
            signal
            for signal, seen in found
            if not any(
                seen < _RARE * often
                and _RARE * signal.level < other.level
                and _overlap(signal.heard, other.heard)
                for other, often in found
            )
        ]
