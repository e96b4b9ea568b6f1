# SPDX-License-Identifier: GPL-3.0-or-later
"""The sources in front of the emulated board. Angles are from the array axis; broadside is 90."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from .... import checks
from ....errors import NearfarError
from ....randomness import generator
from ....types import Array
from .. import kit
from .waveforms import Qpsk, Tone, Waveform, as_waveform

_DRAWN_DEG = np.arange(3000, 15001) / 100  # where a patch antenna hears well
_APART_DEG = 20
_MOST_STRONG = 2  # with a third, there might be no room to draw the last angle
_TONE, _QPSK = Tone(), Qpsk()


@dataclass(frozen=True, eq=False)
class Strong:
    """`ratio_db` is over the wanted signal. An array as a waveform is looped."""

    angle_deg: float | None = None
    ratio_db: float = 60.0
    drift_deg_per_s: float = 0.0
    waveform: Waveform | Array = _TONE


class BoardSource(NamedTuple):
    angle_deg: float
    drift_deg_per_s: float
    amplitude: float  # at each antenna, over the rms of its noise
    waveform: Waveform


@dataclass(frozen=True, eq=False)
class Scene:
    """`snr_db` is the wanted signal's at each antenna, over the whole sample rate."""

    strong: Sequence[Strong] = (Strong(),)
    wanted_deg: float | None = None
    snr_db: float = 10.0
    wanted: Waveform | Array = _QPSK
    frequency: float = kit.DEFAULT_FREQUENCY_HZ

    def sources(self, seed: int) -> list[BoardSource]:
        """The strong ones, then the wanted one. Angles not given are drawn from the seed."""
        if len(self.strong) > _MOST_STRONG:
            raise NearfarError(f"a scene has at most {_MOST_STRONG} strong sources")
        snr_db = checks.decibels("snr_db", self.snr_db)
        *angles, wanted_deg = _filled([*(s.angle_deg for s in self.strong), self.wanted_deg], seed)
        strong = [
            BoardSource(
                angle,
                checks.number("the drift", source.drift_deg_per_s, -360, 360, "degrees a second"),
                10 ** ((snr_db + checks.decibels("ratio_db", source.ratio_db)) / 20),
                as_waveform(source.waveform),
            )
            for source, angle in zip(self.strong, angles, strict=True)
        ]
        return [
            *strong,
            BoardSource(wanted_deg, 0.0, 10 ** (snr_db / 20), as_waveform(self.wanted)),
        ]


def _filled(angles: Sequence[float | None], seed: int) -> list[float]:
    unit = "degrees from the array axis (broadside is 90)"
    known = {
        index: checks.number("an angle", angle, 0, 180, unit)
        for index, angle in enumerate(angles)
        if angle is not None
    }
    for index in range(len(angles)):
        if index not in known:
            is_free = (np.abs(_DRAWN_DEG[:, None] - list(known.values())) >= _APART_DEG).all(axis=1)
            known[index] = float(generator(seed, "phaser angle", index).choice(_DRAWN_DEG[is_free]))
    return [known[index] for index in range(len(angles))]
