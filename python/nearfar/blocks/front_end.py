# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop around an emulated network."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from .._kernels import Ports
from ..arrays.geometry import as_geometry
from ..control.base import ACQUIRING
from ..control.pace import alarm_limits
from ..control.setting import Setting
from ..hardware.adc import DEFAULT_BACKOFF_DB, Converters, clipping_ratio
from ..hardware.emulation import HOLD, EmulatedNetwork
from ..hardware.network import Network, checked_adcs
from ..io.shifter_table import load_shifters
from ..types import Array
from .framework import buffers
from .framework.base import live
from .framework.messages import PROBE_TAG, STATE_TAG, WEIGHTS_TAG
from .framework.stream import COMPLEX
from .loop import LoopBlock, checked_latency, checked_window, controller_for


class adaptive_front_end(LoopBlock):
    """Emulates the network, the AGC and the ADCs, and closes the loop around them.

    There are as many outputs as antennas: the cancelled rows, then one combiner per strong source
    (zeros without `combiner_outputs`). With no strong source they are the antennas, quantized.
    Weights and gains step only between windows, so make `window` the frame length.

    With `ceiling_db`, wanted signals stay under that level over the noise. The loudest source
    above it is nulled if it is `threshold_db` over the rest, and so is any other that costs the
    ADCs range.

    A command acts `latency_samples` after the window that it came from. A source's null outlasts
    it by `hold_samples`. With None, it is soon given up the first time, and kept for a million
    samples once the source has come back. `mute_until_locked` sends zeros whenever the state is
    "acquiring".

    `weighting` is "phase", "paired" or "gain-phase". `learned` is a file from `save_learned`.
    Each output of the network loses `network_loss_db`, and then gains noise of the power
    `network_noise_db`. The bypass, which is used while there is no null, has neither.

    With `adcs`, the antennas form that many equal groups, each summed into one ADC and one output.
    The loop then learns by probing, and nulls the strongest source on every output.
    """

    def __init__(
        self,
        antennas: int = 4,
        count: int | None = None,
        adc_bits: int = 6,
        window: int = 1024,
        geometry: Any = "linear",
        spacing: float = 0.5,
        combiner_outputs: bool = True,
        threshold_db: float = 10,
        backoff_db: float = DEFAULT_BACKOFF_DB,
        phase_bits: int | None = None,
        shifter_table: str | None = None,
        shifter_error: tuple[float, float] = (0, 0),
        phase_noise_deg: float = 0,
        seed: int = 0,
        latency_samples: int = 0,
        mute_until_locked: bool = False,
        weighting: str = "phase",
        state_error: tuple[float, float] = (0, 0),
        adcs: int | None = None,
        *,
        hold_samples: int | None = None,
        gain_bits: int | None = None,
        gain_table: str | None = None,
        learned: str | None = None,
        network_loss_db: float = 0,
        network_noise_db: float | None = None,
        ceiling_db: float | None = None,
    ) -> None:
        array = as_geometry(antennas, geometry, spacing)
        shifters = load_shifters(phase_bits, shifter_table, weighting, gain_bits, gain_table)
        window = checked_window(window, array.antennas)
        latency = checked_latency(latency_samples, window)
        network = Network(
            array.antennas,
            shifters,
            has_bypass=adcs is None,
            has_ramps=True,
            clipping_ratio=clipping_ratio(backoff_db),
            latency=latency,
            adcs=checked_adcs(adcs, array.antennas),
        )
        self._emulation = EmulatedNetwork(
            array.antennas,
            shifters.weighting,
            shifter_error,
            phase_noise_deg,
            seed,
            state_error,
            network_loss_db,
            network_noise_db,
        )
        self._converters = Converters(network.outputs, adc_bits, None, backoff_db)
        self._converters.bank.follows_peaks = True
        self._combiner_outputs = bool(combiner_outputs)
        self._mutes = bool(mute_until_locked)
        controller = controller_for(
            network, array, seed, count, ceiling_db, threshold_db, hold_samples
        )
        super().__init__(controller, array, window, array.antennas, network.outputs, learned)
        buffers.ask_for_long(self)
        # The bypass needs no tag; any other first setting is applied as a change from it.
        self._commanded = self._realised = Setting(np.eye(array.antennas), 0, 0)
        self._windows_left = 1
        self._tag(0, STATE_TAG, controller.state)

    @live
    def set_adc_bits(self, adc_bits: int) -> None:
        self._converters.set_bits(adc_bits)

    def _apply(self, setting: Setting, position: int) -> None:
        if not np.array_equal(setting.matrix, self._commanded.matrix):
            self._tag(position, WEIGHTS_TAG, setting.matrix)
        if setting.is_probe != self._commanded.is_probe:
            self._tag(position, PROBE_TAG, setting.is_probe)
        if setting.count != self._commanded.count:
            self._windows_left = 1  # the levels change, and the alarms must follow
        self._commanded = setting
        self._emulation.weighting = setting.weighting
        realised = self._emulation.realise(setting.matrix, setting.codes)
        self._realised = replace(setting, matrix=realised)

    def _schedule(self, position: int, most: int) -> tuple[int, Array | None]:
        """How many samples can pass in one call, and the network's matrices for them."""
        setting, emulation, window = self._realised, self._emulation, self._window
        rates, count = setting.turn_rates, min(most, window * self._windows_left)
        if emulation.is_steady and rates is not None and not window % HOLD:
            starts = range(position, position + count, window)
            return count, emulation.ramp(setting.matrix, rates, starts, setting.start)
        if rates is not None or not emulation.is_steady:
            count = min(count, window)
        is_bypassed = self._controller.network.has_bypass and not setting.count
        weights = None if is_bypassed else setting.at(position)
        return count, emulation.schedule(weights, position, count, rates)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        done, bank = 0, self._converters.bank
        while done < inputs.length:
            position = self._read + done
            setting, next_start = self._controller.in_force(position)
            if setting is not self._commanded:
                self._apply(setting, position)
            count = inputs.length - done
            if next_start is not None:
                count = min(count, next_start - position)
            count, schedule = self._schedule(position, count)
            room = outputs.part(done, count)
            analog, schedule = self._emulation.for_converters(
                schedule, inputs.part(done, count), room, position
            )
            count = self._converters.convert(analog, room, self._window, schedule)
            results, done = outputs.part(done, count), done + count
            self._windows_left -= math.ceil(count / self._window)
            was_acquiring = self._controller.state == ACQUIRING
            if count % self._window:  # the stream's end; a restart begins with a look
                self._windows_left = 1
            elif bank.level_changed or not self._windows_left:
                self._look(results.part(count - self._window, self._window), self._read + done)
            if self._mutes and self._controller.state == ACQUIRING:
                _silence(results, 0 if was_acquiring else count - self._window, self._output_count)
            if setting.count and not self._combiner_outputs:
                _silence(results, 0, setting.count)
        return done

    def _look(self, window: Ports, end: int) -> None:
        controller, bank = self._controller, self._converters.bank
        state = controller.state
        self._update(window, self._converters.noise_ratio * float(bank.raised.max()) ** 2, end)
        self._windows_left = controller.interval
        if controller.state != state:
            self._tag(end, STATE_TAG, controller.state)
        combiners = self._commanded.count if controller.heard else 0
        bank.quiet_limit[:], bank.loud_limit[:] = alarm_limits(bank.full_scale, combiners)


def _silence(results: Ports, first: int, last_ports: int) -> None:
    samples = results.read(COMPLEX)
    samples[-last_ports:, first:] = 0
    results.write(samples)
