# SPDX-License-Identifier: GPL-3.0-or-later
"""Splitting the number of antennas into one factor per source."""

import math
from collections.abc import Iterator

from .. import checks
from ..errors import NearfarError

RULES = ("optimal", "paper")


def prime_factors(value: int) -> list[int]:
    factors: list[int] = []
    while value > 1:
        factors.append(next(p for p in range(2, value + 1) if value % p == 0))
        value //= factors[-1]
    return factors


def max_kronecker_sources(antennas: int) -> int:
    """The paper's K_max: the number of prime factors of `antennas`."""
    return len(prime_factors(checks.antennas(antennas)))


def _all_splits(value: int, count: int, smallest: int = 2) -> Iterator[tuple[int, ...]]:
    if count == 1:
        if value >= smallest:
            yield (value,)
        return
    for factor in range(smallest, value):
        if value % factor == 0:
            for rest in _all_splits(value // factor, count - 1, factor):
                yield (factor, *rest)


def factorize(antennas: int, sources: int, rule: str = "optimal") -> tuple[int, ...]:
    """Ascending factors. `optimal` gives the most orthogonal rows; `paper` merges the two
    smallest factors repeatedly, which sometimes gives fewer."""
    factors = prime_factors(antennas)
    if sources > len(factors):
        raise NearfarError(
            f"the Kronecker construction nulls at most {len(factors)} source(s) with {antennas} "
            f"antennas, not {sources}; use the method 'auto' or 'optimized'"
        )
    if checks.choice("factorization", rule, RULES) == "optimal":
        splits = _all_splits(antennas, sources)
        return max(splits, key=lambda split: math.prod(factor - 1 for factor in split))
    while len(factors) > sources:
        factors = sorted([factors[0] * factors[1], *factors[2:]])
    return tuple(factors)
