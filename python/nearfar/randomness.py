# SPDX-License-Identifier: GPL-3.0-or-later
"""Independent random streams from one seed."""

import zlib

import numpy as np

from . import _kernels
from .types import Array


def _key(purpose: str) -> int:
    return zlib.crc32(purpose.encode())


def generator(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """One stream per purpose and index, so that changing the receiver or the number of
    interferers leaves the fading, data and noise as they were."""
    return np.random.default_rng([_key(purpose), len(index), *index, seed])


def frame_levels(seed: int, purpose: str, frames: range, count: int, bits: int) -> Array:
    """frames x count: what each frame's `generator` gives for integers(2**bits, dtype=uint8)."""
    return _kernels.draw_levels(_key(purpose), seed, frames.start, len(frames), count, bits)


class FrameNormals:
    """What each frame's `generator` gives for standard_normal, without making one for each."""

    def __init__(self, seed: int, purpose: str) -> None:
        self._seed, self._key = seed, _key(purpose)
        self._rng = np.random.Generator(np.random.PCG64(0))

    def fill(self, first: int, frames: Array) -> Array:
        """Into complex128, frames x anything, from frame `first` on. The power is 2."""
        bits = self._rng.bit_generator
        state = dict(bits.state)
        starts = _kernels.stream_starts(self._key, self._seed, first, len(frames))
        for (start, increment), frame in zip(starts, frames.view(float), strict=True):
            state["state"] = {"state": start, "inc": increment}
            bits.state = state
            self._rng.standard_normal(out=frame)
        return frames


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian values of unit power."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)
