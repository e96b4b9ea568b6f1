# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar simulate"""

import argparse
from collections.abc import Callable
from dataclasses import fields
from pathlib import Path
from typing import Any

from ..blocks.transmitters import UNMODULATED
from ..design.table import METHODS
from ..errors import NearfarError
from ..io.files import output_path
from ..link.detectors import DETECTORS
from ..link.modulation import MODULATIONS
from ..scene.channel import FADINGS
from ..simulation.presets import PRESETS, scenario_on
from ..simulation.run import Simulation
from ..simulation.scenario import RECEIVERS, Scenario
from ..types import Report
from . import options
from .options import numbers
from .progress import progress_bar

_NOT_GIVEN = object()  # so that a flag can put a preset's value back to the default


def _or_word(kind: Callable[[str], Any], word: str = "none") -> Callable[[str], Any]:
    """A flag's type, with a word for None."""

    def parse(text: str) -> Any:
        try:
            return None if text.lower() == word else kind(text)
        except ValueError:
            number = "a whole number" if kind is int else "a number"
            raise argparse.ArgumentTypeError(f"expected {number} or {word}, not {text!r}") from None

    return parse


def add_arguments(parser: argparse.ArgumentParser) -> None:
    defaults = {field.name: _NOT_GIVEN for field in fields(Scenario)}
    parser.set_defaults(**{**defaults, "antennas": None, "geometry": None, "spacing": None})
    parser.set_defaults(keying=[], echoes=[])  # lists, which their flags append to

    add = parser.add_argument_group("scene").add_argument
    add("--antennas", type=int, metavar="N", help="default 4")
    add("--streams", type=int, metavar="M", help="IT streams; default 2, or 1 with one ADC")
    add("--interferers", type=numbers, metavar="DEG,...", help="angles, or none; default 70")
    add("--ratio-db", type=numbers, metavar="R[,...]", help="each over the IT power; default 90")
    add("--snr-db", type=float, metavar="DB", help="IT power per antenna over noise; default 10")
    add("--modulation", metavar="|".join(MODULATIONS), help="default qpsk")
    add("--swipt-modulation", metavar="NAME", help=f"also {', '.join(UNMODULATED)}; default as IT")
    add("--frames", type=int, metavar="N", help="default 500")
    add("--frame-length", type=int, metavar="SYMBOLS", help="default 1024")
    add("--pilots", type=int, metavar="SYMBOLS", help="default 64")
    add("--fading", choices=FADINGS, help="default block: a new channel each frame")
    add("--drift-deg-per-s", type=numbers, metavar="X[,...]", help="the interferers' motion")
    add("--sample-rate", dest="sample_rate_hz", type=float, metavar="HZ", help="default 1e6")
    add(
        "--carrier",
        dest="carrier_hz",
        type=_or_word(float),
        metavar="HZ|none",
        help="emulate the bandwidth limit",
    )
    add(
        "--bandwidth",
        dest="bandwidth_hz",
        type=numbers,
        metavar="HZ[,...]",
        help="that each interferer occupies; default the whole sample rate",
    )
    add(
        "--keying",
        action="append",
        type=numbers,
        metavar="SOURCE,PERIOD,ON[,OFFSET]",
        help="bursts, in samples; sources count from 0; may be repeated",
    )
    add(
        "--echo",
        dest="echoes",
        action="append",
        type=numbers,
        metavar="SOURCE,DELAY,DB,DEG[,HZ]",
        help="delay in samples, level over the direct path, angle, Doppler; may be repeated",
    )
    add("--chain-delays", type=numbers, metavar="SAMPLES,...", help="one for each antenna")
    add("--seed", type=int, help="default 0")
    options.add_geometry(parser)

    add = parser.add_argument_group("receiver").add_argument
    add(
        "--receiver",
        choices=RECEIVERS,
        help="default adaptive; paper and digital are told the angles; sdr has no analog network",
    )
    add(
        "--adcs",
        type=int,
        metavar="M",
        help="adaptive: sum the antennas in M equal groups, each into one ADC; default one each",
    )
    add("--adc-bits", type=int, metavar="B", help="default 6")
    add(
        "--backoff-db",
        type=_or_word(float, "auto"),
        metavar="DB|auto",
        help=f"full scale over the rms; default {Scenario.backoff_db:g}; auto suits the ADC's bits",
    )
    add("--detector", choices=DETECTORS, help=f"default {options.summaries(DETECTORS)}")
    add("--count", type=options.count_or_auto, metavar="K", help="adaptive, sdr: default auto")
    add(
        "--ceiling-db",
        type=float,
        metavar="DB",
        help="adaptive, sdr: wanted signals stay under this level over the noise",
    )
    add(
        "--latency",
        dest="latency_samples",
        type=int,
        metavar="SAMPLES",
        help="adaptive: until a command reaches the shifters; default 0",
    )
    add(
        "--hold",
        dest="hold_samples",
        type=int,
        metavar="SAMPLES",
        help=f"adaptive, sdr: how long a null outlasts its source; default {Scenario.hold_samples}",
    )
    add(
        "--digital-canceller",
        action=argparse.BooleanOptionalAction,
        help="adaptive: the default with delays, or with motion and stepped shifters",
    )
    add("--method", choices=METHODS, help="paper, digital: the design; default auto")
    add(
        "--step-error",
        dest="step_error_rad",
        type=float,
        metavar="RAD",
        help="paper, digital: deviation of the phase step they are told",
    )
    add(
        "--second-stage",
        action=argparse.BooleanOptionalAction,
        help="decode with the combiner outputs too; the default for adaptive",
    )
    add("--ideal-csi", action="store_true", help="tell the decoder the channel and the noise")
    add("--learned", metavar="FILE", help="adaptive: start from what was learned of the shifters")
    add("--save-learned", metavar="FILE", help="adaptive: save that at the end")

    hardware = parser.add_argument_group(
        "emulated hardware; errors are hidden from the receiver", conflict_handler="resolve"
    )
    add = hardware.add_argument
    add(
        "--hardware",
        choices=PRESETS,
        default="ideal",
        help="default ideal; typical has every flaw at once, with motion, bandwidth and latency, "
        "and any other flag overrides its value",
    )
    options.add_shifters(hardware)
    add(
        "--phase-bits",
        type=_or_word(int),
        metavar="B|none",
        help="default none: continuous shifters",
    )
    add("--antenna-error", type=numbers, metavar="DB,DEG", help="static, standard deviations")
    add("--shifter-error", type=numbers, metavar="DB,DEG", help="static, standard deviations")
    add("--state-error", type=numbers, metavar="DB,DEG", help="the same, for each of their states")
    add("--phase-noise-deg", type=float, metavar="DEG", help="rms, of each shifter")
    level: Report = {"type": _or_word(float), "metavar": "DB|none"}
    add("--coupling-db", **level, help="between the nearest antennas, such as -15")
    add("--compression-db", **level, help="the amplifiers' input 1 dB point, over the IT power")
    add("--network-loss-db", type=float, metavar="DB", help="ahead of the network's noise")
    add("--network-noise-db", **level, help="added to each of its outputs, over the IT power")


