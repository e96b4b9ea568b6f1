# SPDX-License-Identifier: GPL-3.0-or-later
"""Checking what users tell the digital canceller."""

from typing import Any

import numpy as np

from .. import _kernels, checks
from ..errors import NearfarError
from ..estimation.interference import InterferenceRule, checked_ceiling
from .canceller import DigitalCanceller

DEFAULT_TAPS, DEFAULT_WINDOW = 49, 1024
_WIDEST_KEPT = 0.8  # of the sampled band; a radio's filter takes the rest


def shortest_window(channels: int) -> int:
    return max(128, 16 * channels)


def count(value: int | None, channels: int) -> int | None:
    if value is None:
        return None
    return checks.integer(
        "count", checks.source_count(value, channels), 1, _kernels.MOST_SUBTRACTED
    )


def band(keep_hz: Any, sample_rate_hz: float | None) -> tuple[float, float] | None:
    """In cycles per sample."""
    if sample_rate_hz is not None:
        sample_rate_hz = checks.number("sample_rate_hz", sample_rate_hz, 1e-3, 1e12, "Hz")
    if keep_hz is None or (isinstance(keep_hz, tuple | list) and not keep_hz):
        return None
    if sample_rate_hz is None:
        raise NearfarError("a band to keep needs the sample rate; give sample_rate_hz")
    if not isinstance(keep_hz, tuple | list | np.ndarray) or np.shape(keep_hz) != (2,):
        raise NearfarError(f"keep_hz must be (low, high) in Hz, not {keep_hz!r}")
    half = sample_rate_hz / 2
    name = "each edge of the band to keep, counted from the centre frequency,"
    low, high = (checks.number(name, edge, -half, half, "Hz") / sample_rate_hz for edge in keep_hz)
    if low >= high:
        raise NearfarError(f"the band to keep must run from low to high, not {keep_hz!r}")
    if high - low > _WIDEST_KEPT:
        raise NearfarError(
            f"the band to keep leaves too little to learn from; it may take {_WIDEST_KEPT:.0%} of "
            "the sample rate at most, so give a ceiling instead"
        )
    return low, high


def references(channels_named: Any, channels: int) -> tuple[int, ...]:
    if channels_named is None:
        return ()
    if not isinstance(channels_named, tuple | list | range | set | np.ndarray):
        channels_named = [channels_named]
    named = {checks.integer("a reference", each, 0, channels - 1) for each in channels_named}
    most = min(channels - 1, _kernels.MOST_SUBTRACTED)
    if len(named) > most:
        raise NearfarError(f"at most {most} of {channels} channels can be references")
    return tuple(sorted(named))


def canceller_for(
    channels: int,
    sources: int | None,
    window: int,
    taps: int,
    combine: bool,
    ceiling_db: float | None,
    keep_hz: Any,
    sample_rate_hz: float | None,
    reference_channels: Any,
) -> DigitalCanceller:
    channels = checks.integer("channels", channels, 2, checks.MAX_ANTENNAS)
    window = checks.window("window", window, shortest_window(channels))
    reach = checks.integer("taps", taps, 1, _kernels.MOST_TAPS) // 2
    canceller = DigitalCanceller(channels, window, reach, bool(combine))
    canceller.rule = InterferenceRule(count(sources, channels), checked_ceiling(ceiling_db))
    canceller.keep(band(keep_hz, sample_rate_hz))
    canceller.set_references(references(reference_channels, channels))
    return canceller
