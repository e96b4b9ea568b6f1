# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar aoa"""

import argparse
from pathlib import Path

from ..blocks.framework.messages import spectrum_db
from ..estimation.angle_methods import AUTO, ESTIMATORS
from ..estimation.angles import Estimate
from ..io.recording import Recording
from ..offline.bearings import Bearings, find_angles, surest
from ..types import Report
from . import numbering, options, scan
from .progress import progress_bar
from .selection import add_selection, left_out, selection_of


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    add = parser.add_argument
    add(
        "--count",
        type=options.count_or_auto,
        default=1,
        metavar="K",
        help="sources, or auto; default 1",
    )
    add(
        "--method",
        choices=("auto", *ESTIMATORS),
        default="auto",
        help=f"default auto: {' if the array allows, else '.join(AUTO)}; "
        + options.summaries(ESTIMATORS),
    )
    add("--forward-backward", action="store_true", help="average with the mirrored array")
    add(
        "--subarrays",
        type=int,
        default=1,
        metavar="L",
        help="spatial smoothing, for coherent sources",
    )
    add("--squelch", type=float, metavar="DB", help="leave out sources and windows of lower SNR")
    add(
        "--plot",
        nargs="?",
        const="nearfar_aoa.png",
        metavar="FILE",
        help="the spectrum, and angles over time; with --scan, a spectrogram",
    )
    scan.add_arguments(parser)
    add_selection(parser)
    options.add_calibration(parser)
    options.add_geometry(parser)
    numbering.add_arguments(parser)
    options.add_heading(parser)


def _plot(bearings: Bearings, tunings: list[Bearings], recording: Recording, path: Path) -> None:
    from ..io import plots

    geometry, overall = bearings.geometry, bearings.overall
    picture, (spectrum_axes, track_axes) = plots.panels(2, recording.paths[0].name)
    spectrum_axes.plot(bearings.grid_deg, spectrum_db(overall.spectrum))
    plots.label_angles(spectrum_axes, geometry, overall.angles_deg)
    title = (
        f"{options.listed(overall.angles_deg)} degrees" if len(overall.angles_deg) else "No source"
    )
    spectrum_axes.set(title=title, ylabel="Spectrum, dB")
    rate = recording.sample_rate_hz
    windows = [point for each in tunings for point in each.trace.points]
    points = [(at / (rate or 1), angle) for at, angles in windows for angle in angles]
    track_axes.plot([at for at, _ in points], [angle for _, angle in points], "o", markersize=3)
    track_axes.set(title="Each window", ylabel="Degrees")
    plots.label_time(track_axes, recording.samples, rate)
    track_axes.set_ylim(0, geometry.span_deg)
    plots.save(picture, path)


def _beliefs(estimate: Estimate) -> list[str]:
    columns = estimate.angles_deg, estimate.uncertainty_deg, estimate.snr_db, estimate.fit
    lines = [
        f"  {angle:6.2f} ± {spread:.2g} degrees, SNR {snr:.1f} dB, fit {fit:.3f}"
        for angle, spread, snr, fit in zip(*columns, strict=True)
    ]
    if estimate.removed:
        lines.append(f"Left out as the radio's own: {' and '.join(estimate.removed)}")
    return lines


def _tunings(tunings: list[Bearings], best: Bearings) -> tuple[Report, list[str]]:
    """The JSON key and the lines of text that a retune adds."""
    if len(tunings) < 2:
        return {}, []
    entries, lines = [], ["At each tuning:"]
    for each in tunings:
        found = each.overall
        figures = {key: row.tolist() for key, row in found.figures(each.geometry).items()}
        entries.append(
            {
                "frequency_hz": each.frequency_hz,
                "samples": each.samples,
                **figures,
                "doubts": list(found.doubts),
            }
        )
        carrier = f"{each.frequency_hz / 1e6:.6f} MHz" if each.frequency_hz else "no stated carrier"
        note = " (the result above)" if each is best else " (in doubt)" * bool(found.doubts)
        lines.append(
            f"  {carrier}, {each.samples} samples: {options.listed(found.angles_deg, 2)}{note}"
        )
    return {"tunings": entries}, lines


def run(arguments: argparse.Namespace) -> None:
    if arguments.scan:
        scan.run(arguments)
        return
    scan.ignore(arguments)
    recording, band = selection_of(arguments, options.recording_of(arguments))
    picture = options.picture_of(arguments, options.inputs_of(arguments, recording))
    geometry = options.geometry_of(arguments, recording.channels, recording)
    numbering.warn_if_unstated(arguments, recording)
    names = ("count", "method", "forward_backward", "subarrays")
    settings = {name: getattr(arguments, name) for name in names}
    with progress_bar(recording.samples, "sample") as advance:
        tunings = find_angles(
            recording,
            arguments.calibration,
            advance,
            geometry,
            options.frequency_of(arguments, recording),
            band,
            traces=bool(picture),
            squelch_db=arguments.squelch,
            resolution_deg=0.5,
            **settings,
        )
    bearings, used = surest(tunings), sum(each.samples for each in tunings)
    listed, tuning_lines = _tunings(tunings, bearings)
    if picture:
        _plot(bearings, tunings, recording, picture)
    overall = bearings.overall
    angles = overall.angles_deg
    compass, compass_lines = options.compass_of(arguments, geometry, angles)
    origin = "from the array axis" if geometry.is_linear else "counter-clockwise from +x"
    options.show(
        arguments,
        {
            **{key: values.tolist() for key, values in overall.figures(geometry).items()},
            **compass,
            "removed": list(overall.removed),
            "method": bearings.method,
            "samples": used,
            **listed,
        },
        f"Angles of arrival, in degrees {origin}: {options.listed(angles, 2)}",
        *_beliefs(overall),
        *compass_lines,
        *tuning_lines,
        *left_out(recording, used),
        *options.saved(picture),
    )
