# SPDX-License-Identifier: GPL-3.0-or-later
"""LAPACK, called directly: on matrices this small, NumPy's wrappers cost more than the work."""

import numpy as np

from ..deferred import linalg
from ..types import Array


def _checked(failure: int) -> None:
    if failure:
        raise np.linalg.LinAlgError("a matrix is singular, or not finite")


def eigh(matrix: Array) -> tuple[Array, Array]:
    """Of a Hermitian matrix, least first."""
    values, vectors, failure = linalg.lapack.zheev(matrix)
    _checked(failure)
    return values, vectors


def solve(matrix: Array, right: Array) -> Array:
    _, _, solution, failure = linalg.lapack.zgesv(matrix, right)
    _checked(failure)
    return solution


def cholesky(matrix: Array) -> Array:
    """L, in the lower triangle, with matrix = L L^H. It overwrites a matrix in Fortran's order."""
    factor, failure = linalg.lapack.zpotrf(matrix, lower=1, overwrite_a=1, clean=0)
    _checked(failure)
    return factor


def forward(factor: Array, right: Array) -> Array:
    """L^-1 right."""
    return linalg.lapack.ztrtrs(factor, right, lower=1)[0]


def backward(factor: Array, right: Array) -> Array:
    """L^-H right."""
    return linalg.lapack.ztrtrs(factor, right, lower=1, trans=2)[0]


def add_to_diagonal(matrix: Array, values: Array | float) -> Array:
    np.einsum("ii->i", matrix)[:] += values
    return matrix


def hermitian(axes: Array, values: Array) -> Array:
    """The matrix with these eigenvectors and eigenvalues."""
    return (axes * values) @ axes.conj().T
