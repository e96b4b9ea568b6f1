# SPDX-License-Identifier: GPL-3.0-or-later
"""The phase-shifter network as a block."""

import bisect
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .._kernels import Ports
from ..control.base import ACQUIRING
from ..errors import NearfarError
from ..hardware.adc import DEFAULT_BACKOFF_DB, Converters
from ..hardware.emulation import HOLD, EmulatedNetwork
from ..io.shifter_table import load_shifters
from ..types import Array
from .framework import buffers
from .framework.base import live
from .framework.messages import STATE_TAG, WEIGHTS_TAG, fields_of, required
from .framework.stream import StreamBlock

DESIGNED = "designed"  # the state once weights have replaced those that the block started with


class Ramp(NamedTuple):
    """At sample t the weights are matrix * exp(j turn_rates (t - centre))."""

    matrix: Array
    turn_rates: Any = None
    centre: float = 0.0
    codes: Array | None = None


def _first_weights(
    matrix: Any, combiner: Any, antennas: int | None, rows: int | None, combiners: int
) -> tuple[Array, int]:
    """The cancelling rows above the combiners, and how many of the former there are."""
    if matrix is None:
        if antennas is None or combiner is not None:
            raise NearfarError("give a matrix, or else antennas and no combiner")
        size = checks.antennas(antennas)
        rows = checks.integer("rows", size - 1 if rows is None else rows, 1, size)
        outputs = rows + checks.integer("combiners", combiners, 0, size - rows)
        return np.roll(np.fft.fft(np.eye(size)), -1, axis=0)[:outputs], rows
    if antennas is not None or rows is not None or combiners:
        raise NearfarError("a matrix sets the ports itself; leave out antennas, rows and combiners")
    weights = checks.weight_matrix(matrix)
    rows, size = weights.shape
    if combiner is None:
        return weights, rows
    below = checks.weight_matrix(combiner)
    if below.shape[1] != size or rows + len(below) > size:
        raise NearfarError(
            f"combiner must have {size} columns and at most {size - rows} "
            f"row(s), not the shape {below.shape}"
        )
    return np.concatenate([weights, below]), rows


