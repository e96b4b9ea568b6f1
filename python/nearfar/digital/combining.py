# SPDX-License-Identifier: GPL-3.0-or-later
"""One best stream from the cancelled channels. include/gnuradio/nearfar/combining.h has the
equations, and its kernel adapts these arrays in place."""

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..types import Array


class Combiner:
    def __init__(self, window: int) -> None:
        self._window = window
        self._covariance = np.zeros((0, 0), complex)
        self._weights = np.zeros(0, complex)

    def combine(
        self, cleaned: Ports, bases: list[Array], mixings: dict[int, Array], output: Ports
    ) -> None:
        """`bases` is what the canceller took out: runs of windows x channels x K. `mixings` holds
        the analog network by the sample at which it comes into force, from 0 on."""
        shape = mixings[max(mixings)].shape
        if len(self._weights) != shape[1]:
            self._covariance = np.zeros((shape[1], shape[1]), complex)
            self._weights = np.eye(shape[1], dtype=complex)[0]
        stack = np.array([w if w.shape == shape else np.zeros(shape) for w in mixings.values()])
        done = 0
        for run in bases:
            count = min(len(run) * self._window, cleaned.length - done)
            starts = np.array([start - done for start in mixings])
            ports = cleaned.part(done, count), output.part(done, count)
            _kernels.combine_windows(
                self._covariance, self._weights, run, stack, starts, *ports, self._window
            )
            done += count
