# SPDX-License-Identifier: GPL-3.0-or-later
"""The reflections of the interferers."""

from typing import Any, NamedTuple

import numpy as np

from .. import checks
from ..arrays.geometry import Geometry
from ..randomness import generator
from .per_source import rows_of

_COLUMNS = ("delay", "level_db", "angle_deg", "doppler_hz")
_LONGEST_DELAY = 10_000


class Echo(NamedTuple):
    source: int
    delay: float  # samples after the direct path
    gain: complex  # over the direct path's
    angle_deg: float
    doppler: float  # cycles per sample


def echoes_of(
    table: Any, sources: int, geometry: Geometry, sample_rate_hz: float, seed: int
) -> list[Echo]:
    """Each starts at a random phase."""
    rng, nyquist = generator(seed, "echo phases"), sample_rate_hz / 2
    return [
        Echo(
            source,
            checks.number("an echo's delay", delay, 0, _LONGEST_DELAY, "samples"),
            10 ** (checks.decibels("an echo's level", level) / 20)
            * np.exp(2j * np.pi * rng.random()),
            geometry.checked_angles(angle)[0],
            checks.number("an echo's Doppler", doppler, -nyquist, nyquist, "hertz")
            / sample_rate_hz,
        )
        for source, (delay, level, angle, doppler) in rows_of("echoes", table, _COLUMNS, sources)
    ]
