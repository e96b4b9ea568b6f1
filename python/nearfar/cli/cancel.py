# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar cancel"""

import argparse
import re
from contextlib import nullcontext
from pathlib import Path

import numpy as np

from ..arrays.geometry import Geometry
from ..arrays.patterns import power_ratio_db
from ..design.causes import FREE_AMPLITUDE
from ..digital.options import DEFAULT_TAPS
from ..errors import warn
from ..estimation.band_limit import Band
from ..hardware.shifters import Shifters
from ..io.files import output_path
from ..io.recording import Recording
from ..io.shifter_table import load_shifters
from ..io.writer import output_name
from ..offline import wording
from ..offline.cancellation import Cancellation, cancel
from ..offline.cleaning import Cleaner
from ..offline.output import to_file
from ..offline.settings import ALL, Settings
from ..offline.tunings import TunedArray, on_air, retunes, warn_of_one_calibration
from ..types import Report
from . import options
from .progress import progress_bar
from .selection import add_selection, left_out, selection_of

_CLOSE_DB = 10  # a signal that is nearer to the strong one in level bends its null
_OF_CLEAN = "--(ceiling|keep|train)"
_OFTEN = 0.1  # of the time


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
        help="power over time and the beam pattern or, with --digital, spectrograms",
    )
    add_selection(parser)
    options.add_shifters(parser)
    options.add_calibration(parser)
    options.add_geometry(parser)


def _plot(result: Cancellation, recording: Recording, geometry: Geometry, path: Path) -> None:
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
    plots.draw_pattern(other_axes, geometry, result.matrix)
    other_axes.set_title("Last weights' pattern, were the array ideal")
    plots.save(picture, path)


def _remedy(report: Report, has_others: bool) -> list[str]:
    if report["residue"]["leak"] <= wording.NOTABLE:
        is_crowded = has_others and report["residue"]["other_signals"] > wording.NOTABLE
        return ["If another of those signals is unwanted, raise --count."] * is_crowded
    if report["exact"]:
        return [
            "The leak varies with frequency or time, which one set of weights cannot follow: "
            "use nearfar clean, calibrate the delays, or shorten --window."
        ]
    if report["weighting"] != "phase":
        return ["The parts' steps allow no exact null here: use more bits."]
    if "codes" in report:
        return [
            f"The shifters' steps allow no exact null here: use more bits, or {FREE_AMPLITUDE}."
        ]
    return [f"Weights of equal amplitude allow no exact null here: use {FREE_AMPLITUDE}."]


def _network(report: Report) -> list[str]:
    parts = options.hardware(report["shifters"], report["gain_stages"], report["rows"])
    return [f"The {report['weighting']} weighting takes {parts}."]


def _lines(report: Report) -> list[str]:
    depth = f"{report['null_depth_db']:.0f} dB"
    if report["null_depth_is_bound"]:
        likely = f"{report['likely_depth_db']:.0f} dB"
        depth = f"at least {depth}"
        if report["noise_is_certain"]:  # or else what passes for noise may be leak
            depth += f", and probably about {likely}"
    outputs = f"{report['rows']} row(s)" if "rows" in report else f"{report['channels']} channels"
    return [
        f"The strong signal stood {report['source_over_rest_db']:.0f} dB over the rest.",
        f"It is down {depth}.",
        f"Total power is down {report['suppression_db']:.1f} dB, on {outputs}.",
    ]


def _shifters(arguments: argparse.Namespace) -> Shifters:
    return load_shifters(
        arguments.phase_bits,
        arguments.shifter_table,
        arguments.weighting or "phase",
        arguments.gain_bits,
        arguments.gain_table,
    )


def _doubts(result: Cancellation) -> list[str]:
    report, left = result.report, [each for each in result.signals if not each.is_leak]
    lines = [wording.beside_a_null(each, number) for number, each in enumerate(left, 1)]
    if left and report["source_over_rest_db"] < _CLOSE_DB:
        lines.append(
            "another signal is too close to the strong one in level to be told from it; pick the "
            "interferer's band with --band, or use nearfar clean with --keep or --train"
        )
    if result.faint_share > _OFTEN:
        lines.append(
            f"the strong signal is off for {result.faint_share:.0%} of the time, and the weights "
            "then null whatever is loudest, wanted or not; nearfar clean does not"
        )
    elif not left and report["source_over_rest_db"] > _CLOSE_DB:
        lines.append("no other signal shows, so the one that was nulled may be the wanted one")
    return [wording.sentence(text) for text in lines if text]


