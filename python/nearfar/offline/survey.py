# SPDX-License-Identifier: GPL-3.0-or-later
"""A first pass over a whole recording, for its loudest sources."""

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..digital.roster import Foreseen
from ..estimation.subspace import covariance_of, eigenpairs
from ..types import Array

_MOST_KEPT = 64  # windows, before they are thinned


class Survey:
    """Finds `count` sources, each as the loudest direction that the ones before it leave."""

    def __init__(self, window: int, count: int) -> None:
        self._window, self._count = window, count
        self._covariances: list[Array] = []

    def add(self, samples: Array) -> None:
        powers = _kernels.window_powers(Ports(samples), self._window)
        powers[~np.isfinite(powers)] = 0
        start = int(powers.argmax()) * self._window
        if powers.any() and (window := samples[:, start : start + self._window]).shape[1] > 1:
            self._covariances.append(covariance_of(window - window.mean(axis=1, keepdims=True)))
            if len(self._covariances) > _MOST_KEPT:
                self.loudest()

    def loudest(self) -> Foreseen | None:
        """It also forgets the windows that play no part."""
        if not self._covariances:
            return None
        stack = np.array(self._covariances)
        basis, used = np.zeros((stack.shape[1], 0), complex), set()
        for _ in range(self._count):
            projection = np.eye(len(basis)) - basis @ basis.conj().T
            values, vectors = eigenpairs(projection @ stack @ projection)
            used.add(best := int(values[:, 0].argmax()))
            basis = np.hstack([basis, vectors[best, :, :1]])
        self._covariances = [stack[index] for index in sorted(used)]
        return Foreseen(basis, float(values[best, 0]))
