# SPDX-License-Identifier: GPL-3.0-or-later
"""What the Phaser's loop does on emulated boards."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...io import plots
from ...types import Report
from ..phaser.link import link_reach
from ..phaser.trials import null_at_lock, null_in_motion
from ..sweeps import Job


@dataclass
class PhaserFigure:
    """`trial` gives a few numbers for each board, and each number has a panel."""

    name: str
    title: str
    trial: Callable[..., Report]
    cases: dict[str, Report]
    seeds: range

    def _jobs_of(self, label: str) -> list[Job]:
        return [Job(self.trial, {**self.cases[label], "seed": seed}) for seed in self.seeds]

    def jobs(self) -> list[Job]:
        return [job for label in self.cases for job in self._jobs_of(label)]

    def render(self, results: dict[str, Any]) -> tuple[list[Report], Any]:
        names, rows = list(results[self.jobs()[0].key]), []
        picture, panels = plots.panels(len(names), self.title, 3)
        for axes, name in zip(panels, names, strict=True):
            for place, label in enumerate(self.cases):
                values = [results[job.key][name] for job in self._jobs_of(label)]
                axes.plot(place + np.linspace(-0.2, 0.2, len(values)), values, "k.")
                axes.hlines(median := float(np.median(values)), place - 0.3, place + 0.3)
                spread = {"median": median, "least": min(values), "most": max(values)}
                rows.append({"case": label, "figure": name, "boards": len(values), **spread})
            axes.set_xticks(range(len(self.cases)), list(self.cases))
            axes.set_title(name.replace("_db", ", dB").replace("_", " "))
        return rows, picture


def phaser_figures(full: bool, seed: int) -> list[PhaserFigure]:
    boards = 48 if full else 12
    seeds = range(boards * seed, boards * (seed + 1))
    nulls: dict[str, Report] = {f"{ratio} dB": {"ratio_db": ratio} for ratio in (40, 60, 80)}
    nulls["60 dB, rough"] = {"is_rough": True}
    speeds = {f"{speed} degree/s": {"drift_deg_per_s": speed} for speed in (0, 1)}
    sources = {source: {"source": source} for source in ("noise", "tone")}
    return [
        PhaserFigure(name, f"Emulated Phaser: {title}", trial, cases, seeds)
        for name, title, trial, cases in (
            ("phaser_null", "the true null at the first lock", null_at_lock, nulls),
            ("phaser_motion", "the true null over 20 s", null_in_motion, speeds),
            ("phaser_link", "the largest ratio for 95% of the frames", link_reach, sources),
        )
    ]
