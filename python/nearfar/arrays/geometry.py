# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the antennas are, and how a plane wave looks across them."""

import warnings
from typing import Any

import numpy as np

from .. import checks
from ..errors import NearfarError, NearfarWarning
from ..types import Array
from .heights import check_heights

SHAPES = ("linear", "circular")
_SPACING_RANGE = (0.02, 5.0)
_SPACING_UNIT = "wavelengths (not metres or millimetres)"
_TYPED = 1e-3  # wavelengths: positions typed with rounded numbers agree to this
_ROUNDING = 1e-12  # wavelengths: an antenna so little out of place leaks under -220 dB


class Geometry:
    """Antenna positions in a plane: antennas x 2, in wavelengths. A nearly constant z may follow.

    Azimuth runs counter-clockwise from +x. Antennas in a line are turned onto +x, first to last,
    so that azimuth is the angle from the array axis. No antenna is moved against the others:
    `is_linear` and `is_uniform_linear` allow for rounded numbers, and `positions` stay true.
    """

    def __init__(self, positions: Any) -> None:
        points = checks.finite_array("positions", positions, float)
        if points.ndim != 2 or points.shape[1] not in (2, 3):
            raise NearfarError(f"positions must be antennas x 2, not of shape {points.shape}")
        self.antennas = checks.antennas(len(points))
        if np.abs(points).max() > 1e9:
            raise NearfarError(f"positions must be in {_SPACING_UNIT}")
        if points.shape[1] == 3:
            check_heights("z", points[:, :2], points[:, 2])
            points = np.ascontiguousarray(points[:, :2])
        distances = np.linalg.norm(points[:, None] - points, axis=-1)
        np.fill_diagonal(distances, np.inf)
        if distances.min() == 0:
            first, second = np.argwhere(distances == 0)[0]
            raise NearfarError(f"antennas {first} and {second} are at the same position")
        self.spacing = checks.number(
            "the antenna spacing", round(distances.min(), 12), *_SPACING_RANGE, _SPACING_UNIT
        )

        offsets = (points - points[0]) @ [1, 1j]
        along_axis = offsets * np.exp(-1j * np.angle(offsets[-1]))
        self.is_linear = bool(np.abs(along_axis.imag).max() < _TYPED)
        if self.is_linear:
            # Turning a line that is on +x already would shift the angles that its user means.
            is_on_x = offsets[-1].real > 0 and np.abs(offsets.imag).max() < _TYPED
            line = offsets if is_on_x else along_axis
            points = np.column_stack([line.real, line.imag])
        self.positions = points
        self.is_uniform_linear = self.is_linear and bool(np.ptp(np.diff(points[:, 0])) < _TYPED)
        if self.is_uniform_linear:
            self.spacing = float(points[-1, 0]) / (self.antennas - 1)

    @property
    def off_uniform(self) -> float:
        """The farthest that an antenna is from its place on a uniform line, in wavelengths."""
        places = np.outer(np.arange(self.antennas), [self.spacing, 0])
        return float(np.linalg.norm(self.positions - places, axis=1).max())

    @property
    def is_exactly_uniform(self) -> bool:
        """Whether phase steps describe the array well enough to judge a null by."""
        return self.is_uniform_linear and self.off_uniform < _ROUNDING

    @property
    def span_deg(self) -> float:
        return 180.0 if self.is_linear else 360.0

    def opposites(self) -> Array | None:
        """For each antenna, the one across the array's centre; None if some have none."""
        centred = self.positions - self.positions.mean(axis=0)
        if self.is_linear:
            centred = centred[:, :1]
        misses = np.linalg.norm(centred[:, None] + centred, axis=-1)
        return misses.argmin(axis=1) if misses.min(axis=1).max() < _TYPED else None

    def path_lengths(self, angles_deg: Any) -> Array:
        """How far ahead of the origin each antenna is, in wavelengths: antennas x angles."""
        azimuth = np.radians(np.atleast_1d(angles_deg))
        return self.positions @ np.array([np.cos(azimuth), np.sin(azimuth)])

    def steering(self, angles_deg: Any) -> Array:
        return np.exp(2j * np.pi * self.path_lengths(angles_deg))

    def phase_steps(self, angles_deg: Any) -> Array:
        return 2 * np.pi * self.spacing * np.cos(np.radians(angles_deg))

    def angles_of(self, phase_steps: Array) -> Array:
        return np.degrees(np.arccos(np.clip(phase_steps / (2 * np.pi * self.spacing), -1, 1)))

    def checked_angles(self, angles_deg: Any) -> Array:
        if self.is_linear:
            unit = "degrees from the array axis (broadside is 90)"
            return checks.vector("an angle", angles_deg, 0, 180, unit)
        return checks.angles(angles_deg)

    def in_range(self, angles_deg: Array) -> Array:
        """The same directions, or for a line their mirror images, as checked_angles wants them."""
        turned = (angles_deg + 180) % 360 - 180
        return np.abs(turned) if self.is_linear else turned

    def compass(self, angles_deg: Any, heading_deg: float) -> dict[str, list[float]]:
        """Degrees clockwise from north, in the order given; `heading_deg` is that of angle 0.

        A line cannot tell its sides apart: `compass_deg` is to the left of one who looks along it
        from the first antenna to the last, and `compass_mirror_deg`, as likely, to the right.
        """
        heading, angles = checked_heading(heading_deg), np.atleast_1d(angles_deg)
        sides = {"compass_deg": -angles}
        if self.is_linear:
            sides["compass_mirror_deg"] = angles
        # Rounded first, or a hair west of north would come out as 360.
        return {key: (np.round(heading + turn, 9) % 360).tolist() for key, turn in sides.items()}

    def ambiguity(self) -> str | None:
        """Says so if two directions can look the same, beyond a linear array's mirror image."""
        if self.spacing <= 0.501:
            return None
        return (
            f"the antennas are {self.spacing:.3g} wavelengths apart, more than half a wavelength, "
            "so different angles can look the same"
        )


