# SPDX-License-Identifier: GPL-3.0-or-later
"""Limits, and checks that turn a bad argument into a message naming it."""

import math
import numbers
from collections.abc import Collection
from typing import Any

import numpy as np

from .errors import NearfarError
from .types import Array

MAX_ANTENNAS = 64
MAX_STREAMS = 16
MAX_WINDOW = 1 << 20


def _shown(value: Any) -> str:
    text = str(value) if isinstance(value, numbers.Number) else repr(value)
    return text if len(text) <= 60 else text[:57] + "..."


def _within(value: Any, low: float, high: float) -> bool:
    return isinstance(value, numbers.Real) and low <= value <= high  # type: ignore[operator]


def integer(name: str, value: Any, low: int, high: int = 1 << 62) -> int:
    if not _within(value, low, high) or value != int(value):
        span = f"from {low} to {high}" if high < 1 << 62 else f"of at least {low}"
        raise NearfarError(f"{name} must be a whole number {span}, not {_shown(value)}")
    return int(value)


def hold_samples(value: Any) -> int | None:
    return None if value is None else integer("hold_samples", value, 0)


def number(name: str, value: Any, low: float, high: float, unit: str = "") -> float:
    if not _within(value, low, high):
        in_unit = f" in {unit}," if unit else ""
        raise NearfarError(
            f"{name} must be a number{in_unit} from {low:g} to {high:g}, not {_shown(value)}"
        )
    return float(value)


def choice(name: str, value: Any, options: Collection[str]) -> str:
    if not isinstance(value, str) or value.lower() not in options:
        raise NearfarError(f"{name} must be one of {', '.join(options)}, not {_shown(value)}")
    return value.lower()


def finite_array(name: str, value: Any, dtype: type) -> Array:
    try:
        array = np.asarray(value)
    except ValueError:
        raise NearfarError(f"{name} has rows of unequal length") from None
    if array.dtype.kind not in ("iufc" if dtype is complex else "iuf"):
        kind = "numbers" if dtype is complex else "real numbers"
        raise NearfarError(f"{name} must hold {kind}, not {_shown(value)}")
    if not np.isfinite(array).all():
        raise NearfarError(f"{name} holds NaN or infinity")
    return np.array(array, dtype, order="C")


def vector(name: str, value: Any, low: float, high: float, unit: str) -> Array:
    """A list of real numbers; a lone number counts as a list of one."""
    values = np.atleast_1d(finite_array(name, value, float))
    if values.ndim != 1:
        raise NearfarError(f"{name} must be a flat list, not of shape {values.shape}")
    for entry in values:
        number(name, entry, low, high, unit)
    return values


def antennas(value: Any) -> int:
    return integer("antennas", value, 2, MAX_ANTENNAS)


def source_count(count: Any, antenna_count: int, fewest: int = 1) -> int:
    count = integer("the number of sources", count, fewest)
    if count >= antenna_count:
        raise NearfarError(
            f"{count} sources need at least {count + 1} antennas, and there are {antenna_count}"
        )
    return count


def window(name: str, value: Any, shortest: int = 1) -> int:
    return integer(name, value, shortest, MAX_WINDOW)


def seed(value: Any) -> int:
    return integer("seed", value, 0)


def decibels(name: str, value: Any) -> float:
    return number(name, value, -200, 200, "dB")


def angles(value: Any) -> Array:
    return vector("angles_deg", value, -360, 360, "degrees")


def frequency(value: Any) -> float:
    return number("the carrier frequency", value, 1e5, 1e12, "hertz (433e6, not 433)")


def sample_rate(value: Any) -> float:
    return number("the sample rate", value, 1e3, 1e11, "hertz (2.4e6, not 2.4)")


def gain_and_phase_error(name: str, value: Any) -> tuple[float, float]:
    pair = vector(name, value, 0, math.inf, "dB and degrees")
    if len(pair) != 2:
        raise NearfarError(f"{name} must be two standard deviations: gain in dB, phase in degrees")
    return number(name, pair[0], 0, 40, "dB"), number(name, pair[1], 0, 360, "degrees")


def weight_matrix(value: Any) -> Array:
    matrix = np.atleast_2d(finite_array("matrix", value, complex))
    if matrix.ndim != 2 or not matrix.size:
        raise NearfarError(f"matrix must be rows x antennas, not of shape {matrix.shape}")
    if matrix.shape[0] > matrix.shape[1]:
        raise NearfarError(
            f"matrix must be rows x antennas with no more rows than antennas, "
            f"not {matrix.shape[0]} x {matrix.shape[1]}; is it transposed?"
        )
    antennas(matrix.shape[1])
    return matrix


def signatures(value: Any) -> Array:
    """Returns antennas x K, each column of unit norm."""
    columns = finite_array("signatures", value, complex)
    if columns.ndim == 1:
        columns = columns[:, None]
    if columns.ndim != 2 or not columns.size:
        raise NearfarError(f"signatures must be antennas x K, not of shape {columns.shape}")
    rows, count = columns.shape
    if count >= rows:
        raise NearfarError(
            f"signatures must be antennas x K with fewer sources than antennas, "
            f"not {rows} x {count}" + ("; is it transposed?" if count > rows else "")
        )
    antennas(rows)
    peaks = np.abs(columns).max(axis=0)
    if peaks.min() < 1e-300:
        raise NearfarError(f"signature {np.argmin(peaks)} is all zeros")
    columns /= peaks
    return columns / np.linalg.norm(columns, axis=0)
