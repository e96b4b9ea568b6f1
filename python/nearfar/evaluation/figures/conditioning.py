# SPDX-License-Identifier: GPL-3.0-or-later
"""Distributions of the condition number over uniformly random phase steps."""

from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import stats

from ...arrays.patterns import condition_number
from ...design import kronecker
from ...design.designer import Designer
from ...design.factorization import factorize
from ...io import plots
from ...randomness import generator
from ...types import Report
from ..sweeps import Job

# Fine enough to read percentiles to 1%, and small enough to merge a million draws.
_EDGES = np.geomspace(1, 1e8, 1853)


def draw_conditions(
    antennas: int, sources: int, search: str, draws: int, part: int, seed: int
) -> Report:
    """`search` is one of the Kronecker searches, or "auto" for the best method."""
    steps = generator(seed, "phase steps", part).uniform(0, 2 * np.pi, (draws, sources))
    rng, factors = generator(seed, "selection", part), factorize(antennas, sources)
    conditions, iterations, full_rank = [], 0, 0
    for draw in steps:
        if search == "auto":
            matrix = Designer().for_steps(antennas, draw).matrix
        else:
            phase_map, taken = kronecker.select(factors, draw, search, rng)
            matrix, iterations = phase_map.rows(draw), iterations + taken
        conditions.append(condition_number(matrix))
        full_rank += len(matrix) == antennas - sources
    bins, counts = np.unique(
        np.searchsorted(_EDGES, np.array(conditions) - 1e-9), return_counts=True
    )
    return {
        "bins": bins.tolist(),
        "counts": counts.tolist(),
        "iterations": iterations,
        "full_rank": full_rank,
    }


class ConditionCurve(NamedTuple):
    label: str
    antennas: int
    sources: int
    search: str
    draws: int
    per_job: int


@dataclass
class ConditionFigure:
    name: str
    title: str
    curves: list[ConditionCurve]
    seed: int

    def _jobs_of(self, curve: ConditionCurve) -> list[Job]:
        common = {"antennas": curve.antennas, "sources": curve.sources, "search": curve.search}
        return [
            Job(
                draw_conditions, {**common, "draws": curve.per_job, "part": part, "seed": self.seed}
            )
            for part in range(curve.draws // curve.per_job)
        ]

    def jobs(self) -> list[Job]:
        return [job for curve in self.curves for job in self._jobs_of(curve)]

    def render(self, results: dict[str, Any]) -> tuple[list[Report], Any]:
        picture, (density_axes, tail_axes) = plots.panels(2, self.title)
        tail_axes.set(xlim=(0.95, 1e3), ylim=(1e-3, 1.2))
        rows = []
        for curve in self.curves:
            parts = [results[job.key] for job in self._jobs_of(curve)]
            counts = np.zeros(len(_EDGES) + 1, int)
            for part in parts:
                counts[part["bins"]] += part["counts"]
            at_most = np.cumsum(counts)[:-1]
            above = curve.draws - at_most
            # Clopper-Pearson, which stays honest when few draws lie in the tail.
            low = np.nan_to_num(stats.beta.ppf(0.025, above, at_most + 1))
            high = np.nan_to_num(stats.beta.ppf(0.975, above + 1, at_most), nan=1)
            label = f"{curve.label} ({curve.draws:,} draws)"
            (line,) = tail_axes.loglog(_EDGES, above / curve.draws, label=label)
            tail_axes.fill_between(
                _EDGES, low, high, above > 0, color=line.get_color(), alpha=0.2, linewidth=0
            )
            coarse = np.diff(at_most[::20], prepend=0)
            density_axes.semilogx(_EDGES[::20], coarse / curve.draws, drawstyle="steps-pre")

            median, ninetieth = _EDGES[np.searchsorted(at_most, np.array([0.5, 0.9]) * curve.draws)]
            summary = {
                "curve": curve.label,
                "draws": curve.draws,
                "median": float(median),
                "percentile_90": float(ninetieth),
                "full_rank_share": sum(part["full_rank"] for part in parts) / curve.draws,
                "mean_iterations": sum(part["iterations"] for part in parts) / curve.draws,
            }
            for condition in (1.1, 1.25, 1.5, 2, 3, 5, 10, 30, 100, 300, 1000):
                index = int(np.searchsorted(_EDGES, condition))
                share = {
                    "share_above": above[index] / curve.draws,
                    "ci95_low": low[index],
                    "ci95_high": high[index],
                }
                rows.append({**summary, "condition_number": condition, **share})
        density_axes.set(
            xlabel="Condition number", ylabel="Share of draws per bin", xlim=(0.95, 1e3)
        )
        tail_axes.set(xlabel="Condition number", ylabel="Share above, with 95% interval")
        tail_axes.legend(fontsize="x-small", loc="upper right")
        return rows, picture


def conditioning_figures(full: bool, seed: int) -> list[ConditionFigure]:
    """A search of thousands of subsets per draw cannot reach the paper's million draws."""
    cheap = (1_000_000, 5000) if full else (2000, 500)
    medium = (100_000, 500) if full else (400, 100)
    numerical = (10_000, 500) if full else (200, 100)
    costly = (10_000, 50) if full else (60, 10)
    by_search = [
        ConditionCurve(search, 12, 2, search, *cheap)
        for search in ("exhaustive", "greedy", "random")
    ]
    by_count = [
        ConditionCurve("K=1, Fourier", 16, 1, "auto", *cheap),
        ConditionCurve("K=2, exhaustive", 16, 2, "exhaustive", *costly),
        ConditionCurve("K=3, exhaustive", 16, 3, "exhaustive", *costly),
        ConditionCurve("K=4, greedy", 16, 4, "greedy", *medium),
        ConditionCurve("K=4, auto", 16, 4, "auto", *numerical),
    ]
    return [
        ConditionFigure(
            "condition_by_search",
            "Kronecker searches and the numerical design, N=12, K=2",
            [*by_search, ConditionCurve("auto", 12, 2, "auto", *numerical)],
            seed,
        ),
        ConditionFigure("condition_by_count", "Number of sources, N=16", by_count, seed),
    ]
