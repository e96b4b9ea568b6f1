# SPDX-License-Identifier: GPL-3.0-or-later
"""A first pass over a whole recording, for its loudest sources."""

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..digital.roster import Foreseen
from ..estimation.subspace import covariance_of, eigenpairs, outside_share
from ..types import Array

_MOST_KEPT = 32  # directions
_ANOTHER = 0.3  # share of a direction outside the louder ones'; an echo moves it less


class Survey:
    """Keeps the loudest window from each direction."""

    def __init__(self, window: int) -> None:
        self._window = window
        self._found: list[tuple[float, Array]] = []  # powers and signatures, the loudest first

    def add(self, samples: Array) -> None:
        powers = _kernels.window_powers(Ports(samples), self._window)
        powers[~np.isfinite(powers)] = 0
        start = int(powers.argmax()) * self._window
        if powers.any() and (window := samples[:, start : start + self._window]).shape[1] > 1:
            values, vectors = eigenpairs(covariance_of(window - window.mean(axis=1, keepdims=True)))
            self._found.append((float(values[0]), vectors[:, :1]))
            if len(self._found) > 2 * _MOST_KEPT:
                self._thin()

    def _thin(self) -> None:
        kept: list[tuple[float, Array]] = []
        for power, signature in sorted(self._found, key=lambda each: -each[0]):
            if all(outside_share(signature, other) > _ANOTHER for _, other in kept):
                kept.append((power, signature))
        self._found = kept[:_MOST_KEPT]

    def loudest(self, count: int) -> Foreseen | None:
        """None unless so many sources have each been the loudest for a while."""
        self._thin()
        if len(found := self._found[:count]) < count or not found[-1][0] > 0:
            return None
        return Foreseen(np.linalg.qr(np.hstack([each for _, each in found]))[0], found[-1][0])
