# SPDX-License-Identifier: GPL-3.0-or-later
"""One best stream from the cancelled channels, with a phase and a level that do not step.

The channels are u = A y: the antennas y through the analog network and the canceller's projection.
Steps of either would turn the wanted signal, so it is followed at the antennas. There it has the
signature h, which starts at unit norm, and u shows the part Q h of it, with Q = A^+ A.
Maximum-ratio combining with a gain that does not depend on A is

    out = (Q h)^H A^+ u / |Q h|^2

Q h turns towards the principal eigenvector of the covariance of A^+ u, in the bands that hold a
signal, and keeps its phase. The rest of h is kept for when the projection gives it back. Until a
signal shows, h is the first antenna's.
"""

import numpy as np

from ..estimation.subspace import eigenpairs
from ..types import Array
from .window import band_covariances, mix

_MEMORY = 8  # windows looked at; short enough to follow a moving source
_FILLING_IN = 3 * _MEMORY  # looks after which what a freed null hid of h is known
_SIGNIFICANCE = 1.6  # of the principal eigenvalue over the next; uneven noise gives less
_LEAST_SHARE = 0.1  # of h that is left; a smaller one would raise the noise without limit
# Looks in a row before it turns to another signal. It takes more if that may be the ADC noise of a
# network's leaky row, or what is left of an interferer between a stronger signal's bursts.
_SIGHTINGS, _WEAKER_SIGHTINGS, _WEAKER = 2, 6, 0.1
_SIZE_MEMORY = 0.9  # for each look, of the loudest window's power
_SAME_SIGNAL = 0.7  # share of a direction along the known one