def _with_shifters(
    arguments: argparse.Namespace,
    recording: Recording,
    band: Band | None,
    output: Path | None,
    picture: Path | None,
) -> tuple[Report, list[str]]:
    geometry = None
    if picture:
        geometry = options.geometry_of(arguments, recording.channels, recording)
        array = TunedArray(recording, geometry, options.frequency_of(arguments, recording))
        geometry = array.geometry_in(recording.stretches()[-1])  # that of the last weights
    options.ignore(arguments, "only --digital has filters", "taps")
    settings = arguments.count, arguments.window, _shifters(arguments), output, band
    with progress_bar(recording.samples, "sample") as advance:
        result = cancel(recording, arguments.calibration, advance, *settings)
    if picture and geometry:
        _plot(result, recording, geometry, picture)
    report = result.report
    return report, [
        *_lines(report),
        *wording.source_lines(result.signals, recording.samples, recording.sample_rate_hz),
        *wording.what_is_left(report),
        *_network(report),
        *_remedy(report, bool(result.signals) and arguments.count < recording.channels - 1),
        *_doubts(result),
    ]


def _digitally(
    arguments: argparse.Namespace,
    recording: Recording,
    band: Band | None,
    output: Path | None,
    picture: Path | None,
) -> tuple[Report, list[str]]:
    options.ignore(arguments, "digital weights need no shifters", *options.SHIFTER_FLAGS)
    if retunes(recording.stretches()):
        warn(
            "the recording retunes, and --digital must learn its filters again each time; choose "
            "one tuning with --start and --duration"
        )
    settings = Settings(
        arguments.count,
        stream=ALL,
        window=arguments.window,
        taps=arguments.taps,
        band=band,
        warns_of_any_lag=True,
    )
    cleaner = Cleaner(recording, settings, arguments.calibration, plots=bool(picture))
    writing = to_file(output, cleaner.streams, recording, cleaner.latency) if output else None
    with progress_bar(recording.samples, "sample") as advance, writing or nullcontext() as write:
        cleaner.run(write, advance)
    outcome = cleaner.outcome()
    outcome.account.warn_if_nothing_stands_out()
    for advice in outcome.advice():
        if advice.is_warning:
            warn(
                advice.text
                + "; nearfar clean has those flags" * bool(re.search(_OF_CLEAN, advice.text))
            )
    if picture and cleaner.spectrograms:
        from ..offline.clean_plot import save_spectrograms  # Matplotlib is slow to import

        save_spectrograms(picture, recording.paths[0].name, cleaner.spectrograms, outcome)
    report = {**outcome.report(), **outcome.account.figures, "output": output and str(output)}
    return report, [*(_lines(report) if outcome.removed else ()), *outcome.lines()]


def run(arguments: argparse.Namespace) -> None:
    # The digital canceller's report and a SigMF file's header take the sample rate.
    name = None if arguments.output is None else output_name(arguments.output)
    is_sigmf = name is not None and name.suffix.lower().startswith(".sigmf")
    uses_rate = is_sigmf or arguments.digital
    chosen, band = selection_of(arguments, options.recording_of(arguments), uses_rate)
    stretches = on_air(chosen)
    warn_of_one_calibration(stretches, arguments.calibration)
    recording = chosen.spliced(stretches)
    inputs = options.inputs_of(arguments, recording)
    output = name and output_path(name, inputs)
    picture = options.picture_of(arguments, inputs)
    if arguments.digital or not picture:
        options.ignore_geometry(
            arguments, "nulls need no geometry; only a beam pattern's plot does"
        )
    method = _digitally if arguments.digital else _with_shifters
    report, lines = method(arguments, recording, band, output, picture)
    if retunes(recording.stretches()):
        lines.append("The recording retunes; a --window that holds two tunings is nulled poorly.")
    lines += left_out(chosen, recording.samples)
    if band:
        kept = "holds only that band" if arguments.digital else "keeps every frequency"
        lines.append(f"The fit and these figures are for --band; the output {kept}.")
    options.show(arguments, report, *lines, *options.saved(output, picture))
