# SPDX-License-Identifier: GPL-3.0-or-later
"""What the module raises and warns about."""


class NearfarError(ValueError):
    """A request that cannot be met. The message names the cause and is meant for the user."""


class NearfarWarning(UserWarning):
    """A result that is usable but less than what was asked for."""
