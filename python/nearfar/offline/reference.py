# SPDX-License-Identifier: GPL-3.0-or-later
"""The calibration signal that a recording marks, and how it should look across the array."""

import warnings
from itertools import groupby

import numpy as np

from ..arrays.geometry import wavelengths
from ..errors import NearfarError, NearfarWarning
from ..io.recording import Recording
from ..types import Array


def reference_in(recording: Recording) -> Recording:
    """The longest calibration segment, or else the longest run of one tuning."""
    stretches = recording.stretches()
    marked = [each for each in stretches if each.setup.calibration]
    runs = [list(run) for _, run in groupby(stretches, lambda each: each.frequency_hz)]
    run = max([[each] for each in marked] or runs, key=lambda run: run[-1].stop - run[0].start)
    chosen = run[0]
    alike = [each for each in stretches if each.frequency_hz == chosen.frequency_hz]
    doubts = []
    if len(alike) < len(stretches):
        doubts.append(
            f"the recording retunes, and the calibration holds for the tuning at sample "
            f"{chosen.start}; choose another with --start and --duration"
        )
    if marked and len({each.setup.phase_offsets_deg for each in alike}) > 1:
        doubts.append(
            "other captures state another spatial:phase_offset than the calibration segment; if "
            "theirs came from it, they are aligned already and need no --calibration"
        )
    for doubt in doubts:
        warnings.warn(doubt, NearfarWarning, stacklevel=2)
    return recording.spliced(run)


def stated_response(recording: Recording) -> Array | None:
    """Of a source whose place or bearing the segment states; None if it states neither.

    At r_n from antenna n it is exp(-2 pi j r_n / lambda) / r_n. From afar, in the direction u, it
    is exp(2 pi j p_n . u / lambda). SigMF's azimuth runs clockwise from +x.
    """
    _, points, stated, _ = recording.setups[0]
    if not stated or not {"bearing", "cal_geometry"} & set(stated):
        return None
    if points is None or not recording.frequency_hz:
        raise NearfarError(
            "the calibration segment's source is on the air, and its place is of no use without "
            "the recording's own geometry and frequency; give --angle-deg"
        )
    if "cal_geometry" in stated:
        metres = np.linalg.norm(points - stated["cal_geometry"]["point"], axis=1)
        if not metres.all():
            raise NearfarError("cal_geometry is at an antenna's own position; give --angle-deg")
        return np.exp(-2j * np.pi * wavelengths(metres, recording.frequency_hz)) / metres
    azimuth, up = np.radians([stated["bearing"].get(key, 0) for key in ("azimuth", "elevation")])
    direction = [np.cos(up) * np.cos(azimuth), -np.cos(up) * np.sin(azimuth), np.sin(up)]
    return np.exp(2j * np.pi * wavelengths(points @ direction, recording.frequency_hz))
