# SPDX-License-Identifier: GPL-3.0-or-later
"""SciPy's parts, each imported when first used: `from .deferred import linalg`.

Together they take longer to import than most commands take to run.
"""

import importlib
import threading
from typing import Any

# SciPy's parts import each other in circles, which two threads must not enter at once.
_lock = threading.RLock()


def _import(part: str) -> Any:
    with _lock:
        return importlib.import_module(f"scipy.{part}")


class _Part:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, name: str) -> Any:
        setattr(self, name, value := getattr(_import(self._name), name))
        return value


_parts: dict[str, _Part] = {}


def __getattr__(name: str) -> Any:
    if name.startswith("_"):
        raise AttributeError(name)
    return _parts.setdefault(name, _Part(name))


def import_now() -> None:
    """The parts that have been named so far."""
    for part in list(_parts):
        _import(part)
