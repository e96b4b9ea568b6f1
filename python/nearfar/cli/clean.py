# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar clean"""

import argparse
import math
import sys
from contextlib import AbstractContextManager, ExitStack, nullcontext
from dataclasses import replace
from pathlib import Path

from .. import checks
from ..digital.options import DEFAULT_TAPS, DEFAULT_WINDOW
from ..errors import NearfarError, warn
from ..io.files import as_path, output_path
from ..io.formats.entry import Hints
from ..io.formats.raw import RAW_SUFFIXES
from ..io.pipe import NAME, Pipe, standard_input
from ..io.recording import Recording
from ..io.writer import OUTPUT_FORMATS, SUFFIXES, WAV, names_a_format
from ..offline.cleaning import Cleaner
from ..offline.outcome import Outcome
from ..offline.output import Write, to_file, to_standard_output
from ..offline.settings import ALL, BEST, Settings
from ..offline.tunings import on_air, retunes, warn_of_one_calibration
from ..types import Report
from . import options
from .progress import progress_bar
from .selection import add_selection, left_out, select_in_pipe, selection_of

TAKE_A_DASH = ("recording", "output")


def _stream(text: str) -> int | str:
    try:
        return text.lower() if text.lower() in (BEST, ALL) else int(text)
    except ValueError:
        raise argparse.ArgumentTypeError(f"expected a channel, best or all, not {text!r}") from None


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser, "; or - for standard input")
    add = parser.add_argument_group("output").add_argument
    add(
        "-o",
        "--output",
        metavar="OUT",
        help="OUT.cf32, .cs16, .cu8, .wav, .sigmf-meta or .npy; or - for standard output, which "
        "lags a pipe by up to 12 windows; default: only report",
    )
    add(
        "--output-format",
        choices=OUTPUT_FORMATS,
        help="default: what the name says, cs16 for WAV, else cf32",
    )
    add(
        "--stream",
        type=_stream,
        metavar="N|best|all",
        help="one antenna's channel, counted from 0; the best mix for one wanted signal; or every "
        "channel; default 0",
    )
    add("--frequency", type=float, metavar="HZ", help="the centre; default: the recording's own")
    add(
        "--plot",
        nargs="?",
        const="nearfar_clean.png",
        metavar="FILE",
        help="spectrograms before and after",
    )
    add = parser.add_argument_group(
        "what to remove",
        "By default, a source goes if it is 35 dB over the noise, or 20 dB over the noise and "
        "15 dB over a weaker signal.",
    ).add_argument
    add(
        "--ceiling-db",
        type=float,
        metavar="DB",
        help="remove all that is louder than this over the noise, and nothing else; 0 for GPS",
    )
    add("--count", type=int, metavar="K", help="remove up to this many of the loudest sources")
    add(
        "--keep",
        type=options.numbers,
        metavar="LOW,HIGH",
        help="the wanted band, in hertz from the centre; nothing is learned from it",
    )
    add(
        "--references",
        type=options.numbers,
        metavar="I,J",
        help="channels that hear only interference, counted from 0",
    )
    add(
        "--train",
        type=options.numbers,
        metavar="START,STOP",
        help="seconds in which the wanted signal is silent; the weights learned there are held",
    )
    add = parser.add_argument_group("filters").add_argument
    add("--taps", type=int, metavar="N", help=f"must span the echoes; default {DEFAULT_TAPS}")
    add("--window", type=int, metavar="SAMPLES", help=f"between updates; default {DEFAULT_WINDOW}")
    add_selection(parser)
    options.add_calibration(parser)


def _source(arguments: argparse.Namespace, stack: ExitStack) -> Recording | Pipe:
    if options.DASH not in arguments.recording:
        return options.recording_of(arguments)
    if len(arguments.recording) > 1:
        raise NearfarError(f"{NAME} must hold every channel; give - alone, or only files")
    fields = (getattr(arguments, name.replace("sample_f", "f")) for name in Hints._fields)
    source = stack.enter_context(standard_input(Hints(*fields)))
    if source.channels < 2:
        raise NearfarError(f"{NAME} has one channel, and an array needs at least two")
    return source


def _tuned(source: Recording | Pipe, frequency: float | None) -> Recording | Pipe:
    if frequency is None:
        return source
    frequency, stated = checks.frequency(frequency), source.frequency_hz
    if stated and not math.isclose(stated, frequency, rel_tol=1e-9):
        warn(f"using --frequency {frequency:g}, though the recording says {stated:g}")
    if isinstance(source, Pipe):
        return replace(source, frequency_hz=frequency)
    if retunes(source.stretches()):
        raise NearfarError("the recording retunes, so one --frequency cannot describe it")
    events = [event for event in source.events if event[1] != "rx_freq"]
    return replace(source, frequency_hz=frequency, events=events)


