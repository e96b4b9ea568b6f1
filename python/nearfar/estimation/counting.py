# SPDX-License-Identifier: GPL-3.0-or-later
"""How many sources there are, on channels whose noise need not be alike."""

import math
from typing import NamedTuple

import numpy as np

from ..types import Array

# Coupling between channels correlates their noise as much as a source this weak would: -12 dB.
WEAKEST_SOURCE = 0.063
_ROUNDING = 1e-13  # of the strongest power; complex64's rounding lies below, and is not white
_FLOOR_RANGE = 10.0  # each floor may be this factor from the floors' geometric mean
_BLIND_FLOOR_RANGE = 2.0  # where free floors would explain any further source away
_TAIL = 0.6  # keeps false sources under one in a thousand at any number of snapshots
_FLOOR_STEPS = 4
_SUB_BAND = 24  # bins: so few that a channel is flat over them, so many that chance explains little
_WIDE = 1 / 3  # of the sub-bands, which a signal must fill for its echoes to be told from sources


class Count(NamedTuple):
    sources: int
    floors: Array | None  # each channel's noise power, if they are measurably unequal
    if_alike: int  # the sources, were the floors equal after all


def noise_excess(size: int, snapshots: float) -> float:
    """How far over their mean the largest of `size` noise eigenvalues may be, as a share of it.

    Chance reaches about (1 + sqrt(size / snapshots))^2, the Marchenko-Pastur edge, and a little
    more in its tail. Colour reaches what the weakest source does.
    """
    chance = (1 + ((size - 1) ** 0.5 + _TAIL) / snapshots**0.5) ** 2 - 1
    return math.hypot(chance, (size - 1) * WEAKEST_SOURCE / (1 + WEAKEST_SOURCE))


def _is_noise(values: Array, snapshots: float) -> bool:
    """`values` rise."""
    size, mean = len(values), sum(values.tolist()) / len(values)
    return bool(values[-1] <= mean * (1 + noise_excess(size, snapshots)))


def _whitened(covariance: Array, floors: Array) -> Array:
    return covariance / np.sqrt(floors[:, None] * floors)


def _is_blind(size: int, count: int) -> bool:
    """Whether the noise subspace has no more degrees of freedom than the floors have."""
    return (size - count) ** 2 <= size


def _fit_floors(covariance: Array, count: int) -> Array:
    """The diagonal D for which R - D has rank `count`.

    With P the projector on the noise subspace of the whitened R, the correction d to D solves
    P diag(d) P = P R P in least squares: |P|^2 d = diag(P R P).
    """
    size = len(covariance)
    if not count:
        return covariance.diagonal().real
    reach = _BLIND_FLOOR_RANGE if _is_blind(size, count) else _FLOOR_RANGE
    floors, loading = np.ones(size), 1e-3 * np.eye(size)
    for _ in range(_FLOOR_STEPS):
        values, vectors = np.linalg.eigh(_whitened(covariance, floors))
        values, vectors = values[:-count], vectors[:, :-count]
        level = sum(values.tolist()) / len(values)
        misses = np.abs(vectors) ** 2 @ (values / level - 1)
        coupling = np.abs(vectors @ vectors.conj().T) ** 2 + loading
        floors = floors * np.maximum(1 + np.linalg.solve(coupling, misses), 1 / reach)
        middle = math.prod(floors.tolist()) ** (1 / size)
        floors = np.minimum(np.maximum(floors / middle, 1 / reach), reach)
    return floors * (level * middle)


class Counter:
    """Counts in one covariance, whose floors are fitted once however often it is asked."""

    def __init__(self, covariance: Array, snapshots: float) -> None:
        size, self._snapshots = len(covariance), snapshots
        self._covariance = covariance + _ROUNDING * covariance.trace().real * np.eye(size)
        self._values = np.linalg.eigvalsh(self._covariance)
        if (least := self._values[0]) < 0:  # floors fitted to few snapshots were taken out
            self._covariance -= 2 * least * np.eye(size)
            self._values -= 2 * least
        self._alike = next(k for k in range(size) if _is_noise(self._values[: size - k], snapshots))
        self._fits: dict[int, Array | None] = {}

    def _floors_for(self, count: int) -> Array | None:
        """Those with which `count` sources leave only noise, if there are such."""
        if count not in self._fits:
            floors = _fit_floors(self._covariance, count)
            values = np.linalg.eigvalsh(_whitened(self._covariance, floors))
            is_noise = _is_noise(values[: len(values) - count], self._snapshots)
            self._fits[count] = floors if is_noise else None
        return self._fits[count]

    def count(self, most: int | None = None) -> Count:
        """The fewest sources, up to `most`, that leave only noise. Every spatially coherent signal
        counts, the wanted streams included."""
        size, values = len(self._values), self._values
        expected, most = most or 0, most or size - 1
        if_alike = min(self._alike, most)
        for count in range(min(most + 1, self._alike)):
            if count and values[-count - 1] > _FLOOR_RANGE**2 * 2 * values[0]:
                continue  # no floors in range could explain that
            if count < expected and _is_blind(size, count):
                continue  # the floors would swallow a weak source that is known to be there
            if (floors := self._floors_for(count)) is not None:
                return Count(count, floors, if_alike)
        return Count(if_alike, None, if_alike)


def count_sources(covariance: Array, snapshots: float, most: int | None = None) -> Count:
    return Counter(covariance, snapshots).count(most)


def count_without_echoes(vectors: Array, bins: Array) -> int:
    """How many of the signal eigenvectors (antennas x K) carry a waveform of their own.

    Echoes and skew spread one wide source over several eigenvectors. In each narrow sub-band of the
    spectrum `bins` (antennas x bins), the weaker of these are then blends of the stronger.
    """
    count, groups = vectors.shape[1], bins.shape[1] // _SUB_BAND
    if groups < 8:
        return count
    parts = (vectors.conj().T @ bins[:, : groups * _SUB_BAND]).reshape(count, groups, -1)
    powers = np.sum(np.abs(parts) ** 2, axis=2)
    if powers[0].mean() ** 2 < _WIDE * np.mean(powers[0] ** 2):
        return count
    own = [0]
    for index in range(1, count):
        basis = np.linalg.qr(parts[own].transpose(1, 2, 0))[0]
        copied = np.sum(np.abs(np.einsum("gbk,gb->gk", basis.conj(), parts[index])) ** 2, axis=1)
        is_weaker = powers[index] < powers[own].sum(axis=0)
        if copied[is_weaker].sum() < powers[index].sum() / 2:
            own.append(index)
    return len(own)
