# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar design"""

import argparse
import warnings

import numpy as np

from ..api import design_nulls
from ..arrays.patterns import gains_db
from ..design.factorization import RULES
from ..design.method import EXACT_DB
from ..design.result import Design
from ..design.selection import SEARCHES
from ..design.table import METHODS
from ..errors import NearfarError, NearfarWarning
from ..io.files import STANDARD_OUTPUT, output_path, write_text, writing_to
from ..io.weights_file import FORMATS, format_design
from ..types import Array
from . import options


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("--antennas", type=int, metavar="N", help="default 4")
    add(
        "--interferers",
        type=options.numbers,
        default=(70.0,),
        metavar="DEG,...",
        help="angles to null; default 70",
    )
    add("--method", choices=METHODS, default="auto", help=f"default {options.summaries(METHODS)}")
    add("--search", choices=SEARCHES, help="for kronecker; default greedy")
    add("--factorization", choices=RULES, help="for kronecker; default optimal")
    add(
        "--null-width-deg",
        type=float,
        default=0,
        metavar="DEG",
        help="the sector each null must cover",
    )
    add("--null-depth-db", type=float, metavar="DB", help="over that sector; default 40")
    add("--seed", type=int, default=0, help="default 0")
    options.add_shifters(parser)
    add("-o", "--output", metavar="FILE", help="where to export the design")
    add("--format", choices=FORMATS, help="default: csv for a .csv file, else json")
    add("--plot", nargs="?", const="nearfar_design.png", metavar="FILE", help="the beam patterns")
    options.add_geometry(parser)


def _numbers(title: str, values: Array) -> list[str]:
    return [title, *("".join(f"{value:9.2f}" for value in row) for row in values.round(2) + 0)]


def _settings(design: Design) -> list[str]:
    parts = design.parts
    lines = _numbers("phases in degrees, a row per output:", np.degrees(np.angle(parts.matrix)))
    if parts.weighting.has_free_gain:
        lines += _numbers("gains in dB:", gains_db(parts.matrix))
    if parts.codes is not None:
        names, labels = parts.weighting.part_names, parts.labels
        for part, name in enumerate(names):
            shown, kind = parts.codes[..., part], "codes"
            if labels is not None and labels[0, 0, part] is not None:
                shown, kind = labels[..., part], "states"
            lines.append(f"{name if len(names) > 1 else 'shifter'} {kind}:")
            lines += ["".join(f" {code:>8}" for code in row) for row in shown]
    elif (pairs := parts.pair_phases_deg) is not None:
        for part, name in enumerate(parts.weighting.part_names):
            lines += _numbers(f"{name} in degrees:", pairs[..., part])
    return lines


def _summary(design: Design) -> list[str]:
    depths = ["exact" if depth >= EXACT_DB else f"{depth:.1f} dB" for depth in design.null_depth_db]
    search = "" if design.iterations is None else f", {design.iterations} search iterations"
    return [
        f"{design.method}: rank {design.rank}, "
        f"condition number {design.condition_number:.3g}{search}",
        f"null depths: {', '.join(depths)}",
        options.hardware(design.shifters, design.gain_stages, design.adders),
        *(f"note: {note}" for note in design.notes),
        *_settings(design),
    ]


def _warn_of_other_numbers(design: Design) -> None:
    """A file of codes alone does not show that the table numbers its states in another way."""
    codes, labels = design.parts.codes, design.parts.labels
    if codes is None or labels is None:
        return
    for code, label in zip(codes.ravel(), labels.ravel(), strict=True):
        is_number = label is not None and label.isdecimal()
        if is_number and label.lstrip("0") not in (f"{code}".lstrip("0"), f"{code:b}".lstrip("0")):
            warnings.warn(
                f"codes count the table's rows from 0, so the state {label} has the code {code}; "
                "give the table a code column, or use --format csv for the states' names",
                NearfarWarning,
                stacklevel=2,
            )
            return


def run(arguments: argparse.Namespace) -> None:
    inputs = options.inputs_of(arguments)
    output = None if arguments.output is None else output_path(arguments.output, inputs)
    picture = options.picture_of(arguments, inputs)
    if arguments.json and not output and arguments.format not in (None, "json"):
        raise NearfarError(
            f"--json and --format {arguments.format} both want standard output; add -o"
        )
    geometry = options.geometry_of(arguments, arguments.antennas)
    names = (
        "method",
        "search",
        "factorization",
        *options.SHIFTER_FLAGS,
        "null_width_deg",
        "null_depth_db",
        "seed",
    )
    settings = {name: value for name in names if (value := getattr(arguments, name)) is not None}
    if not arguments.null_width_deg:
        options.ignore(arguments, "it is the depth over --null-width-deg", "null_depth_db")
    design = design_nulls(geometry.antennas, arguments.interferers, geometry, **settings)
    if not METHODS[design.method].searches:
        options.ignore(arguments, f"the design is {design.method}", "search", "factorization")

    if arguments.format == "codes":
        _warn_of_other_numbers(design)
    if output:
        kind = arguments.format or ("csv" if output.suffix.lower() == ".csv" else "json")
        write_text(output, format_design(design, kind))
    if picture:
        from ..io import plots

        figure, (axes,) = plots.panels(1)
        plots.draw_pattern(axes, geometry, design.matrix, arguments.interferers)
        plots.save(figure, picture)
    with writing_to(STANDARD_OUTPUT):
        if arguments.json or (arguments.format and not output):
            print(format_design(design, "json" if arguments.json else arguments.format), end="")
        else:
            print(*_summary(design), *options.saved(output, picture), sep="\n")