def _named_output(name: str, given: str | None, rate: float | None) -> tuple[Path, str]:
    """The file, and its type of sample."""
    path = as_path(name)
    suffix = path.suffix.lower()
    stated = "cf32" if suffix == ".npy" else RAW_SUFFIXES.get(suffix[1:])
    if stated in OUTPUT_FORMATS and given not in (None, stated):
        raise NearfarError(
            f"--output-format {given} contradicts the name {path}, which holds {stated}"
        )
    is_ours = stated in OUTPUT_FORMATS or suffix in (*SUFFIXES, WAV)
    if not is_ours and (not given or names_a_format(path)):
        raise NearfarError(
            f"cannot write {path}: end the name in .cf32, .cs16, .cu8, .wav, .sigmf-meta or .npy, "
            "or for raw samples in .iq, .raw, .bin or .dat, give --output-format"
        )
    if suffix == WAV and not 1 <= round(rate or 0) < 1 << 32:
        raise NearfarError("WAV needs a sample rate of 1 Hz to 4 GHz; give --sample-rate")
    return path, given or stated or ("cs16" if suffix == WAV else "cf32")


def _scaling(report: Report) -> list[str]:
    if "output_gain_db" not in report:
        return []
    lines = [f"The output was scaled by {report['output_gain_db']:+.1f} dB to fill its integers."]
    if fall := report["output_gain_fall_db"]:
        lines.append(f"That gain began {fall:.0f} dB higher, and fell in steps to avoid clipping.")
    return lines


def _clean(arguments: argparse.Namespace, opened: Recording | Pipe) -> None:
    source, whole, notes = _tuned(opened, arguments.frequency), None, []
    if isinstance(source, Pipe):
        source, band = select_in_pipe(arguments, source)
    else:
        whole, (chosen, band) = source, selection_of(arguments, source, uses_rate=True)
        stretches = on_air(chosen)
        warn_of_one_calibration(stretches, arguments.calibration)
        source = chosen.spliced(stretches)
        notes = left_out(chosen, source.samples)
    inputs = options.inputs_of(arguments, whole)
    picture, name, given = (
        options.picture_of(arguments, inputs),
        arguments.output,
        arguments.output_format,
    )
    settings = Settings(
        arguments.count,
        arguments.ceiling_db,
        arguments.keep,
        arguments.references,
        arguments.train,
        arguments.stream,
        arguments.window,
        arguments.taps,
        band,
    )
    cleaner = Cleaner(source, settings, arguments.calibration, whole, bool(picture))
    scaling: Report = {}
    path: Path | None = None
    writing: AbstractContextManager[Write | None] = nullcontext()
    if name == options.DASH:
        writing = to_standard_output(given or "cf32", scaling)
    elif name is not None:
        path, sample_format = _named_output(name, given, source.sample_rate_hz)
        path = output_path(path, inputs)
        writing = to_file(path, cleaner.streams, source, cleaner.latency, sample_format, scaling)
    else:
        options.ignore(arguments, "there is no --output", "output_format")
    if isinstance(source, Recording) and retunes(source.stretches()):
        notes.append("The recording retunes, so a source may have a line for each tuning.")
        if arguments.train or (name and not (path and path.suffix.lower().startswith(".sigmf"))):
            warn(
                "the recording retunes, which held weights do not follow and only SigMF records; "
                "choose one tuning with --start and --duration"
            )

    said: set[str] = set()

    def review(outcome: Outcome) -> None:
        for advice in outcome.advice():
            if advice.is_warning and advice.topic not in said:
                warn(advice.text)
                said.add(advice.topic)

    with progress_bar(getattr(source, "samples", None), "sample") as advance, writing as write:
        cleaner.run(write, advance, review)
    review(outcome := cleaner.outcome())
    if picture and cleaner.spectrograms:
        from ..offline.clean_plot import save_spectrograms  # Matplotlib is slow to import

        title = whole.paths[0].name if whole else NAME
        save_spectrograms(picture, title, cleaner.spectrograms, outcome)
    if outcome.delay_samples and name == options.DASH:
        notes.append(f"The output lagged the input by up to {outcome.delay_samples} samples.")
    report = {**outcome.report(), **scaling, "output": path and str(path)}
    lines = [*outcome.lines(), *notes, *_scaling(scaling), *options.saved(path, picture)]
    options.show(arguments, report, *lines, file=sys.stderr if name == options.DASH else None)


def run(arguments: argparse.Namespace) -> None:
    with ExitStack() as stack:
        try:
            _clean(arguments, _source(arguments, stack))
        except BrokenPipeError:
            if arguments.output != options.DASH:  # else the decoder has had enough
                raise
