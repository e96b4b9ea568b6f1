# SPDX-License-Identifier: GPL-3.0-or-later
"""Following the subspace of the strong sources, and its rate of change.

The state is an orthonormal basis B and a velocity V, both antennas x K, with B^H V = 0:

    [B V](t + T) = [B + T V, V] + process noise

A sighting is a unit vector m in the subspace, with an error of power r in each of the N - K
dimensions outside it. With its coordinates x = B^H m, h = [x; 0] and innovation e = m - B x:

    s = h^H P h + r        [B V] += e h^H P / s        P -= P h h^H P / s

All N - K dimensions share the one 2K x 2K covariance P. A sighting informs only its own
coordinates, so a silent source keeps its place while the others are followed. Times are in windows.
This is a Kalman filter with a constant-velocity model; estimation/kalman.py has the source.
"""

import numpy as np

from ..estimation import kalman
from ..types import Array
from . import tuning


class SubspaceFilter:
    def __init__(self, basis: Array, time: float, speed: float) -> None:
        """`speed` is the rms of the velocity before anything is measured."""
        self.count, self.time = basis.shape[1], time
        self._state = np.hstack([basis, np.zeros_like(basis)])
        unknown = np.repeat([tuning.HIDDEN_ERROR**2, speed**2], self.count)
        self._covariance = np.diag(unknown).astype(complex)
        self._elapsed = 1.0
        self._is_moving = False

    @property
    def basis(self) -> Array:
        return self._state[:, : self.count]

    @property
    def velocity(self) -> Array:
        return self._state[:, self.count :]

    @property
    def is_moving(self) -> bool:
        """Whether the velocity stood out of its own error at the last sighting."""
        return self._is_moving

    def at(self, time: float) -> Array:
        """Through a long silence, a velocity that is only noise would carry the null away."""
        return self._after(time - self.time)[0] if self._is_moving else self.basis.copy()

    def _after(self, elapsed: float) -> tuple[Array, Array]:
        """B and V. A lone source moves on a curve, since it turns each antenna's phase at a steady
        rate r = Im(V / B): with U = exp(j r T), they become (B + T (V - j r B)) U and V U."""
        basis, velocity = self.basis, self.velocity
        if self.count > 1:
            return basis + elapsed * velocity, velocity
        back = basis.conj()
        rates = (
            1j * (velocity * back).imag / ((basis * back).real + tuning.FAINT_ANTENNA / len(basis))
        )
        turns = np.exp(elapsed * rates)
        return (basis + elapsed * (velocity - rates * basis)) * turns, velocity * turns

    def gate(self, time: float, jump: float) -> float:
        """The share of a sighting that could lie outside the subspace, for all that is known."""
        variances = self._covariance.diagonal().real
        motion = variances[self.count :].max() * (time - self.time) ** 2
        variance = variances[: self.count].max() + motion + tuning.HIDDEN_ERROR**2 * jump
        return float(min(tuning.SURPRISE * len(self.basis) * variance, tuning.WIDEST_GATE))

    @property
    def position_variance(self) -> float:
        """The summed variance of the basis vectors, per dimension."""
        return float(self._covariance.diagonal()[: self.count].real.sum())

    def inherit(self, old: "SubspaceFilter") -> None:
        """Takes over the velocity of what the two subspaces share."""
        self.velocity[:] = old.velocity @ (old.basis.conj().T @ self.basis) * old.is_moving
        self._orthonormalise()

    def advance(self, time: float, jump: float) -> None:
        """Works on fresh arrays, so that a shallow copy of the filter is left as it was.

        `jump` is the mean square of the change of the weights that no ramp foretold. Hidden
        errors turn a share of it into a shift of the signatures, which is not motion.
        """
        count, elapsed = self.count, time - self.time
        self._state = np.concatenate(self._after(elapsed), 1)
        self._covariance = self._covariance.copy()
        kalman.predict(self._covariance, slice(count), slice(count, None), elapsed)
        self._covariance[:count, :count] += (
            np.eye(count) * tuning.HIDDEN_ERROR**2 * jump / len(self.basis)
        )
        self.time, self._elapsed = time, max(elapsed, 1)
        self._orthonormalise()

    def inflate(self, variance: float) -> None:
        self._covariance = self._covariance + variance * np.eye(2 * self.count)

    def smear(self, sighting: Array, directions: Array, is_ramped: bool) -> Array:
        """The share of a source's power that its motion within a window puts in each direction."""
        x = self.basis.conj().T @ sighting
        speeds = np.vdot(x, self._covariance[self.count :, self.count :] @ x).real
        if not is_ramped:
            speeds = speeds + np.abs(directions.conj().T @ self.velocity @ x) ** 2
        return speeds / 12

    def innovation_power(self, sighting: Array, noise: float) -> tuple[float, float]:
        """The innovation's power per dimension, and what it was expected to be."""
        _, h, power = self._innovation(sighting)
        return power, np.vdot(h, self._covariance @ h).real + noise

    def update(self, sighting: Array, noise: float, process_noise: float) -> None:
        """`process_noise` is what the velocity's variance gains, at one update a window."""
        count, covariance = self.count, self._covariance
        error, h, power = self._innovation(sighting)
        x, cross = h[:count], covariance @ h
        variance = np.vdot(h, cross).real
        if power > tuning.SURPRISE * (variance + noise):
            # The model was too sure. Its variance grows, split between place and speed as before.
            rate = np.vdot(x, cross[count:]).real / variance
            covariance += power * np.kron([[1, rate], [rate, 2 * rate**2]], np.outer(x, x.conj()))
            cross = covariance @ h
        gain = cross.conj() / (np.vdot(h, cross).real + noise)
        self._state += np.outer(error, gain)
        # Joseph's form, because the variances span more digits than a subtraction keeps.
        keep = np.eye(2 * count) - np.outer(h, gain)
        self._covariance = keep.conj().T @ covariance @ keep + noise * np.outer(gain.conj(), gain)
        self._covariance[count:, count:] += process_noise / self._elapsed**2 * np.outer(x, x.conj())
        self._orthonormalise()

    def finish(self) -> None:
        """Call after a window's sightings."""
        covariance, velocity = self._covariance[self.count :, self.count :], self.velocity
        # By chance, each of the K columns adds 1 to this in every dimension outside the subspace.
        evidence = np.vdot(velocity.conj().T, np.linalg.solve(covariance, velocity.conj().T)).real
        chance = tuning.SURPRISE + 2 * (self.count - 1)
        self._is_moving = bool(evidence > chance * (len(velocity) - self.count))

    def _innovation(self, sighting: Array) -> tuple[Array, Array, float]:
        x = self.basis.conj().T @ sighting
        error: Array = sighting - self.basis @ x
        power = np.vdot(error, error).real / (len(error) - self.count)
        return error, np.concatenate([x, np.zeros_like(x)]), float(power)

    def _orthonormalise(self) -> None:
        count, gram = self.count, self.basis.conj().T @ self.basis
        if count == 1:
            self._state /= np.sqrt(gram.real)
        else:
            # Cholesky orthonormalises without turning the columns' phases.
            whitener = np.zeros_like(self._covariance)
            whitener[:count, :count] = np.linalg.inv(np.linalg.cholesky(gram)).conj().T
            whitener[count:, count:] = whitener[:count, :count]
            self._state = self._state @ whitener
            self._covariance = whitener.conj().T @ self._covariance @ whitener
        self.velocity[:] -= self.basis @ (self.basis.conj().T @ self.velocity)
