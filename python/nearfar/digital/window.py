# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples with their neighbours, and their short-time spectra.

Spectra are streams x frames x bins, and one value of them is a cell. They are scaled so that white
noise has the same power in a cell as in a sample.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..deferred import fft
from ..types import Array

# Neighbouring cells are correlated, since frames overlap and are tapered.
CELLS_PER_SNAPSHOT = 2.1
_SKIRT = 5  # bins either side, beyond which a Hann taper leaks less than -50 dB
_LOUD = 1 / 8  # of the loudest moment; with less, a source is taken to be off
_NARROW = 0.07  # of the sampled band; smooth filters can bridge a gap this wide
_MOST_BANDS = 32
_SNAPSHOTS_PER_DIMENSION = 11  # in a band, for its eigenvalues to mean something
_MOST_FRAMES = 256  # of a long window, which bounds the memory
_ALIGNMENT = 64


def aligned_rows(rows: int, length: int) -> Array:
    """Uninitialised complex64, with each row starting on a cache line."""
    stride = -(-length * 8 // _ALIGNMENT) * _ALIGNMENT
    memory = np.empty(rows * stride + _ALIGNMENT, np.uint8)
    first = -memory.ctypes.data % _ALIGNMENT
    return memory[first : first + rows * stride].view(np.complex64).reshape(rows, -1)[:, :length]


class Framing:
    """How windows are cut into frames, and which bins are learned from."""

    def __init__(self, window: int, reach: int) -> None:
        # A frame must be a few times as long as the filters, to resolve their response.
        bins = 1 << int(np.log2(min(max(11 * reach, 128), window // 2)))
        self.window, self.bins, self.hop, self.reach = window, bins, bins // 2, reach
        taper = np.hanning(bins + 1)[:-1]
        self.taper = (taper / np.linalg.norm(taper)).astype(np.float32)
        self.frequencies = np.fft.fftfreq(bins, 1.0)
        self.mirrored = -np.arange(bins) % bins
        away = round(_NARROW * bins)
        self.beside = (np.arange(bins) + np.c_[[-away, away]]) % bins
        self.is_outside = np.zeros(bins, bool)  # of the band that the samples were filtered to
        self.width = 1.0  # of that band, whose noise levels are measured against
        self.keep(None)

    @property
    def lead(self) -> int:
        """Samples needed before a window: its first frame is centred on its first sample."""
        return self.hop + self.reach

    def keep(self, band: tuple[float, float] | None) -> None:
        """`band` is in cycles per sample. What the taper spreads it over is kept too."""
        self.is_kept, self.keeps = np.zeros(self.bins, bool), bool(band)
        if band:
            distance = np.abs((self.frequencies - sum(band) / 2 + 0.5) % 1 - 0.5)
            self.is_kept = distance < (band[1] - band[0]) / 2 + _SKIRT / self.bins
        self.is_unused = self.is_kept | self.is_outside

    def confine(self, band: tuple[float, float]) -> None:
        """To the bins of a band, beside which a filter has left neither signals nor noise."""
        distance = np.abs(self.frequencies - sum(band) / 2)
        self.is_outside = distance > max((band[1] - band[0]) / 2, distance.min())
        self.width = band[1] - band[0]
        self.is_unused = self.is_kept | self.is_outside


class PaddedStretch(NamedTuple):
    """`padded` holds `lead` samples before the stretch, and `reach` after it. Samples outside
    `whole` lack a neighbour within reach, and are not learned from."""

    padded: Array
    lead: int
    reach: int
    whole: range

    @property
    def length(self) -> int:
        return self.padded.shape[1] - self.lead - self.reach

    @property
    def samples(self) -> Array:
        return self.padded[:, self.lead : self.lead + self.length]

    def with_neighbours(self, start: int, stop: int) -> Ports:
        return Ports(self.padded[:, self.lead + start - self.reach : self.lead + stop + self.reach])

    def part(self, start: int, length: int) -> "PaddedStretch":
        length = min(length, self.length - start)
        whole = range(
            max(self.whole.start - start, self.reach - self.lead),
            min(self.whole.stop - start, length),
        )
        padded = self.padded[:, start : start + self.lead + length + self.reach]
        return PaddedStretch(padded, self.lead, self.reach, whole)

    def cut_at(self, gap: int) -> "PaddedStretch":
        """Samples are missing before `gap`. Of its two sides, the longer stays whole."""
        start, stop = self.whole.start, self.whole.stop
        sides = range(start, min(stop, gap - self.reach)), range(max(start, gap + self.reach), stop)
        return self._replace(whole=max(sides, key=len) or range(0))


class Spectra(NamedTuple):
    cells: Array
    means: Array  # of each stream, which the cells are without unless a constant is a signal
    whole: Array  # the cells with the kept band


class Window:
    """The frames of one window. `times` are their centres, in windows from its own."""

    def __init__(self, stretch: PaddedStretch, framing: Framing, keeps_mean: bool = False) -> None:
        self.stretch, self.framing, self.keeps_mean = stretch, framing, keeps_mean
        frames = min((len(stretch.whole) - framing.bins) // framing.hop + 1, _MOST_FRAMES)
        stop = stretch.whole.stop
        self.span = range(stop - (frames + 1) * framing.hop, stop) if frames > 0 else range(0)
        centres = self.span.start + framing.hop * (1 + np.arange(max(frames, 0)))
        self.times = (centres / framing.window - 0.5).astype(np.float32)

    @property
    def samples(self) -> Array:
        lead = self.stretch.lead
        return self.stretch.padded[:, lead + self.span.start : lead + self.span.stop]

    def spectra(self, streams: Array) -> Spectra:
        """Of streams over `span`. The kept band is left empty."""
        framing, means = self.framing, streams.sum(axis=1) / np.float32(streams.shape[1])
        if framing.keeps:  # a plain mean would leak a strong station to 0 Hz
            taper = np.hanning(streams.shape[1]).astype(np.float32)
            means = streams @ taper / taper.sum()
        taken = means * (not self.keeps_mean)
        frames = _kernels.cut_frames(Ports(streams), framing.hop, framing.taper, taken)
        whole = fft.fft(frames, overwrite_x=True)
        return Spectra(whole * ~framing.is_kept if framing.keeps else whole, means, whole)

    @cached_property
    def inputs(self) -> Spectra:
        return self.spectra(self.samples)


def mix(matrix: Array, cells: Array) -> Array:
    mixed = matrix.astype(np.complex64) @ cells.reshape(len(cells), -1)
    return mixed.reshape(len(matrix), *cells.shape[1:])


def frame_powers(cells: Array) -> Array:
    """Streams x frames: the mean over the bins."""
    rails = cells.view(np.float32)
    return np.einsum("sfb,sfb->sf", rails, rails) / cells.shape[2]


def _loudest(powers: Array, is_peaked: bool) -> Array:
    """The moments in which a source is on. A peak is told from the rest a third of the way up."""
    usual = np.sort(powers)[len(powers) // 2] * is_peaked
    return powers >= max(_LOUD * powers.max(), usual + is_peaked * (powers.max() - usual) / 3)


def _is_peaked(cells: Array, powers: Array) -> bool:
    """Whether the loudest frame stands out by more than a steady signal of this bandwidth would."""
    spectrum = (np.abs(cells[:, powers.argmax()]) ** 2).sum(axis=0, dtype=float)
    snapshots = spectrum.sum() ** 2 / (spectrum @ spectrum + 1e-300)
    return bool(
        powers.max() > np.sort(powers)[len(powers) // 2] * (1.3 + 5 / (snapshots + 1e-9) ** 0.5)
    )


def loudest_frames(cells: Array) -> Array:
    powers = frame_powers(cells).sum(axis=0)
    return _loudest(powers, _is_peaked(cells, powers))


def power_while_on(cells: Array) -> float:
    """Of one stream, frames x bins. A pulse fills only part of a frame, so the frames are added up
    again, as Hann tapers at half overlap allow, and measured in short blocks."""
    powers = frame_powers(cells[None])[0]
    if not _is_peaked(cells[None], powers):
        return float(powers[_loudest(powers, False)].mean())
    hop = cells.shape[1] // 2
    halves = fft.ifft(cells).reshape(len(cells), 2, hop) * np.sqrt(0.75 * hop)
    samples = np.zeros((len(cells) + 1, hop), np.complex64)
    samples[:-1] += halves[:, 0]
    samples[1:] += halves[:, 1]
    blocks = (np.abs(samples.reshape(-1, _kernels.POWER_BLOCK)) ** 2).mean(axis=1)
    return float(blocks[_loudest(blocks, True)].mean())


def covariance(cells: Array) -> Array:
    return _kernels.covariance(Ports(np.ascontiguousarray(cells).reshape(len(cells), -1)))


def band_covariances(cells: Array, channels: int) -> tuple[Array, float]:
    """Bands x streams x streams, and the snapshots in each. `channels` sets the bands' number."""
    streams, frames, bins = cells.shape
    snapshots = frames * bins / CELLS_PER_SNAPSHOT
    bands = min(max(snapshots / (_SNAPSHOTS_PER_DIMENSION * channels), 1), _MOST_BANDS, bins // 4)
    bands = 1 << int(np.log2(bands))
    grouped = cells.reshape(streams, frames, bands, -1).transpose(2, 0, 1, 3)
    rows = grouped.astype(complex, order="C").reshape(bands, streams, -1)
    return rows @ rows.conj().swapaxes(1, 2) / rows.shape[2], snapshots / bands
