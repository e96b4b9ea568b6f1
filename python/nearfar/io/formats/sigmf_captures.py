# SPDX-License-Identifier: GPL-3.0-or-later
"""What the captures of an array's SigMF datasets say together."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import accumulate
from typing import Any

import numpy as np

from ... import checks
from ...errors import NearfarError, NearfarWarning
from ...types import Array, Report
from ..timeline import GAP, UNKNOWN_GAP, Event, Setup, Time, later, parse_time, seconds_between
from .sigmf_dataset import START, CaptureSegment, Dataset, unquoted

GEOMETRY, CHANNEL_INDEX = "spatial:element_geometry", "spatial:channel_index"
SPATIAL = {"name": "spatial", "version": "1.1.0", "optional": True}
# The core has no field for a gap of unknown length.
GAP_ANNOTATION = {"core:generator": "gr-nearfar", "core:label": "gap"}
MAX_CAPTURES_IN_ALL = 1 << 18  # the captures' starts, times the datasets
JITTER_SAMPLES = 1.5  # a time stamp that is out by less marks no gap


def check_capture_total(total: int) -> None:
    if total > MAX_CAPTURES_IN_ALL:
        raise NearfarError(
            f"the channels together have over {MAX_CAPTURES_IN_ALL} captures; split the recording"
        )


def agreed(what: str, values: list[Any], largest: float = 1e12) -> float | None:
    numbers = [unquoted(value) for value in values if value is not None]
    stated = {checks.number(what, number, -largest, largest) for number in numbers}
    if len(stated) > 1:
        raise NearfarError(f"the channels disagree on {what}: {sorted(stated)}")
    return stated.pop() if stated else None


def channel_indices(parts: list[Dataset]) -> list[int] | None:
    stated = [unquoted(part.settings.get(CHANNEL_INDEX)) for part in parts]
    return None if None in stated else [checks.integer(CHANNEL_INDEX, each, 0) for each in stated]


def _point(entry: Any, key: str) -> list[float] | None:
    if not isinstance(entry, dict):
        raise NearfarError(f'{key} needs {{"point": [x, y, z]}} or {{"unknown": true}}')
    if "point" not in entry:
        return None
    point = entry["point"]
    if not isinstance(point, list) or len(point) not in (2, 3):
        raise NearfarError(f"a point of {key} must be [x, y, z]")
    x, y, z = map(unquoted, [*point, 0][:3])
    return [checks.number(key, value, -1e9, 1e9, "metres") for value in (x, y, z or 0)]


def calibration_of(stated: Any) -> Report:
    """The fields of a spatial:calibration that have a meaning, checked."""
    stated = stated if isinstance(stated, dict) else {}
    kind = stated.get("caltype")
    found: Report = {"caltype": kind if kind in ("tone", "xcorr", "ref") else "other"}
    bearing = stated.get("bearing")
    if isinstance(bearing, dict) and "azimuth" in bearing:
        found["bearing"] = {
            key: checks.number(f"the calibration's {key}", bearing[key], -1e9, 1e9, "degrees")
            for key in ("azimuth", "elevation")
            if key in bearing
        }
    if point := _point(stated.get("cal_geometry") or {}, "cal_geometry"):
        found["cal_geometry"] = {"point": point}
    return found


class Captures:
    """The `events` and `setups` of the samples from the absolute index `first` to `stop`.

    A capture that states no frequency, time or geometry carries on from the one before it.
    """

    def __init__(
        self, parts: list[Dataset], collection: Report, first: int, stop: int, rate: float | None
    ) -> None:
        self._parts, self._first, self._rate = parts, first, rate
        self._places = [0, *accumulate(part.channels for part in parts)]
        self._channels = self._places.pop()
        self._places = channel_indices(parts) or self._places
        self._nominal = collection.get(GEOMETRY) or []
        self._doubts: dict[str, str] = {}
        self._tuned: float | None = None
        self._clock: tuple[int, Time, float] | None = None  # an index, its time, the resolution
        self._marked_gaps = {
            annotation.get(START)
            for annotation in parts[0].metadata.get("annotations") or []
            if isinstance(annotation, dict) and GAP_ANNOTATION.items() <= annotation.items()
        }
        self.events: list[Event] = []
        self.setups: list[Setup] = []

        starts = {first, *(capture.start for part in parts for capture in part.captures)}
        check_capture_total(len(starts) * len(parts))
        points, lost = None, None
        for at in sorted(start for start in starts if start < stop):
            captures = [part.capture_at(at) for part in parts]
            self._tune(at, captures)
            lost = self._keep_time(at, captures, lost)
            stated = None
            with self._ignoring(GEOMETRY, "correct it, or give --geometry"):
                stated = self._points(captures)
            points = points if stated is None else stated
            if at >= first:
                self._set_up(at, captures, points)
        self._finish()

    @contextmanager
    def _ignoring(self, key: str, remedy: str) -> Iterator[None]:
        """The samples are whole without such a field, so a malformed one is no reason to refuse."""
        try:
            yield
        except NearfarError as error:
            self._doubts.setdefault(key, f"ignoring a malformed {key} ({error}); {remedy}")

    def _tune(self, at: int, captures: list[CaptureSegment]) -> None:
        stated = [unquoted(capture.fields.get("core:frequency")) for capture in captures]
        if at > self._first and len({*stated} - {None}) > 1:
            self._doubts.setdefault(
                "tuning",
                f"the channels disagree on the frequency at sample {at - self._first}; following "
                "the first, though channels that are tuned apart give no bearing",
            )
        if at != self._first:
            stated = [value for value in stated if value is not None][:1]
        frequency = agreed("the frequency", stated)
        is_new = frequency is not None and frequency != self._tuned
        self._tuned = frequency if is_new else self._tuned
        if self._tuned is not None and (at == self._first or (is_new and at > self._first)):
            self.events.append((at - self._first, "rx_freq", self._tuned))

    def _stamp(self, captures: list[CaptureSegment]) -> tuple[Time, float] | None:
        for capture in captures:
            if (text := capture.fields.get("core:datetime")) is not None:
                if stamp := parse_time(text):
                    return stamp
                self._doubts.setdefault(
                    "time",
                    f"ignoring core:datetime {str(text)[:40]!r}: expected a time from 1970 on, "
                    "such as 2024-01-02T03:04:05.678Z",
                )
        return None

    def _time_at(self, at: int) -> Time | None:
        if not (self._clock and self._rate):
            return None
        return later(self._clock[1], (at - self._clock[0]) / self._rate)

    def _keep_time(self, at: int, captures: list[CaptureSegment], lost: int | None) -> int | None:
        """`lost` is how far core:global_index has run ahead of the index, before and after."""
        begun = [capture for capture in captures if capture.start == at]
        key = "core:global_index"
        stated = [unquoted(each.fields[key]) for each in begun if each.fields.get(key) is not None]
        counted = []
        with self._ignoring(key, "correct it, or gaps may be missed"):
            counted = [checks.integer(key, value, 0, 1 << 63) for value in stated]
        ahead = counted[0] - at if counted else lost
        missing = ahead - lost if ahead is not None and lost is not None else 0
        is_gap = bool(missing) or at in self._marked_gaps
        stamp, expected = self._stamp(begun), self._time_at(at)
        if self._clock and expected and self._rate:
            if stamp:
                allowed = max(JITTER_SAMPLES / self._rate, stamp[1], self._clock[2])
                is_gap |= abs(seconds_between(expected, stamp[0])) > allowed
            elif missing > 0 or (at == self._first and not is_gap):
                stamp = later(expected, missing / self._rate), self._clock[2]
        if stamp or is_gap:
            self._clock = (at, *stamp) if stamp else None
        if is_gap and at > self._first:
            self.events.append((at - self._first, GAP, UNKNOWN_GAP))
        if stamp and at >= self._first:
            self.events.append((at - self._first, "rx_time", stamp[0]))
        # A first capture that states no global index has lost nothing.
        return 0 if ahead is None and not self._first else ahead

    def _share(self, entries: Any, number: int, is_own: bool) -> list[list[float] | None]:
        """One dataset's points from a list for the whole array, or from one for itself alone."""
        part, place = self._parts[number], self._places[number]
        if len(entries) == self._channels:
            place = sum(each.channels for each in self._parts[:number])
        elif is_own and len(entries) == part.channels:
            place = 0
        elif len(entries) != part.settings.get("spatial:num_elements"):
            entries = []
        return [_point(entry, GEOMETRY) for entry in entries[place : place + part.channels]]

    def _points(self, captures: list[CaptureSegment]) -> Array | None:
        stated = [capture.fields.get(GEOMETRY) or [] for capture in captures]
        if not all(isinstance(each, list) for each in (*stated, self._nominal)):
            raise NearfarError("it must be a list with an entry for each antenna")
        shared = next((each for each in stated if len(each) >= self._channels), [])
        points: list[list[float] | None] = []
        for number, part in enumerate(self._parts):
            for rank, entries in enumerate((stated[number], shared, self._nominal)):
                share = self._share(entries, number, rank == 0) if entries else []
                if len(share) == part.channels and None not in share:
                    points += share
                    break
        if len(points) == self._channels:
            return np.array(points)
        if any(_point(entry, GEOMETRY) for each in (*stated, self._nominal) for entry in each):
            self._doubts["geometry"] = (
                f"ignoring a {GEOMETRY} that does not place all {self._channels} antennas; "
                "complete it, or give --geometry"
            )
        return None

    def _set_up(self, at: int, captures: list[CaptureSegment], points: Array | None) -> None:
        marks = (capture.fields.get("spatial:calibration") for capture in captures)
        mark = next((each for each in marks if each not in (None, False)), None)
        phases = tuple(capture.phase_offset_deg for capture in captures)
        calibration = None
        if mark is not None:
            calibration = calibration_of({})
            with self._ignoring("place in spatial:calibration", "give calibrate --angle-deg"):
                calibration = calibration_of(mark)
        if self.setups:
            last = self.setups[-1]
            if points is not None and last.points_m is not None and (points == last.points_m).all():
                points = last.points_m
            if points is last.points_m and (calibration, phases) == last[2:]:
                return
        self.setups.append(Setup(at - self._first, points, calibration, phases))

    def _finish(self) -> None:
        known = next((each.points_m for each in self.setups if each.points_m is not None), None)
        self.setups = [
            each._replace(points_m=known) if each.points_m is None else each for each in self.setups
        ]
        span = self._places[-1] + self._parts[-1].channels - self._places[0]
        if known is None and span > self._channels:
            self._doubts["channels"] = (
                f"{CHANNEL_INDEX} skips antennas ({self._places}); give the missing recordings, or "
                "the positions of these with --geometry"
            )
        for doubt in self._doubts.values():
            warnings.warn(doubt, NearfarWarning, stacklevel=2)
