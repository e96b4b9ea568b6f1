# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar cancel"""

import argparse
from pathlib import Path

import numpy as np

from ..arrays.geometry import Geometry
from ..arrays.patterns import power_ratio_db
from ..blocks.digital_canceller import DEFAULT_TAPS
from ..design.causes import FREE_AMPLITUDE
from ..hardware.shifters import Shifters
from ..io.files import output_path
from ..io.recording import Recording
from ..io.shifter_table import load_shifters
from ..io.writer import output_name
from ..offline.cancellation import Cancellation, cancel
from ..offline.digital_cancellation import DigitalCancellation, cancel_digitally
from ..offline.tunings import TunedArray, on_air, retunes, warn_of_one_calibration
from ..types import Report
from . import options
from .progress import progress_bar
from .selection import add_selection, left_out, selection_of

_NOTABLE = 0.25  # share of what is left


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    add = parser.add_argument
    add("--count", type=int, default=1, metavar="K", help="sources to null; default 1")
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="OUT.npy, outputs x samples; or OUT.sigmf-meta, .sigmf-collection, .cf32 or .cfile",
    )
    add(
        "--window",
        type=int,
        metavar="SAMPLES",
        help="between refits; shorten it for moving sources; default 8192, or 1024 with --digital",
    )
    add(
        "--digital",
        action="store_true",
        help="use the digital canceller, whose weights vary with frequency; keeps every channel",
    )
    add(
        "--taps",
        type=int,
        metavar="N",
        help=f"with --digital; must span the echoes; default {DEFAULT_TAPS}",
    )
    add(
        "--plot",
        nargs="?",
        const="nearfar_cancel.png",
        metavar="FILE",
        help="power over time, and the beam pattern or, with --digital, the spectra",
    )
    add_selection(parser)
    options.add_shifters(parser)
    options.add_calibration(parser)
    options.add_geometry(parser)


def _plot(
    result: Cancellation | DigitalCancellation,
    recording: Recording,
    geometry: Geometry | None,
    path: Path,
) -> None:
    from ..io import plots

    picture, (power_axes, other_axes) = plots.panels(2, recording.paths[0].name)
    samples, powers = zip(*result.trace.points, strict=True)
    edges = [*samples, result.report["samples"]]
    for levels, label in zip(np.transpose(powers), ("before", "after"), strict=True):
        levels_db = power_ratio_db(levels, 1.0)
        power_axes.stairs(levels_db, edges, baseline=None, linewidth=2, label=label)
    power_axes.set(xlabel="Sample", ylabel="Power, dB")
    power_axes.set_title(f"Suppression {result.report['suppression_db']:.1f} dB")
    power_axes.locator_params(axis="x", nbins=4)
    power_axes.legend(loc="center right")
    if isinstance(result, DigitalCancellation):
        plots.draw_spectra(other_axes, result.spectra, recording.sample_rate_hz)
    elif geometry:
        plots.draw_pattern(other_axes, geometry, result.matrix)
        other_axes.set_title("Last weights' pattern, were the array ideal")
    plots.save(picture, path)


def _remedy(report: Report) -> list[str]:
    if report["residue"]["leak"] <= _NOTABLE:
        is_crowded = report["residue"]["other_signals"] > _NOTABLE
        return ["If another of those signals is unwanted, raise --count."] * is_crowded
    if "exact" not in report:
        return [
            "The leak outlasts the filters, or changes fast: raise --taps, or shorten --window."
        ]
    if report["exact"]:
        return [
            "The leak varies with frequency or time, which one set of weights cannot follow: "
            "use --digital, calibrate the delays, or shorten --window."
        ]
    if report["weighting"] != "phase":
        return ["The parts' steps allow no exact null here: use more bits."]
    if "codes" in report:
        return [
            f"The shifters' steps allow no exact null here: use more bits, or {FREE_AMPLITUDE}."
        ]
    return [f"Weights of equal amplitude allow no exact null here: use {FREE_AMPLITUDE}."]


def _network(report: Report) -> list[str]:
    if "rows" not in report:
        return []
    parts = options.hardware(report["shifters"], report["gain_stages"], report["rows"])
    return [f"The {report['weighting']} weighting takes {parts}."]


def _lines(report: Report) -> list[str]:
    left, depth = report["residue"], f"{report['null_depth_db']:.0f} dB"
    if report["null_depth_is_bound"]:
        likely = f"{report['likely_depth_db']:.0f} dB"
        depth = f"at least {depth}, and about {likely} if what is left is unrelated to it"
    outputs = f"{report['rows']} row(s)" if "rows" in report else f"{report['channels']} channels"
    return [
        f"The strong signal stood {report['source_over_rest_db']:.0f} dB over the rest.",
        f"It is down {depth}.",
        f"Total power is down {report['suppression_db']:.1f} dB, on {outputs}.",
        f"What is left is {left['leak']:.0%} leak, {left['other_signals']:.0%} other signals and "
        f"{left['noise']:.0%} noise.",
    ]


def _shifters(arguments: argparse.Namespace) -> Shifters:
    return load_shifters(
        arguments.phase_bits,
        arguments.shifter_table,
        arguments.weighting or "phase",
        arguments.gain_bits,
        arguments.gain_table,
    )


def run(arguments: argparse.Namespace) -> None:
    # The spectra's axis and a SigMF file's header take the sample rate.
    name = None if arguments.output is None else output_name(arguments.output)
    is_sigmf = name is not None and name.suffix.lower().startswith(".sigmf")
    uses_rate = is_sigmf or bool(arguments.digital and arguments.plot)
    chosen, band = selection_of(arguments, options.recording_of(arguments), uses_rate)
    stretches = on_air(chosen)
    warn_of_one_calibration(stretches, arguments.calibration)
    recording = chosen.spliced(stretches)
    inputs = options.inputs_of(arguments, recording)
    output = name and output_path(name, inputs)
    picture, geometry = options.picture_of(arguments, inputs), None
    if picture and not arguments.digital:
        geometry = options.geometry_of(arguments, recording.channels, recording)
        array = TunedArray(recording, geometry, options.frequency_of(arguments, recording))
        geometry = array.geometry_in(recording.stretches()[-1])  # that of the last weights
    else:
        options.ignore_geometry(
            arguments, "nulls need no geometry; only a beam pattern's plot does"
        )
    if arguments.digital:
        options.ignore(arguments, "digital weights need no shifters", *options.SHIFTER_FLAGS)
    else:
        options.ignore(arguments, "only --digital has filters", "taps")

    result: Cancellation | DigitalCancellation
    with progress_bar(recording.samples, "sample") as advance:
        common = (recording, arguments.calibration, advance, arguments.count, arguments.window)
        if arguments.digital:
            result = cancel_digitally(*common, arguments.taps, output, band)
        else:
            result = cancel(*common, _shifters(arguments), output, band)
    if picture:
        _plot(result, recording, geometry, picture)
    lines = [*_lines(result.report), *_network(result.report), *_remedy(result.report)]
    if retunes(recording.stretches()):
        lines.append("The recording retunes; a --window that holds two tunings is nulled poorly.")
    lines += left_out(chosen, recording.samples)
    if band:
        kept = "holds only that band" if arguments.digital else "keeps every frequency"
        lines.append(f"The fit and these figures are for --band; the output {kept}.")
    options.show(arguments, result.report, *lines, *options.saved(output, picture))
