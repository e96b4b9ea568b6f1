# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar phaser"""

import argparse
import signal
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays.patterns import power_ratio_db
from ..control.base import LOCKED
from ..errors import NearfarError, NearfarWarning
from ..io.calibration_file import load_calibration, save_calibration
from ..io.files import output_path
from ..io.writer import RecordingWriter, output_name
from ..radios.phaser import kit
from ..radios.phaser.driver import Phaser
from ..radios.phaser.emulated import EmulatedBoard, Scene, Strong, Tone
from ..radios.phaser.loop import PhaserLoop
from ..types import Report
from . import options
from .phaser_run import NoSourceError, Run

_SCENE = ("ratio_db", "drift_deg_per_s")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--uri", help="of the board's Raspberry Pi, such as ip:phaser.local")
    add("--sdr-uri", metavar="URI", help="of its Pluto; default: port 50901 of the same host")
    add("--frequency", type=float, metavar="HZ", help="9.9e9 to 10.6e9; emulated, default 10.25e9")
    add("--sample-rate", type=float, default=3e6, metavar="HZ", help="default 3e6")
    add("--capture-samples", type=int, default=4096, metavar="N", help="default 4096")
    add(
        "--ceiling-db",
        type=float,
        metavar="DB",
        help="null nothing quieter than this over the noise",
    )
    add("--track-captures", type=int, default=0, metavar="N", help="go on for N after the lock")
    add("--track-seconds", type=float, default=0, metavar="S", help="or this long; Ctrl-C ends it")
    add("-o", "--output", metavar="FILE", help="record from the lock on; SigMF marks the gaps")
    add("--plot", metavar="FILE", help="the descent, and the spectrum before and after")
    add("--seed", type=int, default=0, help="of the probes, and of an emulated board; default 0")
    options.add_calibration(parser)
    add("--save-calibration", metavar="FILE", help="from a source at --angle-deg")
    add(
        "--angle-deg",
        type=float,
        metavar="DEG",
        help="of the source, with broadside at 90: for --save-calibration, or to emulate",
    )
    add = parser.add_argument_group("with no board").add_argument
    add("--emulate", action="store_true", help="a tone over a QPSK signal at 10 dB SNR")
    add("--ratio-db", type=float, metavar="R", help="of the tone over that signal; default 60")
    add("--drift-deg-per-s", type=float, metavar="X", help="its motion, at 10 captures a second")


def _emulated_board(arguments: argparse.Namespace, radio: Phaser) -> EmulatedBoard:
    given = {name: value for name in _SCENE if (value := getattr(arguments, name)) is not None}
    tone = Strong(arguments.angle_deg, waveform=Tone.heard_at(radio.sample_rate), **given)
    return EmulatedBoard(arguments.seed, Scene([tone], frequency=radio.frequency))


def _radio_and_board(arguments: argparse.Namespace) -> tuple[Phaser, EmulatedBoard | None]:
    uri, frequency = arguments.uri, arguments.frequency
    if arguments.emulate:
        if uri is not None or arguments.sdr_uri is not None:
            raise NearfarError("an emulated board has no URI; leave out --emulate, or the URIs")
        frequency = kit.DEFAULT_FREQUENCY_HZ if frequency is None else frequency
        uri = "ip:127.0.0.1"
    elif uri is None or frequency is None:
        raise NearfarError(
            "give the board and the carrier, as in --uri ip:phaser.local --frequency 10.25e9, "
            "or try it with --emulate"
        )
    else:
        options.ignore(arguments, "only --emulate has a scene", *_SCENE)
        if arguments.save_calibration is None:
            options.ignore(arguments, "nulls need no angle; --save-calibration does", "angle_deg")
    sizes = arguments.sample_rate, arguments.capture_samples
    radio = Phaser(uri, arguments.sdr_uri, frequency, *sizes)
    return radio, _emulated_board(arguments, radio) if arguments.emulate else None


