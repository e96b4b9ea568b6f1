# SPDX-License-Identifier: GPL-3.0-or-later
"""The two steps of a Kalman filter, in place, on a real or complex state x with covariance P.

From Bar-Shalom, Li and Kirubarajan, "Estimation with Applications to Tracking and Navigation"
(2001), chapters 5 and 6. The caller adds its own process noise.
"""

from ..types import Array


def predict(covariance: Array, position: slice, velocity: slice, elapsed: float) -> None:
    """P = F P F^H, where F adds `elapsed` times the velocities to the positions."""
    covariance[:, position] += elapsed * covariance[:, velocity]
    covariance[position] += elapsed * covariance[velocity]


def update(state: Array, covariance: Array, cross: Array, innovation: Array) -> None:
    """For measurements z = H x + noise, whose innovation e has the covariance S = L L^H:

        x += U^H L^-1 e        P -= U^H U        with U = L^-1 H P

    `cross` is U, measurements x states, and `innovation` is L^-1 e.
    """
    gain = cross.conj().T
    state += gain @ innovation
    covariance -= gain @ cross