class analog_canceller(StreamBlock):
    """Emulates the network: outputs are matrix @ y, followed by combiner @ y if there is one.

    With `adc_bits` the AGC and ADC run in the same pass, and weights change between AGC windows.
    A weight_designer's message always waits for the next `agc_window`, so make that the frame
    length. To start without a matrix, give `antennas`, `rows` (None is one fewer) and `combiners`.

    Each output loses `network_loss_db`, and then gains noise of the power `network_noise_db`.
    """

    def __init__(
        self,
        matrix: Any = None,
        combiner: Any = None,
        phase_bits: int | None = None,
        shifter_table: str | None = None,
        shifter_error: tuple[float, float] = (0, 0),
        phase_noise_deg: float = 0,
        adc_bits: int | None = None,
        agc_window: int = 1024,
        seed: int = 0,
        antennas: int | None = None,
        rows: int | None = None,
        combiners: int = 0,
        weighting: str = "phase",
        state_error: tuple[float, float] = (0, 0),
        *,
        gain_bits: int | None = None,
        gain_table: str | None = None,
        network_loss_db: float = 0,
        network_noise_db: float | None = None,
        backoff_db: float = DEFAULT_BACKOFF_DB,
    ) -> None:
        weights, self._rows = _first_weights(matrix, combiner, antennas, rows, combiners)
        antennas = weights.shape[1]
        # Without an ADC, 0 is accepted too: then the designer's weights do not wait.
        self._agc_window = checks.window("agc_window", agc_window, int(adc_bits is not None)) or 1
        self._shifters = load_shifters(phase_bits, shifter_table, weighting, gain_bits, gain_table)
        self._emulation = EmulatedNetwork(
            antennas,
            self._shifters.weighting,
            shifter_error,
            phase_noise_deg,
            seed,
            state_error,
            network_loss_db,
            network_noise_db,
        )
        self._converters = (
            None if adc_bits is None else Converters(len(weights), adc_bits, None, backoff_db)
        )
        window = 1 if self._emulation.is_steady else HOLD
        if self._converters:
            window = self._agc_window
        super().__init__(antennas, len(weights), window)
        buffers.ask_for_long(self)
        self._latest = self._checked(weights)
        self._use(self._latest)
        self._queued: list[tuple[int, Ramp]] = []
        self._unscheduled: tuple[Ramp, str | None] | None = None
        self._frames_start = 0
        self._state: str | None = None
        if matrix is None:
            self._state = ACQUIRING
            self._tag(0, STATE_TAG, ACQUIRING)
        self._listen("weights", self._on_weights)

    def matrix(self) -> np.ndarray:
        """The commanded matrix that is in force, without the combiner."""
        return self._commanded.matrix[: self._rows].copy()

    @live
    def set_matrix(
        self, matrix: Any, combiner: Any = None, start_sample: int | None = None
    ) -> None:
        """Applies from `start_sample`, or from the next sample if that is None or has passed."""
        self._command(self._merged(matrix, combiner), None, start_sample)

    def _merged(self, matrix: Any, combiner: Any) -> Ramp:
        weights = self._latest.matrix.copy()
        for name, value, rows in (
            ("matrix", matrix, weights[: self._rows]),
            ("combiner", combiner, weights[self._rows :]),
        ):
            if name == "combiner" and (value is None or not len(rows)):
                continue
            entries = checks.finite_array(name, value, complex)
            if entries.shape not in (rows.shape, (rows.size,)):  # PMT flattens a NumPy matrix
                raise NearfarError(
                    f"{name} must be {len(rows)} x {rows.shape[1]} (rows x antennas), "
                    f"not {entries.shape}"
                )
            rows[:] = entries.reshape(rows.shape)
        return self._checked(weights)

    def _checked(self, weights: Array) -> Ramp:
        if loss := self._emulation.weighting.lost_amplitudes(weights):
            self._complain("amplitudes", loss)
        return Ramp(weights)

    def _command(self, weights: Ramp, state: str | None, start_sample: int | None) -> None:
        start = 0 if start_sample is None else checks.integer("start_sample", start_sample, 0)
        if start <= self._read:
            self._unscheduled = None  # these weights are newer
        self._latest = weights
        self._schedule(start, weights, state)

    def _schedule(self, start: int, weights: Ramp, state: str | None) -> None:
        self._enqueue(start, weights)
        if state is None and self._state == ACQUIRING:
            state = DESIGNED
        if state is not None and state != self._state:
            self._state, start = state, max(start, self._read)
            self._tag(start + -start % self._window, STATE_TAG, state)

    @live
    def set_phase_bits(self, phase_bits: int | None) -> None:
        self._emulation.weighting = self._shifters.with_bits(phase_bits).weighting
        if not self._queued or self._queued[0][0] > self._read:
            self._enqueue(0, self._commanded)

    @live
    def set_adc_bits(self, adc_bits: int | None) -> None:
        if (adc_bits is None) != (self._converters is None):
            raise NearfarError("the built-in ADC cannot be added or removed while running")
        if self._converters and adc_bits is not None:
            self._converters.set_bits(adc_bits)

    @live
    def _on_weights(self, message: Any) -> None:
        fields = fields_of(message, "matrix")
        weights = self._merged(required(fields, "matrix"), fields.get("combiner"))
        state = str(fields["state"]) if "state" in fields else None
        if "turn_rates" in fields:
            rates = checks.finite_array("turn_rates", fields["turn_rates"], complex)
            if rates.shape != weights.matrix.shape:
                raise NearfarError(f"turn_rates must be of the shape {weights.matrix.shape}")
            centre = checks.number("centre_sample", required(fields, "centre_sample"), 0, 1 << 62)
            weights = Ramp(weights.matrix, rates, centre)
        elif "codes" in fields and self._emulation.weighting.is_discrete:
            codes = checks.finite_array("codes", fields["codes"], float).astype(int)
            weights = weights._replace(codes=np.atleast_3d(codes))
        if state is not None and fields.get("start_sample") is None:
            # A decoder learns each frame's channel from its pilots, so a step within one ruins it.
            self._latest, self._unscheduled = weights, (weights, state)
        else:
            self._command(weights, state, fields.get("start_sample"))

    def _on_samples_dropped(self) -> None:
        super()._on_samples_dropped()
        self._frames_start = self._read

    def _enqueue(self, start: int, weights: Ramp) -> None:
        start = max(start, self._read)
        place = bisect.bisect_right(self._queued, start, key=lambda entry: entry[0])
        if place and self._queued[place - 1][0] == start:
            self._queued[place - 1] = (start, weights)
        else:
            self._queued.insert(place, (start, weights))

    def _use(self, weights: Ramp) -> None:
        self._commanded = weights
        self._realised = self._emulation.realise(weights.matrix, weights.codes)

    @property
    def _is_ramping(self) -> bool:
        return self._commanded.turn_rates is not None and not self._emulation.weighting.is_discrete

    def _apply(self, inputs: Ports, outputs: Ports, position: int) -> None:
        weights, (_, rates, centre, _) = self._realised, self._commanded
        if self._is_ramping:
            # Steps fall on multiples of HOLD, wherever the scheduler has cut the stream.
            first = position if self._converters else position - position % HOLD
            weights = weights * np.exp(1j * rates * (first - centre))
        schedule = self._emulation.schedule(
            weights, position, inputs.length, rates if self._is_ramping else None
        )
        assert schedule is not None
        if self._converters:
            analog, schedule = self._emulation.for_converters(schedule, inputs, outputs, position)
            self._converters.convert(analog, outputs, self._window, schedule)
        else:
            self._emulation.apply(schedule, inputs, outputs, position)

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        if self._unscheduled:
            wait = (self._frames_start - self._read) % self._agc_window
            if wait < inputs.length:
                self._schedule(self._read + wait, *self._unscheduled)
                self._unscheduled = None
        if not self._queued and self._emulation.is_steady and not self._is_ramping:
            self._apply(inputs, outputs, self._read)
            return inputs.length
        done = 0
        while done < inputs.length:
            position = self._read + done
            due = bisect.bisect_right(self._queued, position, key=lambda entry: entry[0])
            if due:
                self._use(self._queued[due - 1][1])
                del self._queued[:due]
                self._tag(position, WEIGHTS_TAG, self._commanded.matrix)
            count = inputs.length - done
            if self._queued:
                count = min(
                    count, -((position - self._queued[0][0]) // self._window) * self._window
                )
            if self._converters and (self._is_ramping or not self._emulation.is_steady):
                count = min(count, self._window)  # so that the steps fall alike in every window
            elif self._is_ramping and position % HOLD:
                count = min(count, -position % HOLD)
            self._apply(inputs.part(done, count), outputs.part(done, count), position)
            done += count
        return done