def checked_heading(heading_deg: Any) -> float:
    return checks.number("the heading", heading_deg, -360, 360, "degrees clockwise from north")


def regular_array(
    antennas: int, shape: str = "linear", spacing: float = 0.5, clockwise: bool = False
) -> Geometry:
    """`spacing` is the distance between neighbours, in wavelengths, on a line or a circle."""
    index = np.arange(checks.antennas(antennas))
    spacing = checks.number("spacing", spacing, *_SPACING_RANGE, _SPACING_UNIT)
    if checks.choice("geometry", shape, SHAPES) == "linear":
        return Geometry(np.column_stack([index * spacing, np.zeros(len(index))]))
    if len(index) < 3:
        raise NearfarError("a circular array needs at least 3 antennas")
    radius = spacing / (2 * np.sin(np.pi / len(index)))
    azimuth = (-2 if clockwise else 2) * np.pi * index / len(index)
    return Geometry(radius * np.column_stack([np.cos(azimuth), np.sin(azimuth)]))


def as_geometry(antennas: int, geometry: Any, spacing: float) -> Geometry:
    """Accepts "linear", "circular", or positions in wavelengths."""
    if isinstance(geometry, str):
        return regular_array(antennas, geometry, spacing)
    array = geometry if isinstance(geometry, Geometry) else Geometry(geometry)
    if array.antennas != checks.antennas(antennas):
        raise NearfarError(f"the geometry has {array.antennas} antennas, not {antennas}")
    return array


def described_array(
    antennas: int,
    geometry: Any = "linear",
    spacing: float | None = None,
    spacing_m: float | None = None,
    radius_m: float | None = None,
    frequency_hz: float | None = None,
    clockwise: bool = False,
) -> Geometry:
    """As `as_geometry`, in the user's units: at most one size, and half a wavelength without."""
    sizes = {"spacing": spacing, "spacing_m": spacing_m, "radius_m": radius_m}
    given = [name for name, size in sizes.items() if size is not None]
    if len(given) > 1:
        raise NearfarError(f"{' and '.join(given)} each set the array's size; give only one")
    shape = checks.choice("geometry", geometry, SHAPES) if isinstance(geometry, str) else None
    if shape != "circular" and (radius_m is not None or clockwise):
        name = "clockwise" if clockwise else "radius_m"
        raise NearfarError(f"{name} describes a circle; set the geometry to circular")
    metres = radius_m if spacing_m is None else spacing_m
    if metres is not None:
        if shape is None:
            raise NearfarError("the positions set the spacing; leave spacing_m out")
        if frequency_hz is None:
            raise NearfarError(f"{given[0]} needs the carrier: give frequency_hz, in hertz")
        metres = checks.number(given[0], metres, 1e-6, 1e6, "metres")
        chord = 1 if radius_m is None else 2 * np.sin(np.pi / checks.antennas(antennas))
        spacing = float(wavelengths(chord * metres, frequency_hz))
        if not _SPACING_RANGE[0] <= spacing <= _SPACING_RANGE[1]:
            raise NearfarError(
                f"{metres:g} m at {frequency_hz:g} Hz puts the antennas {spacing:.3g} wavelengths "
                f"apart, outside {_SPACING_RANGE[0]:g} to {_SPACING_RANGE[1]:g}; "
                "give metres and hertz"
            )
    elif frequency_hz is not None:
        warnings.warn("ignoring frequency_hz: no size is in metres", NearfarWarning, stacklevel=3)
    spacing = 0.5 if spacing is None else spacing
    if shape is None:
        return as_geometry(antennas, geometry, spacing)
    return regular_array(antennas, shape, spacing, clockwise)


def wavelengths(metres: Any, frequency_hz: float) -> Array:
    return metres * checks.frequency(frequency_hz) / 299_792_458


def vandermonde(antennas: int, phase_steps: Array) -> Array:
    """Steering vectors of a uniform linear array: antennas x K."""
    return np.exp(1j * np.outer(np.arange(antennas), phase_steps))
