# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop for a separate network, which it drives by messages."""

from typing import Any

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..arrays.geometry import as_geometry
from ..control.pace import alarm_limits
from ..hardware.adc import DEFAULT_BACKOFF_DB, clipping_ratio, quantization_noise_ratio
from ..hardware.network import Network, checked_adcs
from ..io.shifter_table import load_shifters
from .framework import buffers
from .loop import LoopBlock, checked_latency, checked_window, controller_for


class null_controller(LoopBlock):
    """The same loop for a separate network, whose quantized outputs are this block's inputs.

    Each message holds an N x N matrix and the `start_sample` from which it is taken to be in
    force: `latency_samples` after the window that it came from. The first is sent at the start.
    While a source moves there is one for every window, so several are on their way at once.

    With `adcs`, the antennas form that many equal groups, each summed into one of this block's
    inputs. The matrix has a row for each, which is zero outside its group.
    """

    def __init__(
        self,
        antennas: int = 4,
        count: int | None = None,
        adc_bits: int = 6,
        window: int = 1024,
        latency_samples: int = 32768,
        geometry: Any = "linear",
        spacing: float = 0.5,
        threshold_db: float = 10,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        phase_bits: int | None = None,
        shifter_table: str | None = None,
        seed: int = 0,
        weighting: str = "phase",
        adcs: int | None = None,
        *,
        hold_samples: int | None = None,
        gain_bits: int | None = None,
        gain_table: str | None = None,
        learned: str | None = None,
        ceiling_db: float | None = None,
    ) -> None:
        array = as_geometry(antennas, geometry, spacing)
        self._noise_ratio = quantization_noise_ratio(adc_bits, backoff_db)
        window = checked_window(window, array.antennas)
        network = Network(
            array.antennas,
            load_shifters(phase_bits, shifter_table, weighting, gain_bits, gain_table),
            has_ramps=True,
            clipping_ratio=clipping_ratio(backoff_db),
            may_ignore_ramps=True,
            latency=checked_latency(latency_samples, window),
            adcs=checked_adcs(adcs, array.antennas),
        )
        controller = controller_for(
            network, array, seed, count, ceiling_db, threshold_db, hold_samples
        )
        super().__init__(controller, array, window, network.outputs, 0, learned)
        self._offer("weights")
        buffers.keep_short_for(self)
        self._due = network.latency + window
        self._quiet, self._loud = np.zeros(network.outputs), np.full(network.outputs, np.inf)
        self._sent = (controller.setting, controller.state)

    def _on_start(self) -> None:
        super()._on_start()
        self._send()

    def _send(self) -> None:
        setting, state = self._sent = self._controller.setting, self._controller.state
        # A network that cannot ramp does best with the weights for the middle of the window.
        centre = None if setting.turn_rates is None else setting.start + (self._window - 1) / 2
        self._publish(
            "weights",
            matrix=setting.matrix if centre is None else setting.at(centre),
            codes=setting.exported_codes,
            start_sample=setting.start,
            turn_rates=setting.turn_rates,
            centre_sample=centre,
            state=state,
            probe=setting.is_probe if self._controller.network.adcs else None,
        )

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        controller = self._controller
        for start, window in self._windows(inputs):
            position = self._read + start
            if window.length < self._window or position < controller.network.latency:
                continue
            levels = np.sqrt(_kernels.covariance(window).diagonal().real)
            end = position + self._window
            if end >= self._due or not ((self._quiet <= levels) & (levels <= self._loud)).all():
                self._update(window, self._noise_ratio, end)
                self._due = end + controller.interval * self._window
                combiners = controller.in_force(position)[0].count if controller.heard else 0
                self._quiet, self._loud = alarm_limits(levels, combiners)
                (sent, state), setting = self._sent, controller.setting
                if state != controller.state or not np.array_equal(sent.matrix, setting.matrix):
                    self._send()
        return 0
