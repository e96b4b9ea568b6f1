# SPDX-License-Identifier: GPL-3.0-or-later
"""Choosing independent, well-conditioned rows from a set of candidates."""

import itertools
import math
from typing import NamedTuple

import numpy as np

from ..arrays.patterns import condition_number
from ..errors import NearfarError
from ..types import Array

SEARCHES = ("greedy", "exhaustive", "random")
DEPENDENT = 1e8  # rows with a larger condition number do not count as independent
MAX_SUBSETS = 1_000_000
_SHORTLIST = 24
_RANDOM_DRAWS = 200


class Selection(NamedTuple):
    indices: list[int]
    iterations: int


def _best_addition(candidates: Array, chosen: list[int]) -> tuple[int, float]:
    others = np.setdiff1d(np.arange(len(candidates)), chosen)
    if len(others) > _SHORTLIST:
        # An SVD for each would take seconds at 64 antennas; a row near the span never wins.
        span = np.linalg.qr(candidates[chosen].T)[0]
        overlap = np.linalg.norm(candidates[others] @ span.conj(), axis=1)
        others = others[np.argsort(overlap, kind="stable")[:_SHORTLIST]]
    subsets = np.column_stack([np.tile(chosen, (len(others), 1)), others])
    conditions = condition_number(candidates[subsets])
    return int(others[np.argmin(conditions)]), float(conditions.min())


def greedy(candidates: Array, start: list[int], wanted: int, limit: float = DEPENDENT) -> Selection:
    """Adds the row that keeps the condition number lowest, until none keeps it under `limit`."""
    chosen, iterations = start[:wanted], 0
    while len(chosen) < min(wanted, len(candidates)):
        iterations += len(candidates) - len(chosen)
        index, condition = _best_addition(candidates, chosen)
        if condition > limit:
            break
        chosen.append(index)
    return Selection(sorted(chosen), iterations)


def exchange(candidates: Array, chosen: list[int]) -> list[int]:
    """One pass of replacing each chosen row by the best alternative."""
    if len(chosen) < 2:
        return chosen
    for index in list(chosen):
        rest = [other for other in chosen if other != index]
        replacement, condition = _best_addition(candidates, rest)
        if condition < condition_number(candidates[chosen]):
            chosen = [*rest, replacement]
    return chosen


def _reachable(candidates: Array, wanted: int) -> int:
    values = np.linalg.svd(candidates, compute_uv=False)
    return min(wanted, int(np.sum(values > values[0] / DEPENDENT)))


def exhaustive(candidates: Array, wanted: int) -> Selection:
    iterations = 0
    for size in range(_reachable(candidates, wanted), 0, -1):
        total = math.comb(len(candidates), size)
        if total > MAX_SUBSETS:
            raise NearfarError(
                f"an exhaustive search for {size} of {len(candidates)} rows would try {total:,} "
                f"subsets, over the limit of {MAX_SUBSETS:,}; use the greedy search"
            )
        iterations += total
        subsets = itertools.combinations(range(len(candidates)), size)
        lowest, best = math.inf, []
        while batch := list(itertools.islice(subsets, 2048)):
            conditions = condition_number(candidates[np.array(batch)])
            if conditions.min() < lowest:
                lowest, best = conditions.min(), list(batch[np.argmin(conditions)])
        if lowest <= DEPENDENT:
            break
    return Selection(best, iterations)


def random(candidates: Array, wanted: int, rng: np.random.Generator) -> Selection:
    """Draws subsets until one is independent. Where that is rare, builds one row by row."""
    size = _reachable(candidates, wanted)
    for draw in range(1, _RANDOM_DRAWS + 1):
        subset = sorted(map(int, rng.permutation(len(candidates))[:size]))
        if condition_number(candidates[subset]) <= DEPENDENT:
            return Selection(subset, draw)
    chosen: list[int] = []
    for index in map(int, rng.permutation(len(candidates))):
        if len(chosen) < size and condition_number(candidates[[*chosen, index]]) <= DEPENDENT:
            chosen.append(index)
    return Selection(sorted(chosen), _RANDOM_DRAWS + 1)
