# SPDX-License-Identifier: GPL-3.0-or-later
"""Nulls for a driver that holds the antennas' own samples, as with a recording."""

import copy

import numpy as np

from ..arrays.patterns import levelled, row_powers
from ..estimation.subspace import eigenpairs
from ..hardware.network import Network
from ..types import Array
from . import tuning
from .setting import Setting
from .steering import Steering

_SEED = 0
_SLIGHT_LEAK = 0.05  # of the rows' power: half of what a refit must save
_SLIGHT_MOVE = 1e-4  # of the rows' power; its root, doubled, is a fifth of what a refit must save


class Fitter:
    """Nulls the `count` strongest sources in each covariance it is shown, so nothing is predicted.
    It starts from `rows`, fitted to `covariance`. `matrix` is the setting's, levelled."""

    def __init__(self, network: Network, count: int, covariance: Array, rows: Array) -> None:
        self._network, self._count = network, count
        values, vectors = eigenpairs(covariance)
        first = Steering(network, self.sources(values, vectors), rows, _SEED)
        steering = self._pointed(first, values, vectors, may_redesign=True)
        self._adopt(steering, steering.setting(0))

    def sources(self, values: Array, vectors: Array) -> Array:
        """Antennas x count: the strongest of unit norm, and the others in proportion."""
        return vectors[:, : self._count] * np.sqrt(values[: self._count] / values[0])

    def _pointed(
        self, steering: Steering, values: Array, vectors: Array, may_redesign: bool
    ) -> Steering:
        sources, rest = self.sources(values, vectors), float(self._rest(values) / values[0])
        steering.point(sources)
        if steering.has_decayed or (may_redesign and steering.is_stuck(rest)):
            return Steering.designed(self._network, sources, len(steering.rows), _SEED)
        return steering

    def _rest(self, values: Array) -> Array:
        """What a row holds besides the sources, if it favours no direction."""
        return self._network.antennas * values[..., self._count :].mean(axis=-1)

    def _adopt(self, steering: Steering, setting: Setting) -> None:
        steering.rows = steering.rows[: len(setting.matrix)]  # shifters of a bit or two drop some
        self._steering, self.setting, self.matrix = steering, setting, levelled(setting.matrix)

    def may_gain(self, values: Array, vectors: Array) -> Array:
        """For a stack of eigenpairs, whether `refit` is worth calling: a far cheaper question.

        Of the rows' power P, a refit takes out the leak L. For that it moves a row by d, with
        |d|^2 about L / l[K-1], which changes the rest by at most 2 sqrt(P |d|^2 l[K]).
        """
        if self._network.weighting.is_discrete:  # a step is never slight
            return np.ones(len(values), bool)
        count = self._count
        powers = np.mean(np.abs(self.matrix @ vectors) ** 2, axis=1) * values
        leak, total = powers[:, :count].sum(axis=1), powers.sum(axis=1)
        moves_much = leak * (values[:, count] / values[:, count - 1]) > _SLIGHT_MOVE * total
        may_be_stuck = leak > tuning.STUCK * self._rest(values)
        return (leak > _SLIGHT_LEAK * total) | moves_much | may_be_stuck

    def refit(self, covariance: Array, values: Array, vectors: Array, may_redesign: bool) -> bool:
        """Takes the covariance with its eigenpairs. Returns whether the setting changed."""
        steering = self._pointed(copy.copy(self._steering), values, vectors, may_redesign)
        setting = steering.setting(0)
        old, new = (
            row_powers(matrix, covariance).mean()
            for matrix in (self.matrix, levelled(setting.matrix))
        )
        if len(setting.matrix) < len(self.matrix) or old <= tuning.WORTH_A_REFIT * new:
            return False
        self._adopt(steering, setting)
        return True
