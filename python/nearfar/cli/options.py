# SPDX-License-Identifier: GPL-3.0-or-later
"""Flags and output that several commands share."""

import argparse
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any, TextIO

from .. import checks
from ..arrays.geometry import SHAPES, Geometry, checked_heading, described_array
from ..errors import NearfarError, warn_of_unused
from ..hardware.weighting import WEIGHTINGS
from ..io.files import STANDARD_OUTPUT, input_path, reading, writing_to
from ..io.formats.lanes import PAIRINGS
from ..io.formats.raw import SAMPLE_FORMATS
from ..io.formats.table import FORMATS
from ..io.geometry_file import is_in_metres, load_geometry, recorded_geometry
from ..io.reader import open_recording
from ..io.recording import Recording
from ..offline.tunings import from_first_on_air
from ..types import Report

DASH = "-"  # standard input or output
SHIFTER_FLAGS = ("phase_bits", "shifter_table", "weighting", "gain_bits", "gain_table")
_SIZES = ("spacing", "spacing_m", "radius_m")


def numbers(text: str) -> tuple[float, ...]:
    try:
        return () if text.strip().lower() in ("", "none") else tuple(map(float, text.split(",")))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected numbers and commas, not {text!r}") from None


def count_or_auto(text: str) -> int | None:
    try:
        return None if text.lower() == "auto" else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a whole number or auto, not {text!r}") from None


def summaries(table: Mapping[str, Any]) -> str:
    """Help for a flag whose choices are a table's entries."""
    return "; ".join(f"{name}: {entry.summary}" for name, entry in table.items()).replace("%", "%%")


def ignore(arguments: argparse.Namespace, reason: str, *names: str) -> None:
    """Says so if any of these flags, whose default is None, was given."""
    warn_of_unused([name for name in names if getattr(arguments, name) is not None], reason)


def ignore_geometry(arguments: argparse.Namespace, reason: str) -> None:
    ignore(arguments, reason, "geometry", *_SIZES, "clockwise", "frequency")