def _outputs(
    arguments: argparse.Namespace, radio: Phaser
) -> tuple[RecordingWriter | None, Path | None, Path | None]:
    inputs, writer, calibration = arguments.calibration, None, None
    if arguments.output is not None:
        name = output_path(output_name(arguments.output), inputs)
        writer = RecordingWriter(name, kit.OUTPUTS, radio.sample_rate, radio.frequency)
    if arguments.save_calibration is not None:
        if arguments.angle_deg is None:
            raise NearfarError("--save-calibration needs the source's angle; give --angle-deg")
        checks.number("--angle-deg", arguments.angle_deg, 0, 180, "degrees (broadside is 90)")
        calibration = output_path(arguments.save_calibration, inputs)
    picture = options.picture_of(arguments, inputs)
    paths = [path.resolve() for path in (*(writer.paths if writer else ()), picture) if path]
    if calibration and calibration.resolve() in paths:
        raise NearfarError(f"{calibration} is named for two outputs; choose another name")
    return writer, picture, calibration


@contextmanager
def _deferred_interrupts() -> Iterator[threading.Event]:
    """An interrupted call would close the board on a probe. A second Ctrl-C does act at once."""
    seen = threading.Event()

    def note(*_: Any) -> None:
        if seen.is_set():
            raise KeyboardInterrupt
        seen.set()

    before = {kind: signal.signal(kind, note) for kind in (signal.SIGINT, signal.SIGTERM)}
    try:
        yield seen
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)


def _track(run: Run, captures: int, seconds: float, clock: Callable[[], float]) -> bool:
    """Returns whether it was interrupted."""
    loop, locked_s = run.loop, None

    def is_enough() -> bool:
        nonlocal locked_s
        locked_s = clock() if locked_s is None else locked_s
        return loop.captures - (run.locked_at or 0) >= captures and clock() - locked_s >= seconds

    loop.open()
    with _deferred_interrupts() as interrupted:
        try:
            run.go(is_enough, interrupted.is_set)
        except NoSourceError as error:
            loop.close(restore=True)
            raise NearfarError(
                f"{error}. Gave up after {loop.captures} captures, and put the weights back"
            ) from None
        finally:
            loop.close()
    return interrupted.is_set()


def _report(run: Run, board: EmulatedBoard | None) -> Report:
    loop, depth = run.loop, run.loop.depth()
    report = {
        "suppression_db": depth["output_depths_db"].tolist(),
        "suppression_is_bound": depth["null_depth_is_bound"],
        "captures_to_lock": run.locked_at,
        "captures": loop.captures,
        "repeated_captures": loop.repeats,
        "reacquisitions": loop.reacquisitions,
        "gains_db": loop.radio.gains_db.tolist(),
        "attenuated": loop.is_attenuated,
        "codes": loop.radio.codes.tolist(),
        "angles_deg": loop.bearings()[0].tolist(),
    }
    if board:
        truth = board.truth()
        report["emulator_truth"] = {
            "null_depth_db": truth.null_depth_db.tolist(),
            "wanted_gain_db": truth.wanted_gain_db.tolist(),
            "angles_deg": truth.angles_deg.tolist(),
        }
    return report


def _lines(report: Report, is_calibrated: bool) -> Iterator[str]:
    def both(values: list[float], digits: int = 1) -> str:
        return " and ".join(f"{value:.{digits}f}" for value in values)

    yield f"Locked after {report['captures_to_lock']} captures."
    is_bound = report["suppression_is_bound"]
    suppression = "at least " * is_bound + both(report["suppression_db"])
    yield f"Suppression on the two outputs: {suppression} dB."
    if is_bound:
        yield "That is a bound: other signals and noise now fill the outputs, and hide the leak."
    yield (
        f"{report['captures']} captures in all, {report['repeated_captures']} of them repeated at "
        f"another gain; the lock was lost {report['reacquisitions']} time(s)."
    )
    yield f"Receiver gains: {both(report['gains_db'], 0)} dB. The weights stay on the board."
    if report["angles_deg"]:
        yield f"Bearing: {options.listed(report['angles_deg'])} degrees."
    elif is_calibrated:
        yield "No bearing: with this calibration the source is no plane wave; calibrate again."
    if truth := report.get("emulator_truth"):
        depths, angle = both(truth["null_depth_db"]), options.listed(truth["angles_deg"])
        yield f"The emulator's truth, not measured: nulls of {depths} dB at {angle} degrees."


