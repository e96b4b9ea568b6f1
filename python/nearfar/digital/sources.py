# SPDX-License-Identifier: GPL-3.0-or-later
"""The sources that are being removed, one by one: their levels, bands and times.

The references are mixes of the sources. They are separated by iterative projection (Ono, "Stable
and fast update rules for independent vector analysis", WASPAA 2011), which tells sources apart by
when and where in the band they are loud. With the covariances C of tiles of cells, and the
unmixing matrix W whose rows are w_k^H:

    V_k = mean of C / (w_k^H C w_k)        w_k = (W V_k)^-1 e_k

Two steady noises of one bandwidth cannot be told apart, and come out as mixes of each other.
"""

from dataclasses import dataclass, field

import numpy as np

from .. import _kernels
from ..types import Array
from .model import SourceModel
from .weights import Monitors
from .window import Spectra, frame_powers, mix, power_while_on

ON = 0.1  # a source is on while it has this share of its level
LONG_HOLD = 1_000_000  # samples
_FIRST_SILENCE = 6  # windows; a source that comes back is found again within its first window
_RETURNS = 8  # after so many, it is waited for twice as long as it has ever stayed away
_HOLD_PER_WINDOW = 64  # windows of hold that each window on earns, so that a click earns little
_MEMORY = 32  # measurements, of a level and of the separation
_SILENT = 1e-3  # of a source's power; it bounds the weight of a tile
_TILE_FRAMES, _TILE_BANDS = 2, 16


@dataclass
class OnTime:
    """Over a whole stream: the first and the last window in which a source was on."""

    first: float = np.inf
    last: float = -np.inf
    blocks: int = 0  # of _kernels.POWER_BLOCK samples

    def add(self, first: float, last: float, blocks: int) -> None:
        self.first, self.last = min(self.first, first), max(self.last, last)
        self.blocks += blocks


