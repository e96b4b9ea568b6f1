# SPDX-License-Identifier: GPL-3.0-or-later
"""The figures of the paper's results section, and of the adaptive receiver's limits."""

import csv
import io
from collections.abc import Callable, Sequence
from pathlib import Path

from ...io import plots
from ...io.files import write_text
from ..sweeps import run_jobs
from .conditioning import conditioning_figures
from .figure import Figure
from .links import link_figures
from .phaser import phaser_figures
from .reach import reach_figures


def all_figures(full: bool, seed: int) -> dict[str, Figure]:
    makers = (conditioning_figures, link_figures, reach_figures, phaser_figures)
    figures: list[Figure] = [figure for make in makers for figure in make(full, seed)]
    return {figure.name: figure for figure in figures}


def make_figures(
    figures: Sequence[Figure],
    folder: Path,
    on_done: Callable[[int, int], None],
    scheduler: str | None = None,
    workers: int | None = None,
) -> list[Path]:
    folder.mkdir(parents=True, exist_ok=True)
    jobs = [job for figure in figures for job in figure.jobs()]
    results = run_jobs(jobs, folder / ".cache", on_done, scheduler, workers)
    written = []
    for figure in figures:
        rows, picture = figure.render(results)
        table = io.StringIO()
        writer = csv.DictWriter(table, list(rows[0]), lineterminator="\n")
        writer.writeheader()
        writer.writerows(
            {
                key: f"{value:.6g}" if isinstance(value, float) else value
                for key, value in row.items()
            }
            for row in rows
        )
        written += [folder / f"{figure.name}.csv", folder / f"{figure.name}.png"]
        write_text(written[-2], table.getvalue())
        plots.save(picture, written[-1])
    return written
