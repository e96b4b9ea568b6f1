# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar figures"""

import argparse
from pathlib import Path

from .. import checks
from ..evaluation.figures import all_figures, make_figures
from ..evaluation.figures.phaser import PhaserFigure
from ..evaluation.figures.reach import ReachFigure
from . import options
from .progress import progress_bar


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "-o",
        "--output",
        default="figures",
        metavar="FOLDER",
        help="default figures",
    )
    add(
        "--only",
        metavar="NAME,...",
        help=f"from {', '.join(all_figures(False, 0))}; by default the first eight",
    )
    add(
        "--full",
        action="store_true",
        help="the paper's million draws where feasible; takes hours, and resumes",
    )
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster whose workers have gr-nearfar")
    add("--workers", type=int, metavar="N", help="local processes; default one per core")
    add("--seed", type=int, default=0, help="default 0")


def run(arguments: argparse.Namespace) -> None:
    figures = all_figures(arguments.full, checks.seed(arguments.seed))
    ours = (ReachFigure, PhaserFigure)
    names = [name for name, figure in figures.items() if not isinstance(figure, ours)]
    if arguments.only is not None:
        names = [
            checks.choice("--only", name.strip(), figures) for name in arguments.only.split(",")
        ]
    if arguments.scheduler:
        options.ignore(arguments, "the cluster has its own workers", "workers")
    if arguments.workers is not None:
        checks.integer("--workers", arguments.workers, 1, 1024)
    with progress_bar(None, "job") as advance:
        written = make_figures(
            [figures[name] for name in names],
            Path(arguments.output),
            advance,
            arguments.scheduler,
            arguments.workers,
        )
    options.show(arguments, {"files": list(map(str, written))}, *options.saved(*written))