def _plot(run: Run, is_emulated: bool, path: Path) -> None:
    from ..io import plots

    radio = run.loop.radio
    title = f"{'Emulated ' * is_emulated}Phaser at {radio.frequency / 1e9:g} GHz"
    picture, (descent, spectra) = plots.panels(2, title)
    captures, powers, is_probe = map(np.array, zip(*run.points, strict=True))
    for output, levels in enumerate(power_ratio_db(powers, 1.0).T):
        style = {"color": f"C{output + 2}", "linestyle": "", "markersize": 4}
        descent.plot(captures[is_probe], levels[is_probe], marker=".", alpha=0.5, **style)
        label = f"output {output}"
        descent.plot(captures[~is_probe], levels[~is_probe], marker="o", label=label, **style)
    descent.axvline(run.locked_at, color="0.4", linestyle=":", label="locked")
    descent.set(title="Descent; faint dots are probes", xlabel="Capture", ylabel="Power, dB")
    descent.set_ylim(top=descent.get_ylim()[1] + 10)  # room for the legend
    descent.legend(loc="upper center", ncol=3, fontsize="small")
    plots.draw_spectra(spectra, run.spectra(), radio.sample_rate)
    spectra.set_title("Random weights, and the null")
    spectra.locator_params(axis="x", nbins=4)
    spectra.legend(loc="upper left")
    plots.save(picture, path)


def _warn(text: str) -> None:
    warnings.warn(text, NearfarWarning, stacklevel=2)


def _publish(writer: RecordingWriter, radio: Phaser) -> None:
    writer.publish()
    if not writer.is_sigmf and writer.samples > radio.capture_samples:
        _warn(
            f"{writer.path} cannot mark the gap after every {radio.capture_samples} samples; "
            "a name that ends in .sigmf-meta does"
        )


def run(arguments: argparse.Namespace) -> None:
    radio, board = _radio_and_board(arguments)
    captures = checks.integer("--track-captures", arguments.track_captures, 0)
    seconds = checks.number("--track-seconds", arguments.track_seconds, 0, 1e9, "seconds")
    known = load_calibration(arguments.calibration, kit.ELEMENTS) if arguments.calibration else None
    writer, picture, calibration = _outputs(arguments, radio)
    loop = PhaserLoop(radio, _warn, known, arguments.seed)
    loop.controller.set_ceiling_db(arguments.ceiling_db)
    result = Run(loop, writer)
    with ExitStack() as stack:
        if board:
            stack.enter_context(board)
            radio.set_uris(board.uri, board.sdr_uri)
        try:
            clock = (lambda: board.time_s) if board else time.monotonic
            is_interrupted = _track(result, captures, seconds, clock)
        finally:  # what was recorded before a fault is kept
            if writer and result.locked_at:
                _publish(writer, radio)
            elif writer:
                writer.discard()
    if loop.state == LOCKED:
        if calibration:
            save_calibration(calibration, loop.calibration_from(arguments.angle_deg))
            if loop.is_attenuated:
                _warn("the calibration holds the attenuators' errors; use a weaker source")
        if picture:
            _plot(result, board is not None, picture)
        report = _report(result, board)
        saved = options.saved(writer.path if writer else None, picture, calibration)
        options.show(arguments, report, *_lines(report, known is not None), *saved)
    elif result.locked_at:
        kept = f"; {writer.path} has what was recorded before" if writer else ""
        _warn(f"the lock was lost, so there is no report and the board may hold no null{kept}")
    if is_interrupted:
        raise KeyboardInterrupt
