# SPDX-License-Identifier: GPL-3.0-or-later
"""What the module raises and warns about."""

import warnings
from collections.abc import Sequence


class NearfarError(ValueError):
    """A request that cannot be met. The message names the cause and is meant for the user."""


class NearfarWarning(UserWarning):
    """A result that is usable but less than what was asked for."""


def warn(message: str) -> None:
    warnings.warn(message, NearfarWarning, stacklevel=3)


def warn_of_unused(options: Sequence[str], reason: str) -> None:
    """A warning and no refusal, so that one set of flags can serve a sweep over the others."""
    if options:
        flags = ", ".join("--" + name.replace("_", "-") for name in options)
        warnings.warn(f"ignoring {flags}: {reason}", NearfarWarning, stacklevel=3)
