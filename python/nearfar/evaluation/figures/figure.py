# SPDX-License-Identifier: GPL-3.0-or-later
"""What a figure provides."""

from typing import Any, Protocol

from ...types import Report
from ..sweeps import Job


class Figure(Protocol):
    name: str

    def jobs(self) -> list[Job]: ...

    def render(self, results: dict[str, Any]) -> tuple[list[Report], Any]:
        """The table's rows and the Matplotlib figure, from results by job key."""
