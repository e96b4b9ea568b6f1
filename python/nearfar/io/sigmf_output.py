# SPDX-License-Identifier: GPL-3.0-or-later
"""The captures of a SigMF recording that is being written, from the stream's tags."""

from typing import Any

from ..types import Report
from .formats.sigmf_captures import GAP_ANNOTATION, JITTER_SAMPLES
from .formats.sigmf_dataset import START
from .timeline import CALIBRATION, GAP, LAST_SECOND, Time, format_time, later, seconds_between


class CaptureLog:
    """A capture begins at each retune, gap, jump in time, and edge of a calibration signal."""

    def __init__(self) -> None:
        self._marks: dict[int, dict[str, Any]] = {0: {}}

    def mark(self, sample: int, key: str, value: Any) -> None:
        self._marks.setdefault(sample, {})[key] = value

    def _first_time(self, rate: float | None) -> Time | None:
        """Counted back from a later stamp, as behind a block that delays its tags."""
        for at, tags in sorted(self._marks.items()):
            if at and (GAP in tags or not rate):
                break
            if "rx_time" in tags:
                return later(tags["rx_time"], -at / (rate or 1))
        return None

    def opening(self, rate: float | None) -> tuple[float | None, Time | None]:
        """The first sample's frequency and time."""
        return self._marks[0].get("rx_freq"), self._first_time(rate)

    def describe(self, samples: int, rate: float | None) -> tuple[list[Report], list[Report]]:
        """The captures, and an annotation for each gap."""
        captures: list[Report] = []
        gaps: list[Report] = []
        state: Report = {}
        since, time = 0, self._first_time(rate)
        for at, tags in sorted(self._marks.items()):
            if at >= max(samples, 1):
                break
            is_gap = bool(at) and GAP in tags
            now = time if not at else None
            if at and time and rate and not is_gap:
                now = later(time, (at - since) / rate)
            stamp = tags.get("rx_time")
            is_news = bool(stamp and not now)
            if stamp and now and rate:
                is_gap = abs(seconds_between(now, stamp)) > JITTER_SAMPLES / rate
            fields = {
                "core:frequency": tags.get("rx_freq", state.get("core:frequency")),
                "spatial:calibration": tags.get(CALIBRATION, state.get("spatial:calibration")),
            }
            fields = {key: value for key, value in fields.items() if value}
            if at and fields == state and not (is_gap or is_news):
                continue
            state, since, time = fields, at, stamp or now
            captures.append({START: at, **fields})
            if time and 0 <= time[0] <= LAST_SECOND:
                captures[-1]["core:datetime"] = format_time(time)
            if is_gap:
                gaps.append({START: at, "core:sample_count": 0, **GAP_ANNOTATION})
        return captures, gaps
