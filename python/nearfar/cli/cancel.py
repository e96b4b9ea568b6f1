# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar cancel"""

import argparse
from pathlib import Path

import numpy as np

from ..arrays.geometry import Geometry
from ..arrays.patterns import power_ratio_db
from ..experiments.recordings import Cancellation, cancel
from ..io.files import as_path, output_path
from ..io.shifter_table import load_states
from ..io.writer import SUFFIXES
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    add = parser.add_argument
    add("--count", type=int, default=1, metavar="K", help="sources to null; default 1")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="writes OUT.npy, rows x samples; or end it in .sigmf-meta, .sigmf-collection or .cf32",
    )
    add(
        "--window",
        type=int,
        default=8192,
        metavar="SAMPLES",
        help="between refits; shorten it for moving sources; default 8192",
    )
    add(
        "--plot",
        nargs="?",
        const="nearfar_cancel.png",
        metavar="FILE",
        help="power over time, and the beam pattern",
    )
    options.add_shifters(parser)
    options.add_calibration(parser)
    options.add_geometry(parser)


def _plot(result: Cancellation, geometry: Geometry, title: str, path: Path) -> None:
    from ..experiments import plots

    picture, (power_axes, pattern_axes) = plots.panels(2, title)
    samples, powers = zip(*result.trace.points, strict=True)
    edges = [*samples, result.report["samples"]]
    for levels, label in zip(
        np.transpose(powers), ("all antennas", "mean of the rows"), strict=True
    ):
        power_axes.stairs(
            power_ratio_db(levels, 1.0), edges, baseline=None, linewidth=2, label=label
        )
    power_axes.set(xlabel="Sample", ylabel="Power, dB")
    power_axes.set_title(f"Suppression {result.report['suppression_db']:.1f} dB")
    power_axes.legend(loc="center right")
    plots.draw_pattern(pattern_axes, geometry, result.matrix)
    pattern_axes.set_title("Last weights' pattern, were the array ideal")
    plots.save(picture, path)


def run(arguments: argparse.Namespace) -> None:
    recording = options.recording_of(arguments)
    inputs = options.inputs_of(arguments, recording)
    output = None
    if arguments.output is not None:
        name = as_path(arguments.output)
        output = output_path(name if name.suffix in SUFFIXES else f"{name}.npy", inputs)
    picture = options.picture_of(arguments, inputs)
    geometry = options.geometry_of(arguments, recording.channels, recording) if picture else None
    states = load_states(arguments.phase_bits, arguments.shifter_table)
    with options.progress_bar(recording.samples, "sample") as advance:
        result = cancel(
            recording,
            arguments.calibration,
            advance,
            arguments.count,
            arguments.window,
            states,
            output,
        )
    if picture and geometry:
        _plot(result, geometry, recording.paths[0].name, picture)
    report = result.report
    options.show(
        arguments,
        report,
        f"Suppression {report['suppression_db']:.1f} dB on {report['rows']} row(s), "
        f"with {'exact' if report['exact'] else 'inexact'} nulls.",
        *options.saved(output, picture),
    )
