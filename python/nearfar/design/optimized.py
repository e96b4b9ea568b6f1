# SPDX-License-Identifier: GPL-3.0-or-later
"""The numerical solver: unit-modulus rows that null any signatures."""

import numpy as np

from .. import _kernels
from ..arrays.patterns import condition_number
from ..deferred import linalg
from ..randomness import complex_normal, generator
from ..types import Array
from . import selection

EXACT_LEAK = 1e-11  # for signatures of unit norm
_GOOD_CONDITION = 2.5
_DISTINCT = 1e4  # near a degenerate solution, copies of one row differ by more than rounding
_DISTINCT_INEXACT = 100.0
_CLEARANCE = 0.05
_PROJECTIONS = 150
_MOMENTUM = 0.8


def unit_modulus(values: Array) -> Array:
    return np.exp(1j * np.angle(values))


def deepen(rows: Array, signatures: Array, steps: int = 200) -> tuple[Array, Array]:
    """The nearest rows at which the leak is lowest, and the norm of each one's leak."""
    return _kernels.deepen_nulls(rows, signatures, steps)


def split_space(signatures: Array) -> tuple[Array, Array]:
    """Orthonormal columns that span the signatures, and orthonormal rows that null them."""
    left, values, _ = np.linalg.svd(signatures)
    rank = int(np.sum(values > 1e-12 * values[0]))
    return left[:, :rank], left[:, rank:].conj().T


def alternate(null_rows: Array, starts: int, rng: np.random.Generator) -> Array:
    """Alternates between orthogonal rows in the null space and unit modulus, from each start."""
    size, antennas = null_rows.shape
    back = null_rows.conj().T / np.sqrt(antennas)
    mixing = previous = np.linalg.qr(complex_normal(rng, (starts, size, size)))[0]
    three_halves = 1.5 * np.eye(size)
    for _ in range(_PROJECTIONS):
        rows = (mixing + _MOMENTUM * (mixing - previous)) @ null_rows
        rows /= np.abs(rows) + 1e-300
        previous, mixing = mixing, rows @ back
        # Newton-Schulz steps reach the nearest unitary matrix at a fraction of an SVD's cost.
        for _ in range(2):
            gram = mixing @ mixing.conj().swapaxes(1, 2)
            scale = np.maximum(np.abs(gram).sum(axis=2).max(axis=1) / 2.5, 1)[:, None, None]
            mixing = (three_halves - 0.5 * gram / scale) @ mixing / np.sqrt(scale)
    return unit_modulus(rows)


def _independent(rows: Array, wanted: int, limit: float) -> Array:
    chosen = selection.greedy(rows, [0], wanted, limit).indices
    return rows[selection.exchange(rows, chosen)]


