# SPDX-License-Identifier: GPL-3.0-or-later
"""Frames of pilots followed by data."""

import hashlib
import math

import numpy as np

from .. import checks
from ..errors import NearfarError
from ..randomness import frame_levels
from ..types import Array
from .modulation import modulation_named


def known_bytes(label: str, count: int) -> Array:
    """Pseudo-random bytes that both ends of a link agree on, whatever their NumPy version."""
    return np.frombuffer(hashlib.shake_128(f"nearfar {label}".encode()).digest(count), np.uint8)


def pilot_symbols(family: str, streams: int, count: int) -> Array:
    """streams x count: pseudo-random, orthogonal, and of unit mean power."""
    phases = np.array([known_bytes(f"{family} pilots {m}", count) for m in range(streams)])
    left, _, right = np.linalg.svd(np.exp(2j * np.pi * phases / 256), full_matrices=False)
    return np.ascontiguousarray(np.sqrt(count) * left @ right, np.complex64)


class FrameFormat:
    """`family` is "it" or "swipt": each has its own pilots and its own test data."""

    def __init__(
        self, streams: int, modulation: str, frame_length: int, pilots: int, family: str = "it"
    ) -> None:
        self.streams = checks.integer("streams", streams, 1, checks.MAX_STREAMS)
        self.modulation = modulation_named(modulation)
        self.length = checks.integer("frame_length", frame_length, 3, 1 << 16)
        self.pilot_count = checks.integer("pilots", pilots, 1)
        if not self.streams < self.pilot_count < self.length:
            raise NearfarError(
                f"pilots must be more than the {streams} streams and fewer than the "
                f"frame's {frame_length} symbols, not {pilots}"
            )
        self.data_count = self.length - self.pilot_count
        self.bits_per_frame = self.data_count * self.streams * self.modulation.bits
        self.pilots = pilot_symbols(family, self.streams, self.pilot_count)
        self._family = family

    def test_data(self, seed: int, frame: int) -> Array:
        """Level indices, streams x data x rails, that an error counter can make again."""
        return self.test_frames(seed, range(frame, frame + 1))[0]

    def test_frames(self, seed: int, frames: range) -> Array:
        """The test data of consecutive frames: frames x streams x data x rails."""
        shape = (self.streams, self.data_count, self.modulation.rails)
        purpose, bits = f"{self._family} data", self.modulation.rail_bits
        return frame_levels(seed, purpose, frames, math.prod(shape), bits).reshape(-1, *shape)

    def data_from_bits(self, bits: Array) -> Array:
        """Bits fill one symbol of each stream in turn. Zeros pad the last instant."""
        padded = np.pad(bits, (0, -len(bits) % (self.streams * self.modulation.bits)))
        by_instant = padded.reshape(-1, self.streams, self.modulation.bits)
        return self.modulation.from_bits(by_instant).swapaxes(0, 1)

    def assemble(self, indices: Array) -> Array:
        """streams x time, from one frame's level indices or from those of several."""
        data = self.modulation.symbols(indices if indices.ndim == 4 else indices[None])
        frames = np.empty((self.streams, len(data), self.pilot_count + data.shape[2]), data.dtype)
        frames[:, :, : self.pilot_count] = self.pilots[:, None]
        frames[:, :, self.pilot_count :] = data.swapaxes(0, 1)
        return frames.reshape(self.streams, -1)
