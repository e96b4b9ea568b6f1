# SPDX-License-Identifier: GPL-3.0-or-later
"""The flags that choose a band and a span of time in a recording."""

import argparse
import math
import warnings
from dataclasses import replace
from typing import NamedTuple

from .. import checks
from ..errors import NearfarError, NearfarWarning, warn_of_unused
from ..io.pipe import Pipe
from ..io.recording import Recording
from .options import numbers


class RecordingSelection(NamedTuple):
    recording: Recording  # cut to the span, and with the sample rate if one is known
    band: tuple[float, float] | None  # cycles per sample


def add_selection(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("part of the recording").add_argument
    add("--sample-rate", type=float, metavar="HZ", help="default: the recording's own")
    add("--band", type=numbers, metavar="LOW,HIGH", help="in hertz from the centre; default: all")
    add("--start", type=float, metavar="SECONDS", help="from the first sample; default 0")
    add("--duration", type=float, metavar="SECONDS", help="default: to the end")


def _band(edges: tuple[float, ...], rate: float) -> tuple[float, float]:
    if len(edges) != 2 or not -rate / 2 <= edges[0] < edges[1] <= rate / 2:
        raise NearfarError(
            f"--band must be LOW,HIGH in hertz from the centre, rising and within ±{rate / 2:g}, "
            f"not {','.join(f'{edge:g}' for edge in edges) or 'empty'}"
        )
    return edges[0] / rate, edges[1] / rate


def _span(arguments: argparse.Namespace, recording: Recording, rate: float) -> Recording:
    length = recording.samples / rate
    start = round(rate * checks.number("--start", arguments.start or 0, 0, length, "seconds"))
    count = left = recording.samples - start
    if arguments.duration is not None:
        count = round(rate * checks.number("--duration", arguments.duration, 0, 1e9, "seconds"))
    if not min(count, left):
        raise NearfarError(f"--start and --duration leave no sample of the {length:g} s recorded")
    if count > left + 1:  # both flags are rounded
        message = f"--duration runs past the end of the recording; using the {left / rate:g} s left"
        warnings.warn(message, NearfarWarning, stacklevel=2)
    return recording.part(start, min(count, left))


def left_out(recording: Recording, used: int) -> list[str]:
    """A line for the report, if calibration segments were passed over."""
    marked = sum(each.stop - each.start for each in recording.stretches() if each.setup.calibration)
    return [f"Left out {marked} samples of calibration signal."] * (
        0 < marked <= recording.samples - used
    )


def _given(arguments: argparse.Namespace) -> list[str]:
    return [name for name in ("band", "start", "duration") if getattr(arguments, name) is not None]


def _rate(arguments: argparse.Namespace, stated: float | None, uses_rate: bool) -> float:
    chosen = checks.sample_rate(arguments.sample_rate)
    if not _given(arguments) and not uses_rate:
        warn_of_unused(["sample_rate"], "nothing here is in hertz or seconds")
    elif stated and not math.isclose(stated, chosen, rel_tol=1e-6):
        message = f"using --sample-rate {chosen:g}, though the recording says {stated:g}"
        warnings.warn(message, NearfarWarning, stacklevel=2)
    return chosen


def _needed_rate(arguments: argparse.Namespace, rate: float | None) -> float:
    if not rate:
        raise NearfarError(
            f"--{_given(arguments)[0]} needs a sample rate, and the recording has none; give "
            "--sample-rate"
        )
    return rate


def selection_of(
    arguments: argparse.Namespace, recording: Recording, uses_rate: bool = False
) -> RecordingSelection:
    """`uses_rate` says that the caller has a use of its own for --sample-rate."""
    if recording.sigmf and recording.sigmf.is_real:
        message = "core:datatype says that the samples are real, and an array's phases need I and Q"
        warnings.warn(
            f"{message}; record a complex type, such as ci16_le", NearfarWarning, stacklevel=2
        )
    flags = [vars(arguments).get(name) for name in ("geometry", "spacing", "spacing_m", "radius_m")]
    if any(flag not in (None, "") for flag in flags):  # they replace the recording's own
        setups = [setup._replace(points_m=None) for setup in recording.setups]
        recording = replace(recording, setups=setups)
    if arguments.sample_rate is not None:
        events = [event for event in recording.events if event[1] != "rx_rate"]
        rate = _rate(arguments, recording.sample_rate_hz, uses_rate)
        recording = replace(recording, sample_rate_hz=rate, events=events)
    if not _given(arguments):
        return RecordingSelection(recording, None)
    rate = _needed_rate(arguments, recording.sample_rate_hz)
    band = None if arguments.band is None else _band(arguments.band, rate)
    return RecordingSelection(_span(arguments, recording, rate), band)


def select_in_pipe(
    arguments: argparse.Namespace, pipe: Pipe
) -> tuple[Pipe, tuple[float, float] | None]:
    if arguments.sample_rate is not None:
        pipe = replace(pipe, sample_rate_hz=_rate(arguments, pipe.sample_rate_hz, True))
    if not _given(arguments):
        return pipe, None
    rate = _needed_rate(arguments, pipe.sample_rate_hz)
    pipe.skipped = round(rate * checks.number("--start", arguments.start or 0, 0, 1e9, "seconds"))
    if arguments.duration is not None:
        duration = checks.number("--duration", arguments.duration, 1 / rate, 1e9, "seconds")
        pipe.most_samples = round(rate * duration)
    return pipe, None if arguments.band is None else _band(arguments.band, rate)
