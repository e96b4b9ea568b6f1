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
_CONDITION_GROWTH = 2.0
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


def adc_noise(matrices: Array, signatures: Array, floor: float) -> Array:
    """The quantization noise that a decoder is left with, up to a constant factor.

    An ADC's noise follows its input, which is the row's leak plus `floor` for the weak signals.
    Nearly dependent rows amplify that noise when they are pulled apart again.
    """
    left, values, _ = np.linalg.svd(matrices, full_matrices=False)
    amplification = np.sum(np.abs(left / np.maximum(values, 1e-30)[..., None, :]) ** 2, axis=-1)
    leaks = np.sum(np.abs(matrices[..., None, :] @ signatures) ** 2, axis=(-2, -1))
    return np.sum(amplification * (leaks + floor + 1e-20), axis=-1)


def search_codes(rows: Array, signatures: Array, states: ShifterStates, floor: float = 0) -> Array:
    """Codes near each row, for the least adc_noise among those that keep the rows independent.

    `signatures` is antennas x K, or one such per row. A row is dropped if shifters of a bit or
    two leave it no independent choice.
    """
    seen = np.broadcast_to(signatures, (*rows.shape, signatures.shape[-1]))
    options = [_candidates(row, own, states) for row, own in zip(rows, seen, strict=True)]
    limit = _CONDITION_GROWTH * float(condition_number(rows))
    weights, chosen = rows.copy(), dict.fromkeys(range(len(rows)), options[0][0])
    is_small = len(rows) < 8
    # The first pass judges each row beside continuous ones, which do not leak yet.
    for _ in range(2 if is_small else 1):
        for index in list(chosen):
            place = list(chosen).index(index)
            for codes in (options[index][: None if is_small else 4], options[index]):
                trials = np.repeat(weights[None], len(codes), axis=0)
                trials[:, place] = states.values[codes]
                conditions = condition_number(trials)
                if is_small or conditions.min() <= limit:
                    break
            if conditions.min() > DEPENDENT:
                weights = np.delete(weights, place, axis=0)
                del chosen[index]
                continue
            limit = max(limit, 1.1 * conditions.min())
            allowed = np.flatnonzero(conditions <= limit)
            best = allowed[np.argmin(adc_noise(trials[allowed], seen[list(chosen)], floor))]
            chosen[index], weights = codes[best], trials[best]
    return np.array(list(chosen.values()))


def fit_rows(rows: Array, signatures: Array, states: ShifterStates) -> Array:
    """Codes for a finished design. Rows with no room to move are first given some."""
    direct = search_codes(rows, signatures, states)
    loosened = search_codes(optimized.loosen(rows, signatures), signatures, states)

    def merit(codes: Array) -> tuple[int, float]:
        return -len(codes), float(adc_noise(states.values[codes], signatures, 0))

    return min(direct, loosened, key=merit)
