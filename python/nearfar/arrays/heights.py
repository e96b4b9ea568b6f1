# SPDX-License-Identifier: GPL-3.0-or-later
"""Whether antennas at different heights may be taken to lie in one level plane."""

import warnings

import numpy as np

from ..errors import NearfarError, NearfarWarning
from ..types import Array

_ELEVATION_DEG = 20.0  # few sources on the ground, on roofs or on hills are seen higher
_NOTABLE_DEG = 1.0  # about what a calibrated array achieves
_WRONG_DEG = 5.0


def bearing_error_deg(points: Array, heights: Array) -> float:
    """The most that the heights move the bearing of a raised source, broadside to the array.

    They add z sin(e) to each path, and a turn of d radians adds x d cos(e). The turn that fits them
    best is at most tan(e) std(z) / std(x), whatever the unit and the carrier.
    """
    extent = np.linalg.norm(points - points.mean(axis=0), 2) / np.sqrt(len(points))
    rise = np.std(heights - heights[0]) * np.tan(np.radians(_ELEVATION_DEG))
    return float(np.degrees(np.arctan2(rise, extent)))


def check_heights(name: str, points: Array, heights: Array) -> None:
    """`points` is antennas x 2, in the unit of the heights."""
    error = bearing_error_deg(points, heights)
    cause = (
        f"the antennas differ in {name} by enough to move the bearing of a source "
        f"{_ELEVATION_DEG:g} degrees above the horizon by up to {error:.1f} degrees at "
        "broadside, and more towards the array's ends"
    )
    if error > _WRONG_DEG:
        raise NearfarError(
            f"{cause}; elevation is not estimated, so bring them nearer to one level plane or, if "
            "every source is on the horizon, give x and y alone"
        )
    if error > _NOTABLE_DEG:
        message = f"{cause}; one on the horizon is unaffected, and for others level the array"
        warnings.warn(message, NearfarWarning, stacklevel=3)
