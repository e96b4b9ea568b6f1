# SPDX-License-Identifier: GPL-3.0-or-later
"""What the blocks that drive the controller share: live settings and the status."""

from typing import Any

import numpy as np

from .. import checks
from .._kernels import Ports
from ..arrays.geometry import Geometry
from ..control.base import ACQUIRING, LOCKED, BaseController
from ..control.controller import Controller
from ..control.probing.controller import ProbingController
from ..errors import NearfarError
from ..estimation.angles import AngleEstimator
from ..hardware.network import Network
from ..io.learned_file import load_learned, save_learned
from ..types import Report
from .framework.base import live
from .framework.messages import spectrum_db
from .framework.stream import StreamBlock

_STATUS_WINDOWS = 16
_RANGE_CHECK_WINDOWS, _RECHECK_WINDOWS = 256, 8  # one shallow window may be a trial of new codes
_SLOW_LOCK_WINDOWS = 1000  # thrice what learning every state takes
_NOTABLE_LOSS_DB = 6.0  # a bit of the ADC
_LEAST_RANGE_DB = 12.0  # left over the ADC's noise; with less, even QPSK suffers


def checked_window(window: int, antennas: int) -> int:
    return checks.window("window", window, max(64, 4 * antennas))


def checked_latency(latency_samples: int, window: int) -> int:
    """Rounded up to whole windows, so that each window is measured under one setting."""
    return -(-checks.integer("latency_samples", latency_samples, 0, 1 << 32) // window) * window


def controller_for(
    network: Network,
    geometry: Geometry,
    seed: int,
    count: int | None,
    ceiling_db: float | None,
    threshold_db: float,
    hold_samples: int | None,
) -> BaseController:
    controller = (
        ProbingController(network, geometry.positions, seed)
        if network.adcs
        else Controller(network, seed)
    )
    controller.set_count(count)
    controller.set_ceiling_db(ceiling_db)
    controller.set_threshold_db(threshold_db)
    controller.set_hold_samples(hold_samples)
    return controller


def _learning(controller: BaseController) -> Controller:
    if not isinstance(controller, Controller):
        raise NearfarError(
            "with fewer ADCs than antennas the shifters' errors cannot be told from the source's "
            "signature, so there is nothing to save or to start from; leave out the file, or adcs"
        )
    return controller


class LoopBlock(StreamBlock):
    def __init__(
        self,
        controller: BaseController,
        geometry: Geometry,
        window: int,
        inputs: int,
        outputs: int,
        learned: Any = None,
    ) -> None:
        self._controller = controller
        if learned:
            _learning(controller).start_from(load_learned(learned, controller.network))
        self._estimator = AngleEstimator(geometry)
        super().__init__(inputs, outputs, window)
        self._offer("status")
        self._status_due = self._range_check_due = self._reacquisitions = self._settled_at = 0
        self._is_shallow = False

    @live
    def set_count(self, count: int | None) -> None:
        self._controller.set_count(count)

    @live
    def set_ceiling_db(self, ceiling_db: float | None) -> None:
        self._controller.set_ceiling_db(ceiling_db)

    @live
    def set_threshold_db(self, threshold_db: float) -> None:
        self._controller.set_threshold_db(threshold_db)

    @live
    def set_hold_samples(self, hold_samples: int | None) -> None:
        self._controller.set_hold_samples(hold_samples)

    @live
    def set_phase_bits(self, phase_bits: int | None) -> None:
        """None returns to the shifter table, or to continuous shifters if there is none."""
        self._controller.set_shifters(self._controller.network.shifters.with_bits(phase_bits))

    def save_learned(self, path: str) -> None:
        """Writes what has been learned about the shifters, for a later block's `learned`."""
        with self._lock:
            known, network = _learning(self._controller).knowledge, self._controller.network
        save_learned(path, known, network)

    def status(self) -> Report:
        """What the status port publishes. Angles assume a calibrated array; the nulls do not."""
        with self._lock:
            controller, setting = self._controller, self._controller.setting
            angles, spectrum = controller.bearings(self._estimator)
            return {
                "state": controller.state,
                "count": controller.count,
                "angles_deg": angles,
                "spectrum_db": spectrum_db(spectrum),
                **controller.depth(),
                "matrix": setting.matrix,
                "codes": setting.exported_codes,
                "start_sample": setting.start,
                "reacquisitions": self._reacquisitions,
            }

    def _update(self, window: Ports, noise_ratio: float, end: int) -> None:
        controller = self._controller
        state, count = controller.state, controller.count
        controller.update(window, noise_ratio, end)
        self._reacquisitions += controller.state == ACQUIRING != state
        changed = (controller.state, controller.count) != (state, count)
        if (
            controller.state == LOCKED
            and controller.heard
            and (changed or end >= self._range_check_due)
        ):
            wait = _RECHECK_WINDOWS if self._check_range(noise_ratio) else _RANGE_CHECK_WINDOWS
            self._range_check_due = end + wait * self._window
            if misgiving := controller.misgiving():
                self._complain("nulls", misgiving)
        if controller.state != ACQUIRING:
            self._settled_at = end
        elif (
            end - self._settled_at
            > _SLOW_LOCK_WINDOWS * self._window + 16 * controller.network.latency
        ):
            self._complain("lock", controller.why_no_lock)
        if (changed or end >= self._status_due) and self._is_heard("status"):
            self._publish("status", **self.status())
            self._status_due = end + _STATUS_WINDOWS * self._window

    def _check_range(self, noise_ratio: float) -> bool:
        """Returns whether the null is shallow now and was not at the last check."""
        lost_db, range_db = self._controller.depth()["range_lost_db"], -10 * np.log10(noise_ratio)
        was_shallow = self._is_shallow
        self._is_shallow = lost_db > max(_NOTABLE_LOSS_DB, range_db - _LEAST_RANGE_DB)
        if was_shallow and self._is_shallow:
            self._complain(
                "range",
                f"the null is too shallow: its leak takes at least {lost_db:.0f} dB of the ADC's "
                f"{range_db:.0f} dB of range; use better shifters, more antennas or more ADC bits",
            )
        return self._is_shallow and not was_shallow