def add_geometry(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("array")
    group.add_argument(
        "--geometry", metavar="linear|circular|FILE", help="default: a recording's own, else linear"
    )
    group.add_argument(
        "--spacing",
        type=float,
        metavar="WAVELENGTHS",
        help="between neighbouring antennas; default 0.5",
    )
    group.add_argument("--spacing-m", type=float, metavar="METRES", help="the same in metres")
    group.add_argument("--radius-m", type=float, metavar="METRES", help="of a circular array")
    group.add_argument(
        "--clockwise",
        action="store_true",
        default=None,
        help="a circle's antennas are numbered clockwise, seen from above",
    )
    group.add_argument(
        "--frequency",
        type=float,
        metavar="HZ",
        help="the carrier, for sizes in metres; default: a recording's own",
    )


def geometry_file(arguments: argparse.Namespace) -> str | None:
    name: str | None = arguments.geometry
    return name if name and name.lower() not in SHAPES else None


def _uses_carrier(arguments: argparse.Namespace, recording: Recording | None) -> bool:
    if name := geometry_file(arguments):
        with reading(input_path(name), "a geometry file"):
            return is_in_metres(name)
    is_placed = recording is not None and recording.setups[0].points_m is not None
    return is_placed or arguments.spacing_m is not None or arguments.radius_m is not None


def frequency_of(arguments: argparse.Namespace, recording: Recording | None) -> float | None:
    """The carrier in hertz: --frequency, else the recording's."""
    if arguments.frequency is not None:
        try:
            return checks.frequency(arguments.frequency)
        except NearfarError:
            if _uses_carrier(arguments, recording):  # if not, geometry_of says that it is ignored
                raise
    return (from_first_on_air(recording).frequency_hz or None) if recording else None


def geometry_of(
    arguments: argparse.Namespace,
    antennas: int | None,
    recording: Recording | None = None,
    frequency_has_other_use: bool = False,
) -> Geometry:
    """`antennas` None takes the number from a geometry file, or else four."""
    recording = recording and from_first_on_air(recording)
    if frequency_has_other_use and arguments.frequency is not None:
        checks.frequency(arguments.frequency)
    frequency = frequency_of(arguments, recording)
    sizes = {name: size for name in _SIZES if (size := getattr(arguments, name)) is not None}
    flags = " and ".join("--" + name.replace("_", "-") for name in sizes)
    if len(sizes) > 1:
        raise NearfarError(f"{flags} each set the array's size; give only one")
    layout: Any = arguments.geometry or "linear"
    size_is_metric = needs_frequency = bool(sizes) and "spacing" not in sizes
    if geometry_file(arguments):
        if sizes:
            raise NearfarError(f"a geometry file sets the spacing; leave {flags} out")
        layout = load_geometry(layout, frequency)
        needs_frequency = is_in_metres(arguments.geometry)
    elif not arguments.geometry and "radius_m" in sizes:
        layout = "circular"
    elif recording and recording.positions_m is not None and not (arguments.geometry or sizes):
        layout, needs_frequency = recorded_geometry(recording, frequency), True
    if size_is_metric and frequency is None:
        raise NearfarError(f"{flags} needs the carrier; give --frequency, in hertz")
    if not (needs_frequency or frequency_has_other_use):
        ignore(arguments, "no size is in metres (--spacing-m, --radius-m)", "frequency")
    is_circle = isinstance(layout, str) and layout.lower() == "circular"
    if not is_circle and (arguments.clockwise or "radius_m" in sizes):
        flag = "--clockwise" if arguments.clockwise else flags
        raise NearfarError(f"{flag} describes a circle; give --geometry circular, or leave it out")
    if antennas is None:
        antennas = 4 if isinstance(layout, str) else len(layout)
    carrier = frequency if size_is_metric else None
    return described_array(
        antennas, layout, **sizes, frequency_hz=carrier, clockwise=bool(arguments.clockwise)
    )


def _heading(text: str) -> float:
    try:
        return checked_heading(float(text))
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected -360 to 360 degrees, not {text!r}") from None


def add_heading(parser: argparse.ArgumentParser) -> None:
    """For the commands that report bearings."""
    parser.add_argument(
        "--heading",
        type=_heading,
        metavar="DEGREES",
        help="adds compass bearings: where angle 0 points, clockwise from north (a line's first "
        "antenna to its last; a circle's centre to antenna 0; else +x)",
    )


def compass_of(
    arguments: argparse.Namespace, geometry: Geometry, angles_deg: Any
) -> tuple[Report, list[str]]:
    """The JSON keys and the lines of text that --heading adds."""
    if arguments.heading is None:
        return {}, []
    keys = geometry.compass(angles_deg, arguments.heading)
    choices = [
        " or ".join(f"{side:.2f}" for side in sides) for sides in zip(*keys.values(), strict=True)
    ]
    note = " (a line cannot tell its left from its right)" if geometry.is_linear else ""
    return keys, [f"Compass bearings{note}: {', '.join(choices) or 'none'}"]


def add_shifters(parser: argparse._ActionsContainer) -> None:
    parser.add_argument("--phase-bits", type=int, metavar="B", help="default: continuous shifters")
    parser.add_argument("--shifter-table", metavar="FILE", help="measured state,gain_db,phase_deg")
    parser.add_argument(
        "--weighting",
        choices=WEIGHTINGS,
        help="default phase: a shifter to a weight; paired: two shifters, for any amplitude; "
        "gain-phase: a shifter and a gain, or with only --shifter-table a vector modulator",
    )
    parser.add_argument(
        "--gain-bits", type=int, metavar="B", help="for gain-phase; default: the phase bits"
    )
    parser.add_argument(
        "--gain-table", metavar="FILE", help="for gain-phase; measured state,gain_db,phase_deg"
    )


def add_recording(parser: argparse.ArgumentParser, more_help: str = "") -> None:
    parser.add_argument(
        "recording",
        nargs="+",
        metavar="RECORDING",
        help=", ".join(entry.label for entry in FORMATS.values())
        + f"; one file, or a file per channel{more_help}",
    )
    group = parser.add_argument_group("when the file does not say")
    group.add_argument("--format", choices=SAMPLE_FORMATS, help="of raw samples")
    group.add_argument("--channels", type=int, metavar="N", help="interleaved in a raw file")
    group.add_argument(
        "--channel-axis",
        type=int,
        metavar="AXIS",
        help="of an array, from 0; default: the shortest",
    )
    group.add_argument(
        "--sample-axis", type=int, metavar="AXIS", help="time within the packets of a 3-D array"
    )
    group.add_argument(
        "--variable", metavar="NAME[,NAME]", help="in a file of several, such as capture.iq"
    )
    group.add_argument(
        "--iq",
        choices=PAIRINGS,
        help="for real numbers. "
        + "; ".join(f"{name}: {meaning}" for name, meaning in PAIRINGS.items()),
    )


def add_calibration(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--calibration",
        action="append",
        default=[],
        metavar="FILE",
        help="from nearfar calibrate or gr-doa; may be repeated",
    )


def recording_of(arguments: argparse.Namespace) -> Recording:
    recording = open_recording(
        arguments.recording,
        arguments.format,
        arguments.channels,
        arguments.channel_axis,
        arguments.variable,
        arguments.iq,
        arguments.sample_axis,
    )
    if recording.channels < 2:
        raise NearfarError(f"{recording.paths[0]} has one channel, and an array needs at least two")
    return recording


def inputs_of(arguments: argparse.Namespace, recording: Recording | None = None) -> list[Any]:
    """Every file that the command reads, which it must therefore not write."""
    given = vars(arguments)
    files = [given.get(name) for name in ("geometry", "shifter_table", "gain_table")]
    return [*files, *given.get("calibration", []), *(recording.paths if recording else [])]


def picture_of(arguments: argparse.Namespace, inputs: list[Any]) -> Path | None:
    if arguments.plot is None:
        return None
    from ..io.plots import picture_path  # Matplotlib takes half a second to import

    return picture_path(arguments.plot, inputs)


def show(
    arguments: argparse.Namespace, report: Report, *lines: str, file: TextIO | None = None
) -> None:
    with writing_to(STANDARD_OUTPUT):
        print(
            json.dumps(report, allow_nan=False) if arguments.json else "\n".join(lines), file=file
        )


def hardware(shifters: int, gain_stages: int, adders: int) -> str:
    gains = f"{gain_stages} gains, " if gain_stages else ""
    return f"{shifters} phase shifters, {gains}{adders} adders"


def saved(*paths: Path | None) -> list[str]:
    return [f"Saved {path}" for path in paths if path]


def listed(values: Any, digits: int = 1) -> str:
    return ", ".join(f"{value:.{digits}f}" for value in values) or "none"
