# SPDX-License-Identifier: GPL-3.0-or-later
"""Independent random streams from one seed."""

import zlib

import numpy as np


def generator(seed: int, purpose: str, *index: int) -> np.random.Generator:
    """One stream per purpose and index, so that changing the receiver or the number of
    interferers leaves the fading, data and noise as they were."""
    return np.random.default_rng([zlib.crc32(purpose.encode()), len(index), *index, seed])


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian values of unit power."""
    return rng.standard_normal((*shape, 2)).view(complex)[..., 0] * np.sqrt(0.5)
