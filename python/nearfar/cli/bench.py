# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar bench"""

import argparse
import os
import platform
import re
from pathlib import Path
from typing import Any

from gnuradio import gr

from .. import _kernels, checks
from ..evaluation.bench.sections import SECTIONS
from ..types import Report
from . import options
from .progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--only", default=",".join(SECTIONS), metavar="NAME,...", help="default %(default)s")
    add("--repeats", type=int, default=5, metavar="N", help="runs of each flowgraph; default 5")
    add(
        "--seconds",
        type=float,
        default=0.4,
        metavar="S",
        help="of a run; it also sizes the files. Default 0.4, which needs 3.2 GB",
    )


def _machine() -> Report:
    details = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", details.read_text()) if details.exists() else None
    return {
        "processor": model[1] if model else platform.machine(),
        "cores": os.cpu_count(),
        "simd": _kernels.simd_path(),
        "gnuradio": gr.version(),
    }


def _cell(value: Any) -> str:
    if isinstance(value, dict):
        return "{} ({} to {})".format(*map(_cell, value.values()))
    if isinstance(value, float):
        return f"{value:.0f}" if 1000 <= value < 1e6 else f"{value:.3g}"
    return "" if value is None else str(value)


def _table(rows: list[Report]) -> str:
    names = [name for name in rows[0] if any(row[name] is not None for row in rows)]
    cells = [names, *([_cell(row[name]) for name in names] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def run(arguments: argparse.Namespace) -> None:
    names = [checks.choice("--only", name.strip(), SECTIONS) for name in arguments.only.split(",")]
    repeats = checks.integer("--repeats", arguments.repeats, 1, 1000)
    seconds = checks.number("--seconds", arguments.seconds, 0.01, 600)
    report: Report = {"machine": _machine()}
    with progress_bar(None, "row") as advance:
        for name in names:
            report[name] = []
            for row in SECTIONS[name](repeats, seconds):
                report[name].append(row)
                advance(sum(len(report.get(section, [])) for section in names))
    options.show(
        arguments,
        report,
        _table([report["machine"]]),
        "\nRates are millions of samples per second and channel: median (lowest to highest).",
        *(f"\n{_table(report[name])}" for name in names),
    )
