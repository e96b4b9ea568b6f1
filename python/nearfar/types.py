# SPDX-License-Identifier: GPL-3.0-or-later
"""Aliases for annotations. Shapes and element types are given in docstrings."""

from typing import Any, TypeAlias

import numpy as np

Array: TypeAlias = np.ndarray[Any, np.dtype[Any]]
Report: TypeAlias = dict[str, Any]