def _principal(covariances: Array, snapshots: float, dimensions: int) -> Array | None:
    """Of bands x M x M, if it stands out. Bands count by the share of signal in them."""
    powers = np.einsum("bii->b", covariances).real
    if dimensions < 2 or not powers.min() >= 0 or not powers.any():
        return None
    quiet = np.sort(powers)[len(powers) // 4] * (1 + 3 / np.sqrt(snapshots * dimensions))
    shares = np.maximum(1 - quiet / np.maximum(powers, 1e-300), 0) + 0.01
    values, vectors = eigenpairs(np.tensordot(shares, covariances, 1))
    snapshots *= shares.sum() ** 2 / (shares**2).sum()
    chance = _SIGNIFICANCE * (1 + np.sqrt(dimensions / snapshots)) ** 2
    return vectors[:, 0] if values[0] > chance * values[1] else None


def _agree(direction: Array, known: Array) -> bool:
    return bool(abs(np.vdot(direction, known)) ** 2 >= _SAME_SIGNAL * np.vdot(known, known).real)


class Combiner:
    def __init__(self) -> None:
        self._signature = self._newcomer = np.zeros(0, complex)
        self._share = 0.0  # of the signature's power, that the nulls leave
        self._axes = self._narrower = np.zeros((0, 0), complex)  # and those before a null was freed

    def set_matrix(self, matrix: Array) -> None:
        """A, channels x antennas."""
        antennas = matrix.shape[1]
        left, sizes, right = np.linalg.svd(matrix, full_matrices=False)
        is_live = sizes > 1e-4 * max(sizes[0], 1e-30)
        if np.count_nonzero(is_live) > self._axes.shape[1] > 0:
            self._narrower, self._narrower_for = self._axes, _FILLING_IN
            self._covariances, self._looks = np.zeros((0, 0, 0), complex), 0  # they lack that part
        self._axes = right[is_live].conj().T
        self._inverse = self._axes / sizes[is_live] @ left[:, is_live].conj().T
        if len(self._signature) != antennas:
            self._start(antennas)
        before, self._share = self._share, float(np.linalg.norm(self._seen(self._signature)) ** 2)
        if self._share < min(_LEAST_SHARE, before / 4):  # it was aimed at what is now removed
            self._start(antennas)

    def _start(self, antennas: int) -> None:
        """From the antenna that the nulls leave most of, if they leave little of the first."""
        shares = (np.abs(self._axes) ** 2).sum(axis=1)
        first = 0 if shares[0] > _LEAST_SHARE else np.argmax(shares)
        self._signature, self._share = np.eye(antennas, dtype=complex)[first], float(shares[first])
        self._covariances, self._looks, self._has_aimed = np.zeros((0, 0, 0), complex), 0, False
        self._sightings, self._size, self._narrower_for = 0, 0.0, 0
        self._former: Array | None = None  # the signal before this one, whose phase is kept too

    def _seen(self, vectors: Array) -> Array:
        return self._axes @ (self._axes.conj().T @ vectors)

    def _is_the_same(self, direction: Array) -> bool:
        """What a null hid of the signature is still unknown for a while after the null is freed."""
        if _agree(direction, self._seen(self._signature)):
            return True
        if self._narrower_for <= 0:
            return False
        part, known = np.array([direction, self._signature]) @ self._narrower.conj()
        size = np.linalg.norm(part)
        return bool(size**2 > _LEAST_SHARE) and _agree(part / size, known)

    def _length(self, direction: Array, seen: Array) -> float:
        """Of Q h in its new direction. The part that was known keeps its size, and so the level."""
        if self._narrower_for > 0:
            part, known = np.linalg.norm([direction, seen] @ self._narrower.conj(), axis=1)
            if part**2 > _LEAST_SHARE:
                return float(known / part)
        return float(np.linalg.norm(seen))

    def learn(self, cells: Array, is_behind_a_network: bool) -> None:
        dimensions = self._axes.shape[1]
        covariances, snapshots = band_covariances(mix(self._inverse, cells), 1)
        size = np.einsum("bii->", covariances).real
        if not size > 0:
            return
        seen = self._seen(self._signature)
        now = _principal(covariances, snapshots, dimensions)
        self._narrower_for -= 1
        if now is None or not self._has_aimed or self._is_the_same(now):
            self._sightings = 0
        else:
            self._sightings = 1 + (
                self._sightings if self._sightings and _agree(now, self._newcomer) else 0
            )
            self._newcomer = now
            is_back = self._former is not None and _agree(now, self._seen(self._former))
            is_suspect = is_behind_a_network or size < _WEAKER * self._size
            if self._sightings < (
                _WEAKER_SIGHTINGS if is_suspect else 1 if is_back else _SIGHTINGS
            ):
                return
            former, signature = self._former, self._signature
            self._start(len(seen))
            self._former = signature
            if is_back and former is not None:
                self._signature, self._has_aimed = former, True
        if self._covariances.shape != covariances.shape:
            self._covariances = np.zeros_like(covariances)

        # A louder window counts no more than the others, so that a burst is soon forgotten.
        self._looks, self._size = self._looks + 1, max(size, _SIZE_MEMORY * self._size)
        share = size / self._size / min(self._looks, _MEMORY)
        self._covariances += share * (covariances / size - self._covariances)
        projection = self._axes @ self._axes.conj().T
        known = projection @ self._covariances @ projection
        direction = _principal(known, snapshots * min(self._looks, _MEMORY), dimensions)
        if direction is None:
            return
        seen = self._seen(self._signature)
        direction *= np.exp(1j * np.angle(np.vdot(direction, seen)))
        if self._has_aimed:
            self._signature = self._signature - seen + self._length(direction, seen) * direction
        else:
            self._signature, self._has_aimed = direction, True

    @property
    def is_undecided(self) -> bool:
        return 0 < self._sightings <= _WEAKER_SIGHTINGS

    @property
    def weights(self) -> Array:
        seen = self._seen(self._signature)
        share = max(float(np.vdot(seen, seen).real), 1e-30)
        scale = max(share, np.sqrt(share * _LEAST_SHARE)) if self._has_aimed else np.sqrt(share)
        return seen.conj() @ self._inverse / scale
