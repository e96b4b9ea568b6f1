# SPDX-License-Identifier: GPL-3.0-or-later
"""Searching the codes of real shifters for deeper nulls than rounding gives."""

import numpy as np
from scipy import spatial

from ..arrays.patterns import condition_number
from ..hardware.shifters import ShifterStates
from ..types import Array
from . import optimized
from .selection import DEPENDENT

_HALF_SEARCH = 1024  # combinations tried in each half of a row
_FARTHEST_DEG = 24.0  # from the continuous design, which keeps its conditioning
_KEPT = 32
_TABLE_TURNS = 12


def _sums(terms: Array) -> Array:
    """Every way to pick one option per element and add them: (options^elements) x sources."""
    total = np.zeros((1, terms.shape[2]), complex)
    for options in terms:
        total = (total[:, None] + options).reshape(-1, terms.shape[2])
    return total


def _search_row(row: Array, signatures: Array, states: ShifterStates) -> Array:
    """The best code vectors near a row, by meeting in the middle: each sum over one half of the
    elements is paired with the sum over the other half that comes nearest to cancelling it."""
    varied = min(len(row), 12)
    half = (varied + 1) // 2
    affordable = int((_HALF_SEARCH ** (1 / half) - 1) / 2)
    reach = max(1, min(affordable, round(_FARTHEST_DEG / 360 * len(states.values))))
    options = states.around(row, reach)
    terms = states.values[options][:, :, None] * signatures[:, None, :]
    fixed = terms[varied:, 0].sum(axis=0)
    left, right = _sums(terms[:half]) + fixed, _sums(terms[half:varied])

    leaks, partners = spatial.cKDTree(right.view(float)).query(-left.view(float), k=2)
    best = np.argsort(leaks, axis=None, kind="stable")[:_KEPT]
    combination = best // 2 * len(right) + partners.ravel()[best]
    picks = np.zeros((len(best) + 1, len(row)), int)  # the last is plain rounding
    picks[:-1, :varied] = np.transpose(np.unravel_index(combination, (options.shape[1],) * varied))
    return options[np.arange(len(row)), picks]


def _candidates(row: Array, signatures: Array, states: ShifterStates) -> Array:
    # A measured shifter may not span the circle; turning the whole row moves it off the gap.
    turns = 1 if states.is_uniform else _TABLE_TURNS
    starts = row * np.exp(2j * np.pi * np.arange(turns) / turns)[:, None]
    codes = np.vstack([_search_row(start, signatures, states) for start in starts])
    leaks = np.linalg.norm(states.values[codes] @ signatures, axis=1)
    return codes[np.argsort(leaks, kind="stable")[: 4 * _KEPT]]


def search_codes(rows: Array, signatures: Array, states: ShifterStates, slack: float = 2) -> Array:
    """Codes for each row, with the lowest leak that keeps the rows independent.

    The condition number may grow by about `slack`. A row is dropped if shifters of a bit or two
    leave it no independent choice.
    """
    weights = rows.copy()
    limit = slack * float(condition_number(rows))
    chosen: list[Array] = []
    for row in rows:
        place = len(chosen)
        codes = _candidates(row, signatures, states)
        conditions = []
        for candidate in codes:
            weights[place] = states.values[candidate]
            conditions.append(float(condition_number(weights)))
            if conditions[-1] <= limit:
                break
        if min(conditions) > DEPENDENT:
            weights = np.delete(weights, place, axis=0)
            continue
        chosen.append(codes[np.argmin(conditions)])
        weights[place] = states.values[chosen[-1]]
        limit = max(limit, 1.1 * min(conditions))
    return np.array(chosen)


def fit_rows(rows: Array, signatures: Array, states: ShifterStates) -> Array:
    """Codes for a finished design. Rows with no room to move are first given some."""
    direct = search_codes(rows, signatures, states)
    loosened = search_codes(optimized.loosen(rows, signatures), signatures, states)

    def merit(codes: Array) -> tuple[int, float]:
        return -len(codes), float(np.linalg.norm(states.values[codes] @ signatures))

    return min(direct, loosened, key=merit)