def _candidates(basis: Array, null_rows: Array, seed: int) -> tuple[Array, Array | None]:
    """Rows at minima of the leak, and the best complete exact matrix among them, if any."""
    rng = generator(seed, "design")
    size, antennas = null_rows.shape
    starts = 6 if antennas <= 8 else 3 if antennas <= 16 else 1
    rows, leaks = deepen(alternate(null_rows, starts, rng).reshape(-1, antennas), basis)
    complete = rows.reshape(starts, size, antennas)[
        (leaks < EXACT_LEAK).reshape(starts, size).all(axis=1)
    ]
    best = None
    if len(complete):
        conditions = condition_number(complete)
        if conditions.min() < _GOOD_CONDITION:
            return rows, complete[np.argmin(conditions)]
        if conditions.min() < _DISTINCT:
            best = complete[np.argmin(conditions)]
    # A start costs the square of the number of sources.
    extra = np.clip(5000 // basis.shape[1] ** 2, 20, 100)
    scattered = unit_modulus(complex_normal(rng, (extra, size)) @ null_rows)
    return np.vstack([rows, deepen(scattered, basis, 100)[0]]), best


def solve(signatures: Array, seed: int = 0) -> Array:
    """As many independent exact nulls as were found, or failing that the deepest inexact ones."""
    basis, null_rows = split_space(signatures)
    rows, best = _candidates(basis, null_rows, seed)
    if best is not None and condition_number(best) < _GOOD_CONDITION:
        return best
    exact = np.linalg.norm(rows @ basis, axis=1) < EXACT_LEAK
    if exact.any():
        picked = _independent(rows[exact], len(null_rows), _DISTINCT)
        return picked if best is None else better(picked, best)

    rows, leaks = deepen(rows, signatures, 60)
    order = np.argsort(leaks)
    # A row is worth a port if it is within 10 dB of the deepest, or 30 dB deep in any case.
    useful = order[leaks[order] <= max(3.16 * leaks.min(), 0.0316)]
    return _first_distinct(rows[useful], len(null_rows))


def _first_distinct(rows: Array, wanted: int) -> Array:
    """In order, the rows that stand clear of the span of those taken before them."""
    chosen: list[int] = []
    outside = rows / np.sqrt(rows.shape[1])
    for index in range(len(rows)):
        clearance = np.linalg.norm(outside[index])
        if clearance > _CLEARANCE and len(chosen) < wanted:
            chosen.append(index)
            direction = outside[index] / clearance
            outside = outside - np.outer(outside @ direction.conj(), direction)
    return rows[chosen]


def better(first: Array, second: Array) -> Array:
    """More rows win; then the lower condition number."""
    return min(first, second, key=lambda rows: (-len(rows), condition_number(rows)))


def solve_for_ports(signatures: Array, ports: int, seed: int = 0) -> Array:
    """Exactly `ports` independent rows, for a network whose size cannot change.

    The columns' norms weigh the sources. Rows beyond those that can null leak as little as
    independence allows.
    """
    weighted = signatures / np.linalg.norm(signatures, axis=0).max()
    basis, null_rows = split_space(signatures / np.linalg.norm(signatures, axis=0))
    rows = solve(basis, seed)[:ports]
    if len(rows) < ports or condition_number(rows) > _DISTINCT_INEXACT:
        minima = deepen(np.vstack([rows, _candidates(basis, null_rows, seed)[0]]), weighted)[0]
        rng = generator(seed, "filler rows")
        fillers = unit_modulus(complex_normal(rng, (8 * ports, len(null_rows))) @ null_rows)
        # Fourier rows come last by leak, and ensure that enough independent rows exist.
        pool = np.vstack([minima, fillers, linalg.dft(len(basis))])
        return _first_distinct(pool[np.argsort(np.linalg.norm(pool @ weighted, axis=1))], ports)
    return deepen_apart(rows, weighted)


def deepen_apart(rows: Array, signatures: Array, steps: int = 200) -> Array:
    """Like deepen, but leaves a row alone where it would merge with another."""
    moved = deepen(rows, signatures, steps)[0]
    if np.abs(moved - rows).max() < 0.01:
        return moved
    limit = max(_DISTINCT_INEXACT, 2 * float(condition_number(rows)))
    if condition_number(moved) <= limit:
        return moved
    result = rows.copy()
    for index in range(len(rows)):
        result[index] = moved[index]
        if condition_number(result) > limit:
            result[index] = rows[index]
    return result


def _agility(rows: Array, basis: Array) -> Array:
    """How well small turns of each row's phases can steer its leak in the worst direction."""
    terms = rows[:, None, :] * basis.T
    return 1 / condition_number(np.concatenate([terms.real, terms.imag], axis=1))


def loosen(rows: Array, signatures: Array, seed: int = 0) -> Array:
    """Swaps rows that cannot be trimmed for nearby ones that can.

    The terms of a row like [1, -1, 1, -1] lie on one line, so turning phases cannot take out a
    gain error. Every orthogonal design for four antennas has such a row.
    """
    basis = split_space(signatures)[0]
    if 2 * basis.shape[1] >= len(basis):
        return rows
    rng = generator(seed, "loosen")
    enough = 0.3 / basis.shape[1]
    rows = rows.copy()
    for index in np.flatnonzero(_agility(rows, basis) < enough):
        nudges = rng.normal(size=(48, len(basis))) * np.linspace(0.2, 0.8, 48)[:, None]
        nearby, leaks = deepen(rows[index] * np.exp(1j * nudges), basis)
        nearby = nearby[(leaks < EXACT_LEAK) & (_agility(nearby, basis) >= enough)]
        if len(nearby):
            trials = np.repeat(rows[None], len(nearby), axis=0)
            trials[:, index] = nearby
            conditions = condition_number(trials)
            if conditions.min() < 2 * condition_number(rows):
                rows = trials[np.argmin(conditions)]
    return rows