@dataclass
class Source:
    """Powers are summed over the channels. Times are in windows."""

    signature: Array  # of unit norm
    power: float  # in the frames in which it is on
    power_while_on: float  # more, if its pulses are shorter than a frame
    heard: int  # when it last was on
    spectrum: Array = field(default_factory=lambda: np.zeros(1))
    measurements: int = 0
    windows_on: int = 1
    blocks_on: float = 0
    blocks: float = 0
    returns: int = 0
    longest_silence: int = 0
    on_time: OnTime = field(default_factory=OnTime)

    @property
    def share(self) -> float:
        return self.blocks_on / self.blocks if self.blocks else 1.0

    def earned_hold(self, window: int, hold_samples: int = LONG_HOLD) -> float:
        return min(hold_samples / window, _HOLD_PER_WINDOW * self.windows_on)

    def deadline(self, window: int, hold_samples: int | None) -> float:
        """When it loses its dimension, unless it is heard again."""
        if hold_samples is not None:
            return self.heard + self.earned_hold(window, hold_samples)
        patience = self.longest_silence * (1 + self.returns / _RETURNS) + _FIRST_SILENCE
        return self.heard + min(patience, LONG_HOLD / window)

    def hear(self, time: int) -> None:
        self._note_silences(np.array([time - self.heard - 1]))
        self.heard, self.measurements = time, min(self.measurements, 1)

    def _note_silences(self, lengths: Array) -> None:
        self.returns += np.count_nonzero(lengths > 0)
        self.longest_silence = max(self.longest_silence, int(lengths.max()))

    def count(self, blocks_on: Array, first: int, window: int) -> None:
        """`blocks_on` is the kernel's count for each window from `first` on."""
        kept = np.exp(-len(blocks_on) * window / LONG_HOLD)
        self.blocks = kept * self.blocks + len(blocks_on) * -(-window // _kernels.POWER_BLOCK)
        self.blocks_on = kept * self.blocks_on + int(blocks_on.sum())
        if len(on := first + blocks_on.nonzero()[0]):
            self._note_silences(np.diff(on, prepend=self.heard) - 1)
            self.heard, self.windows_on = int(on[-1]), self.windows_on + len(on)
            self.on_time.add(int(on[0]), self.heard, int(blocks_on.sum()))

    def measure(self, cells: Array, powers: Array) -> None:
        """From its own cells, frames x bins, and those frames' powers."""
        is_on = powers > max(ON * self.power * bool(self.measurements), powers.max() / 8)
        if is_on.any():
            self.measurements += 1
            # The first count for less, since the sources were not yet well separated.
            share = 2 / (min(self.measurements, _MEMORY) + 1)
            self.power += share * (float(powers[is_on].mean()) - self.power)
            self.power_while_on += share * (power_while_on(cells) - self.power_while_on)
            spectrum = (np.abs(cells[is_on]) ** 2).mean(axis=0)
            self.spectrum = self.spectrum + share * (spectrum - self.spectrum)


class Sources:
    """One for each of a model's references. Those of reference channels come first."""

    def __init__(self, model: SourceModel, sources: list[Source]) -> None:
        self._model, self.all = model, sources
        count, fixed = len(sources), model.fixed
        self._unmixing = np.eye(count, dtype=complex)
        if model.count:
            signatures = np.array([source.signature for source in self.free]).T
            self._unmixing[fixed:, fixed:] = np.linalg.pinv(model.beams[fixed:] @ signatures)
        self._weighted = np.zeros((model.count,) * 3, complex)
        self._means = np.zeros(count, complex)

    @property
    def free(self) -> list[Source]:
        return self.all[self._model.fixed :]

    def monitors(self, least: float) -> Monitors:
        """A source that has fallen under the power `least` is off."""
        rows = np.column_stack([self._unmixing, -self._unmixing @ self._means])
        return Monitors(rows, np.array([max(ON * source.power, least) for source in self.all]))

    def measure(self, references: Spectra, keeps_mean: bool) -> None:
        model, fixed = self._model, self._model.fixed
        self._means = references.means * (not keeps_mean)
        if model.count > 1:
            self._separate(references.cells[fixed:])
        if model.count:
            unmixing = self._unmixing[fixed:, fixed:]
            signatures = model.free_signatures @ np.linalg.inv(unmixing)
            sizes = np.linalg.norm(signatures, axis=0)
            unmixing *= sizes[:, None]
            for source, signature in zip(self.free, (signatures / sizes).T, strict=True):
                source.signature = signature
        cells = mix(self._unmixing, references.cells)
        for source, own, powers in zip(self.all, cells, frame_powers(cells), strict=True):
            source.measure(own, powers)

    def _separate(self, cells: Array) -> None:
        count, frames, bins = cells.shape
        frames -= frames % _TILE_FRAMES
        if not frames:
            return
        tiles = cells[:, :frames].reshape(count, -1, _TILE_FRAMES, _TILE_BANDS, bins // _TILE_BANDS)
        tiles = tiles.transpose(1, 3, 0, 2, 4).astype(complex, order="C")
        tiles = tiles.reshape(-1, count, _TILE_FRAMES * bins // _TILE_BANDS)
        covariances = (tiles @ tiles.conj().swapaxes(1, 2)).reshape(len(tiles), -1)
        unmixing = self._unmixing[self._model.fixed :, self._model.fixed :]
        outer = (unmixing[:, :, None] * unmixing.conj()[:, None]).reshape(count, -1)
        powers = tiles.shape[2] * np.array([[source.power] for source in self.free])
        # A quieter tile may hold only a wanted signal, which is not to be nulled here.
        is_loud = covariances[:, :: count + 1].real.sum(axis=1) > ON * powers.min()
        weights = is_loud / ((outer @ covariances.T).real + _SILENT * powers)
        weighted = weights @ covariances
        self._weighted *= 1 - 1 / _MEMORY
        self._weighted += weighted.reshape(count, count, count)
        # Loading with the sources as they are now known holds the rows while one is silent.
        mixing = np.linalg.inv(unmixing)
        known = len(tiles) * (mixing * powers.T) @ mixing.conj().T
        for k, covariance in enumerate(self._weighted):
            loaded = covariance + known / powers[k]
            row = np.linalg.solve(unmixing @ loaded, np.eye(count)[k]).conj()
            unmixing[k] = row / np.linalg.norm(row)
