# SPDX-License-Identifier: GPL-3.0-or-later
"""Arrays that are used again, because fresh memory costs more than the sums done in it."""

import math

import numpy as np

from ..types import Array


class Workspace:
    """Each array that it gives overwrites the one before."""

    def __init__(self) -> None:
        self._values = np.empty(0, complex)

    def empty(self, *shape: int) -> Array:
        size = math.prod(shape)
        if size > len(self._values):
            self._values = np.empty(size, complex)
        return self._values[:size].reshape(shape)

    def zeros(self, *shape: int) -> Array:
        values = self.empty(*shape)
        values.view(np.uint8).fill(0)  # as bytes, which is quickest
        return values
