# SPDX-License-Identifier: GPL-3.0-or-later
"""What every controller offers its driver, whatever the network."""

from abc import ABC, abstractmethod
from collections import deque
from dataclasses import replace

from .. import checks
from .._kernels import Ports
from ..estimation.angles import AngleEstimator
from ..estimation.interference import InterferenceRule, checked_ceiling
from ..hardware.network import Network
from ..hardware.shifters import Shifters
from ..types import Array, Report
from .pace import Pace
from .setting import Setting

ACQUIRING, LOCKED, CLEAR = "acquiring", "locked", "clear"
DEFAULT_HOLD, DEFAULT_THRESHOLD_DB = 1_000_000, 10


class BaseController(ABC):
    """A driver calls `update` for the last window in every `interval`, and applies `setting`.

    It knows a Network and sees quantized outputs, nothing else. With latency, several commands are
    on their way at once, each aimed at its own start.
    """

    def __init__(self, network: Network, seed: int) -> None:
        self.network, self._seed = network, checks.seed(seed)
        self.rule = InterferenceRule(gap=10 ** (DEFAULT_THRESHOLD_DB / 10))
        self._hold_samples: int | None = None
        self.state = ACQUIRING
        self.heard = 0  # held sources that were on in the last window
        self._pace = Pace()
        self._settings: deque[Setting] = deque()

    def set_count(self, count: int | None) -> None:
        self.rule.count = (
            None if count is None else checks.source_count(count, self.network.antennas)
        )

    def set_ceiling_db(self, ceiling_db: float | None) -> None:
        self.rule.ceiling = checked_ceiling(ceiling_db)
        self._pace.hurry()

    def set_threshold_db(self, threshold_db: float) -> None:
        self.rule.gap = 10 ** (checks.number("threshold_db", threshold_db, 0, 150, "dB") / 10)

    def set_hold_samples(self, hold_samples: int | None) -> None:
        self._hold_samples = checks.hold_samples(hold_samples)

    def set_shifters(self, shifters: Shifters) -> None:
        if shifters != self.network.shifters:
            self.network = replace(self.network, shifters=shifters)
            self._forget()
            self._pace.hurry()

    @property
    def interval(self) -> int:
        return self._pace.interval

    @property
    def setting(self) -> Setting:
        """The latest command."""
        return self._settings[-1]

    def in_force(self, position: int) -> tuple[Setting, int | None]:
        """The setting at a sample, and where the next begins. Positions must not go back."""
        while len(self._settings) > 1 and self._settings[1].start <= position:
            self._settings.popleft()
        return self._settings[0], self._settings[1].start if len(self._settings) > 1 else None

    def misgiving(self) -> str | None:
        """Why the nulls of a locked loop may not be what its user wants, if there is a reason."""
        return None

    @property
    def why_no_lock(self) -> str:
        return (
            "the loop does not lock; check that every antenna works, or use finer shifters, more "
            "antennas or more ADC bits"
        )

    @abstractmethod
    def update(self, samples: Ports, noise_ratio: float, end: int) -> None:
        """`samples` are one window of the outputs, up to sample `end`. `noise_ratio` is the ADC's
        quantization noise over its input power."""

    @property
    @abstractmethod
    def count(self) -> int:
        """Of the sources that are nulled."""

    @abstractmethod
    def depth(self) -> Report:
        """The status's account of the nulls."""

    @abstractmethod
    def bearings(self, estimator: AngleEstimator) -> tuple[Array, Array]:
        """The angles of the nulled sources, and the spatial spectrum."""

    @abstractmethod
    def _forget(self) -> None:
        """Drops the nulls, and what was learned of the shifters."""