def _lines(report: Report) -> list[str]:
    interval = f" +/- {report['ser_ci95']:.2g} (95%)" if report["ser_ci95"] else ""
    lines = [
        f"{report['receiver']} receiver: SER {report['ser']:.4g}{interval} "
        f"over {report['frames']} frames"
    ]
    if "swipt_ser" in report:
        lines.append(f"SWIPT SER {report['swipt_ser']:.4g}")
    if report["digital_canceller"] and report["receiver"] == "adaptive":
        lines.append("The digital canceller followed the front end.")
    if not report["settled"] and report["receiver"] == "sdr":
        lines.append("The digital canceller found nothing strong enough to subtract.")
    elif not report["settled"]:
        lines.append("The loop never settled, so that rate includes acquisition.")
    elif report["acquisition_frames"]:
        lines.append(f"Acquisition took {report['acquisition_frames']} more frame(s).")
    if report.get("count") == 0:
        lines.append("No source was nulled.")
    elif "count" in report:
        at_least = "at least " * report["null_depth_is_bound"]
        angles = report["angles_deg"]
        where = f"{options.listed(angles)} degrees" if angles else "no one bearing"
        lines.append(
            f"Nulls at {where}, "
            f"{at_least}{report['null_depth_db']:.0f} dB deep ({report['state']})."
        )
        if report["range_lost_db"] >= 1:
            lines.append(
                f"The leak still takes {report['range_lost_db']:.0f} dB of the ADCs' range."
            )
    return lines


def _learned_path(arguments: argparse.Namespace, scenario: Scenario) -> Path | None:
    if arguments.save_learned is None:
        return None
    if "learned" in scenario.unused or scenario.adcs:
        raise NearfarError(
            "--save-learned needs the adaptive receiver without --adcs, and --phase-bits or "
            "--shifter-table: nothing else learns states that another run could use"
        )
    inputs = (arguments.geometry, scenario.shifter_table, scenario.gain_table, scenario.learned)
    return output_path(arguments.save_learned, inputs)


def run(arguments: argparse.Namespace) -> None:
    geometry = options.geometry_of(arguments, arguments.antennas)
    settings = {field.name: getattr(arguments, field.name) for field in fields(Scenario)}
    settings.update(antennas=geometry.antennas, geometry=geometry)
    given = {name: value for name, value in settings.items() if value is not _NOT_GIVEN}
    if given.get("adcs") == 1 and given.get("receiver", "adaptive") == "adaptive":
        given.setdefault("streams", 1)
    scenario = scenario_on(arguments.hardware, **given)
    learned = _learned_path(arguments, scenario)
    simulation = Simulation(scenario)
    with progress_bar(scenario.frames, "frame") as advance:
        report = simulation.run(advance)
    if learned:
        try:
            simulation.save_learned(learned)
        except (NearfarError, OSError):
            options.show(arguments, report, *_lines(report))  # the run is not lost with the file
            raise
    options.show(arguments, report, *_lines(report), *options.saved(learned))
