# SPDX-License-Identifier: GPL-3.0-or-later
"""Between the board's codes, 8 x 2, and weights as the other blocks write them."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import linalg

from ... import checks
from ...errors import NearfarError
from ...hardware.states import FULL_GAIN
from ...types import Array
from . import kit

GROUP = kit.ELEMENTS // kit.OUTPUTS
_WEIGHTING = kit.shifters().weighting
_LEAST_GAIN = FULL_GAIN * kit.gain_law()[0]
_IN_GROUP = np.kron(np.eye(kit.OUTPUTS), np.ones(GROUP)) > 0
_MISFIT = (
    "the Phaser sums elements 1 to 4 and 5 to 8, so send 8 weights, a 2 x 8 matrix that is zero "
    "outside those groups, or rows designed for 4 antennas, not {}"
)


def matrix_of(codes: Array) -> Array:
    return linalg.block_diag(*_WEIGHTING.weights_of(codes).reshape(kit.OUTPUTS, GROUP))


def exported(codes: Array) -> Array:
    """2 x 8 x 2, as the matrix is laid out."""
    return codes * _IN_GROUP[..., None]


def checked_codes(value: Any) -> Array:
    codes = checks.finite_array("codes", value, float)
    if codes.shape == (*_IN_GROUP.shape, 2) and not codes[~_IN_GROUP].any():
        codes = codes[_IN_GROUP]
    if codes.shape not in ((kit.ELEMENTS, 2), (2 * kit.ELEMENTS,)):  # PMT flattens an array
        raise NearfarError(
            "codes must be a phase and a gain for each of 8 elements, or laid out as in the "
            f"status, not of shape {codes.shape}"
        )
    whole = [checks.integer("a code", code, 0, kit.CODES - 1) for code in codes.ravel()]
    return np.reshape(whole, (kit.ELEMENTS, 2))


def _groups(matrix: Array) -> Array:
    """outputs x 4."""
    if matrix.shape in ((kit.ELEMENTS,), (1, kit.ELEMENTS)):
        return matrix.reshape(kit.OUTPUTS, GROUP)
    if matrix.shape in (_IN_GROUP.shape, (_IN_GROUP.size,)):
        if matrix.reshape(_IN_GROUP.shape)[~_IN_GROUP].any():
            raise NearfarError(_MISFIT.format("rows that reach across both"))
        return matrix.ravel()[_IN_GROUP.ravel()].reshape(kit.OUTPUTS, GROUP)
    if matrix.shape[-1:] == (GROUP,) and matrix.ndim <= 2:
        rows = np.atleast_2d(matrix)
        return np.resize(rows[rows.any(axis=1)], (kit.OUTPUTS, GROUP))
    raise NearfarError(_MISFIT.format(f"shape {matrix.shape}"))


def codes_for(
    value: Any, codes: Any, response: Array | None, complain: Callable[[str], None]
) -> Array:
    """The nearest codes to a matrix, less the elements' own `response`. The `codes` that came with
    it are taken only if they are this board's, and not those of a designer's own shifters."""
    matrix = checks.finite_array("matrix", value, complex)
    rows = _groups(matrix)
    if not rows.any(axis=1).all():
        raise NearfarError("a group's weights are all zero, which the Phaser cannot make")
    if codes is not None and matrix.shape == _IN_GROUP.shape:
        own = checks.finite_array("codes", codes, float).astype(int)
        if _WEIGHTING.makes(own, matrix) and rows.all():
            return own[_IN_GROUP]
    if response is not None:
        rows = rows / response.reshape(rows.shape)
    elif matrix.shape[-1] == GROUP:
        complain("the elements' phases are arbitrary, so a design for angles needs a calibration")
    sizes = np.abs(rows)
    fits = ((sizes >= _LEAST_GAIN) & (sizes <= FULL_GAIN)).all(axis=1, keepdims=True)
    rows = np.where(fits, rows, rows * FULL_GAIN / sizes.max(axis=1, keepdims=True))
    if np.abs(rows).min() < 0.9 * _LEAST_GAIN:
        complain("a weight over 22 dB under its group's largest is raised, which spoils a null")
    return _WEIGHTING.nearest(rows).reshape(kit.ELEMENTS, 2)
