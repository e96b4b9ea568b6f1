# SPDX-License-Identifier: GPL-3.0-or-later
"""Control of the linear algebra libraries' threads."""

from functools import cache
from typing import Any

import threadpoolctl


@cache
def blas() -> Any:
    """Finding the libraries takes the loader's lock, so call this before any thread starts."""
    return threadpoolctl.ThreadpoolController()
