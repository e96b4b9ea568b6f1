# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar aoa --scan"""

import argparse

from ..arrays.geometry import Geometry
from ..errors import NearfarError, warn_of_unused
from ..io.emissions_file import Annotations, save_csv
from ..io.files import output_path
from ..offline.scan import Emission, Scanner
from ..types import Report
from . import numbering, options
from .progress import progress_bar
from .selection import selection_of

_KEYS = (
    *("frequency_hz", "offset_hz", "width_hz", "start_s", "end_s"),
    *("angle_deg", "snr_db", "uncertainty_deg", "fit"),
    *("offset_cycles", "width_cycles", "start_sample", "end_sample"),
)
# The table's columns: the first key that has a value, with its format.
_TABLE = (
    {"frequency_hz": ".0f", "offset_hz": ".0f", "offset_cycles": ".4f"},
    {"width_hz": ".0f", "width_cycles": ".4f"},
    {"start_s": ".6f", "start_sample": "d"},
    {"end_s": ".6f", "end_sample": "d"},
    *({key: ".2f"} for key in ("angle_deg", "compass_deg", "compass_mirror_deg")),
    {"uncertainty_deg": ".2f"},
    {"snr_db": ".1f"},
    {"fit": ".3f"},
)


class _Default(int):
    """A number that the user did not type."""


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(count=_Default(parser.get_default("count")))
    add = parser.add_argument_group("scanning").add_argument
    add("--scan", action="store_true", help="list every emission in time and frequency")
    add("--bins", type=int, metavar="N", help="more part closer signals, fewer time shorter bursts")
    add("--csv", metavar="FILE", help="write the list")
    add("--annotations", metavar="FILE.sigmf-meta", help="write the list as SigMF annotations")


def ignore(arguments: argparse.Namespace) -> None:
    """For a run without --scan."""
    options.ignore(arguments, "only --scan lists emissions", "bins", "csv", "annotations")


def _entry(emission: Emission, first: int, rate: float | None) -> Report:
    entry: Report = dict.fromkeys(_KEYS)
    start, end = first + emission.start, first + emission.stop
    entry.update({key: value for key, value in emission._asdict().items() if key in entry})
    entry.update(offset_cycles=emission.centre, width_cycles=emission.width)
    entry.update(start_sample=start, end_sample=end)
    if rate:
        entry.update(offset_hz=emission.centre * rate, width_hz=emission.width * rate)
        entry.update(start_s=start / rate, end_s=end / rate)
        if emission.carrier_hz:
            entry["frequency_hz"] = emission.carrier_hz + entry["offset_hz"]
    return entry


def _table(entries: list[Report], geometry: Geometry) -> list[str]:
    if not entries:
        return ["No emission stands out of the noise."]
    columns = []
    for choices in _TABLE:
        for key in [key for key in choices if all(e.get(key) is not None for e in entries)][:1]:
            cells = [key, *(format(entry[key], choices[key]) for entry in entries)]
            width = max(map(len, cells))
            columns.append([cell.rjust(width) for cell in cells])
    origin = "from the array axis" if geometry.is_linear else "counter-clockwise from +x"
    title = f"{len(entries)} emission(s), with angles in degrees {origin}:"
    return [title, *map("  ".join, zip(*columns, strict=True))]


def run(arguments: argparse.Namespace) -> None:
    whole = options.recording_of(arguments)
    recording, band = selection_of(arguments, whole, uses_rate=True)
    rate = recording.sample_rate_hz
    first = round((arguments.start or 0) * (rate or 0))
    carrier = options.frequency_of(arguments, recording)
    geometry = options.geometry_of(arguments, recording.channels, recording, bool(rate))
    numbering.warn_if_unstated(arguments, recording)
    if not isinstance(arguments.count, _Default):
        warn_of_unused(["count"], "a scan counts the sources itself")

    inputs = options.inputs_of(arguments, whole)
    picture = options.picture_of(arguments, inputs)
    table = None if arguments.csv is None else output_path(arguments.csv, inputs)
    annotations = None
    if arguments.annotations is not None:
        tuned = whole.frequency_hz or carrier
        annotations = Annotations(
            arguments.annotations, inputs, whole, geometry, tuned, rate, arguments.heading
        )
    outputs = [path for path in (picture, table, annotations and annotations.path) if path]
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise NearfarError("--plot, --csv and --annotations each need a file of their own")

    names = ("method", "forward_backward", "subarrays", "squelch")
    settings = {name: getattr(arguments, name) for name in names}
    scanner = Scanner(
        recording, arguments.calibration, geometry, carrier, band, arguments.bins, **settings
    )
    with progress_bar(recording.samples, "sample") as advance:
        scan = scanner.run(advance)

    entries = [_entry(emission, first, rate) for emission in scan.emissions]
    angles = [emission.angle_deg for emission in scan.emissions]
    compass = options.compass_of(arguments, geometry, angles)[0]
    for index, entry in enumerate(entries):
        entry.update({key: values[index] for key, values in compass.items()})
    if table:
        save_csv(table, [*_KEYS, *compass], entries)
    if annotations:
        annotations.save(entries)
    if picture:
        from ..offline.scan_plot import save_scan  # Matplotlib takes half a second to import

        name, bearings = "Angle from the array axis" if geometry.is_linear else "Azimuth", angles
        if compass and not geometry.is_linear:
            name, bearings = "Compass bearing", compass["compass_deg"]
        span = (first, first + recording.samples)
        title, label = whole.paths[0].name, f"{name}, degrees"
        save_scan(picture, title, scan, bearings, label, geometry.span_deg, span, rate, band)
    figures = {key: [e[key] for e in entries] for key in ("snr_db", "uncertainty_deg", "fit")}
    report: Report = {"angles_deg": angles, **figures, **compass, "emissions": entries}
    report.update(method=scan.method, samples=recording.samples, bins=scan.bins)
    options.show(arguments, report, *_table(entries, geometry), *options.saved(*outputs))
