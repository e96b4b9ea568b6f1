# SPDX-License-Identifier: GPL-3.0-or-later
"""The paper's Hadamard scheme for one source: align its phases, then add and subtract."""

from functools import cache

import numpy as np

from ..deferred import linalg
from ..errors import NearfarError
from ..types import Array
from .method import Problem, Solution


def design(problem: Problem) -> Solution:
    """H R, with H a Hadamard matrix less its first row and R the phase compensation."""
    signature = problem.signatures[:, 0]
    return Solution(hadamard(len(signature))[1:] * np.exp(-1j * np.angle(signature)), "hadamard")


def _quadratic_character(size: int) -> Array | None:
    """chi(a - b) over the field of `size` elements, if that is an odd prime or its square."""
    prime = next(divisor for divisor in range(2, size + 1) if size % divisor == 0)
    if prime == 2 or size not in (prime, prime**2):
        return None
    # An element is low + high * sqrt(r), for some r that has no root modulo the prime.
    high, low = np.divmod(np.arange(size), prime)
    rootless = min(set(range(prime)) - {x * x % prime for x in range(prime)})
    squares = (low**2 + rootless * high**2) % prime + prime * (2 * low * high % prime)
    character = np.where(np.isin(np.arange(size), squares), 1, -1)
    character[0] = 0
    return character[(low[:, None] - low) % prime + prime * ((high[:, None] - high) % prime)]


def _paley(size: int) -> Array | None:
    """Paley's first construction where size - 1 is a field's order, else his second."""
    for order, sign in ((size - 1, -1), (size // 2 - 1, 1)):
        core = _quadratic_character(order) if order % 4 == sign % 4 and order > 2 else None
        if core is None:
            continue
        conference = np.pad(core, ((1, 0), (1, 0)))
        conference[0, 1:], conference[1:, 0] = 1, sign
        identity = np.eye(order + 1, dtype=int)
        if sign < 0:
            return conference + identity
        return np.kron(conference, [[1, 1], [1, -1]]) + np.kron(identity, [[1, -1], [-1, -1]])
    return None


@cache
def hadamard(size: int) -> Array:
    """A Hadamard matrix whose first row and column are all ones, for sizes up to 64."""
    if size != 2 and size % 4:
        raise NearfarError(f"the Hadamard scheme needs 2 antennas or a multiple of 4, not {size}")
    if size & (size - 1) == 0:
        return linalg.hadamard(size)
    matrix = _paley(size)
    if matrix is None:
        matrix = np.kron(hadamard(2), hadamard(size // 2))
    matrix = matrix * matrix[0]
    return matrix * matrix[:, :1]
