# SPDX-License-Identifier: GPL-3.0-or-later
"""Which stretches of a recording a command works on, and the array's size in each."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np

from ..arrays.geometry import Geometry, wavelengths
from ..errors import NearfarWarning
from ..io.recording import Recording, level_positions
from ..io.timeline import Stretch


def on_air(recording: Recording) -> list[Stretch]:
    """All but the calibration segments, unless there is nothing else."""
    stretches = recording.stretches()
    if heard := [each for each in stretches if each.setup.calibration is None]:
        return heard
    message = "these samples are all marked as a calibration signal, so the result describes that"
    warnings.warn(message, NearfarWarning, stacklevel=2)
    return stretches


def from_first_on_air(recording: Recording) -> Recording:
    """Whose frequency and positions are those of the first sample that a command uses."""
    heard = (each.start for each in recording.stretches() if each.setup.calibration is None)
    start = next(heard, 0)
    return recording.part(start, recording.samples - start)


def tuning_of(stretch: Stretch) -> tuple[float | None, bytes | None]:
    """Equal for stretches in which a source looks the same."""
    points = stretch.setup.points_m
    return stretch.frequency_hz, None if points is None else points.tobytes()


def retunes(stretches: list[Stretch]) -> bool:
    return len({each.frequency_hz for each in stretches} - {None}) > 1


def warn_of_one_calibration(stretches: list[Stretch], calibration: Sequence[Any]) -> None:
    if calibration and retunes(stretches):
        warnings.warn(
            "the recording retunes, and a calibration holds only at the frequency at which it was "
            "measured; choose one tuning with --start and --duration",
            NearfarWarning,
            stacklevel=2,
        )


class TunedArray:
    """`geometry` holds at the first sample on the air, where the carrier is `carrier_hz`."""

    def __init__(self, recording: Recording, geometry: Geometry, carrier_hz: float | None) -> None:
        stretches = from_first_on_air(recording).stretches()
        stated = [each.frequency_hz for each in stretches if each.frequency_hz]
        self._geometry, self._first = geometry, stretches[0]
        self._given_hz = carrier_hz
        self._carrier_hz = carrier_hz or (stated[0] if stated else None)
        if len(set(stated)) > 1 and self._first.frequency_hz not in (None, self._carrier_hz):
            message = "--frequency replaces only the first of the recording's frequencies"
            warnings.warn(message, NearfarWarning, stacklevel=2)

    def carrier_in(self, stretch: Stretch) -> float | None:
        is_first = stretch.frequency_hz == self._first.frequency_hz
        return (self._given_hz or stretch.frequency_hz) if is_first else stretch.frequency_hz

    def geometry_in(self, stretch: Stretch, offset_hz: float = 0) -> Geometry:
        """An array is larger, in wavelengths, at a higher frequency."""
        carrier, points = self.carrier_in(stretch), stretch.setup.points_m
        if not (carrier and self._carrier_hz):
            return self._geometry
        frequency = carrier + offset_hz
        if tuning_of(stretch)[1] != tuning_of(self._first)[1]:
            return Geometry(wavelengths(np.asarray(level_positions(points)), frequency))
        if frequency == self._carrier_hz:
            return self._geometry
        return Geometry(self._geometry.positions * frequency / self._carrier_hz)
