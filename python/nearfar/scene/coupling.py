# SPDX-License-Identifier: GPL-3.0-or-later
"""Antennas that hear each other."""

import numpy as np

from .. import checks
from ..arrays.geometry import Geometry
from ..errors import NearfarError
from ..types import Array


def coupling_matrix(geometry: Geometry, coupling_db: float) -> Array:
    """C, antennas x antennas: each scatters a spherical wave once, as parallel dipoles do.

    C_mn = -j c (d_0 / d_mn) exp(-2 pi j d_mn) and C_nn = 1, with distances d in wavelengths.
    The closest two antennas, d_0 apart, have the level c.
    """
    level = 10 ** (checks.number("coupling_db", coupling_db, -200, -6, "dB") / 20)
    apart = np.linalg.norm(geometry.positions[:, None] - geometry.positions, axis=-1)
    others = ~np.eye(geometry.antennas, dtype=bool)
    coupling, apart = np.eye(geometry.antennas, dtype=complex), apart[others]
    if not apart.min():
        raise NearfarError("coupling needs each antenna in a place of its own")
    coupling[others] = -1j * level * apart.min() / apart * np.exp(-2j * np.pi * apart)
    return coupling
