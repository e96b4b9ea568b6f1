# SPDX-License-Identifier: GPL-3.0-or-later
"""From the air to the converters' counts, with the errors that a real board hides.

Left out: coupling between antennas, the patches' pattern, compression ahead of the converters,
oscillator noise, leakage between the two channels, and the receivers' DC and mirror image.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import fft

from .... import checks
from ....hardware.emulation import gain_errors
from ....randomness import generator
from ....types import Array
from .. import kit
from .scene import BoardSource

# One antenna's noise, in counts rms at a receiver gain of 0 dB. Four of them fill 4 counts at
# 57 dB. At the lowest gain, a tone that adds up in phase clips from 108 dB over an antenna's noise:
# a ratio of 98 dB at an SNR of 10 dB. A noise-like source starts to clip some 8 dB sooner.
ANTENNA_NOISE = 3.2e-3
_RECEIVER_NOISE = 0.15  # over an antenna's, in amplitude; the 24 dB amplifiers keep it small
_CONVERTER_NOISE = 0.5  # counts rms, at any gain
_AGC_RMS = kit.FULL_SCALE / 4
_ATTENUATOR = 0.1
_IQ_STEPS = 31  # a phase state is a pair of signed 5-bit codes
# Deviations in dB and degrees. With rounding, the first makes up the published 0.2 and 1.3.
_IQ_TABLE_ERROR = (0.18, 1.2)
_LAW_ERROR = (0.3, 2.0)  # of the slope and of the bow of each element's gain law
_ATTENUATOR_ERROR = (0.5, 5.0)
_RECEIVER_STEP_ERROR = (0.3, 3.0)


class BoardSettings(NamedTuple):
    """What acts on the signal. Elements are in order, and gains in the order of the outputs."""

    codes: Array  # 8 x 2: phase, gain
    attenuated: Array
    powered: Array
    gains_db: Sequence[int | None]  # None under automatic control
    tuned_hz: float | None  # None without an oscillator
    rate_hz: float


class Physics:
    def __init__(
        self,
        seed: int,
        sources: Sequence[BoardSource],
        frequency: float,
        phase_state_error: tuple[float, float],
        gain_state_error: tuple[float, float],
    ) -> None:
        def errors(purpose: str, shape: tuple[int, ...], deviations: tuple[float, float]) -> Array:
            deviations = checks.gain_and_phase_error(purpose, deviations)
            return gain_errors(generator(seed, purpose), shape, *deviations)

        self.sources, self._frequency = sources, kit.checked_frequency(frequency)
        self._geometry = kit.geometry(frequency)
        self._rng = generator(seed, "phaser air")
        rng, states = generator(seed, "phaser elements"), (kit.ELEMENTS, kit.CODES)
        levels, turns = rng.uniform(0.75, 1, kit.ELEMENTS), rng.random(kit.ELEMENTS)
        self.elements = levels * np.exp(2j * np.pi * turns)
        rounded = np.round(_IQ_STEPS * np.exp(2j * np.pi * np.arange(kit.CODES) / kit.CODES))
        table = rounded / _IQ_STEPS * errors("I/Q table", (kit.CODES,), _IQ_TABLE_ERROR)
        self.phase_states = table * errors("phase_state_error", states, phase_state_error)
        slope, bow = errors("gain law", (2, kit.ELEMENTS, 1), _LAW_ERROR)
        down = np.linspace(1, 0, kit.CODES)
        law = kit.gain_law() * slope**down * bow ** (4 * down * (1 - down))
        self.gain_states = law * errors("gain_state_error", states, gain_state_error)
        self._attenuators = _ATTENUATOR * errors("attenuator", (kit.ELEMENTS,), _ATTENUATOR_ERROR)
        steps_db = np.arange(kit.GAIN_RANGE_DB[0], kit.GAIN_RANGE_DB[1] + 1)
        shape = (kit.OUTPUTS, len(steps_db))
        self._receivers = 10 ** (steps_db / 20) * errors("receiver", shape, _RECEIVER_STEP_ERROR)

    def weights(self, settings: BoardSettings) -> Array:
        """What multiplies each antenna: outputs x 4."""
        each, (phases, gains) = np.arange(kit.ELEMENTS), settings.codes.T
        weights = self.elements * self.phase_states[each, phases] * self.gain_states[each, gains]
        weights *= np.where(settings.attenuated, self._attenuators, 1) * settings.powered
        return weights.reshape(kit.OUTPUTS, -1)

    def receiver_gain(self, output: int, gain_db: int) -> complex:
        return complex(self._receivers[output, gain_db - kit.GAIN_RANGE_DB[0]])

    def angles_deg(self, time_s: float) -> Array:
        angles = [source.angle_deg + source.drift_deg_per_s * time_s for source in self.sources]
        return self._geometry.in_range(np.array(angles))

    def _responses(self, weights: Array, time_s: float) -> tuple[Array, Array, Array]:
        """A source reaches an output with gain g + g' f, at f hertz from its centre, because the
        wave takes time to cross the array. Returns g and g', outputs x sources, and each rms f."""
        centres, spreads = np.transpose([s.waveform.centre_and_spread_hz() for s in self.sources])
        phases = 2j * np.pi * self._geometry.path_lengths(self.angles_deg(time_s))
        phases = phases.reshape(*weights.shape, -1)
        terms = weights[..., None] * np.exp(phases * (1 + centres / self._frequency))
        return terms.sum(axis=1), (terms * phases).sum(axis=1) / self._frequency, spreads

    def power_gains(self, settings: BoardSettings, time_s: float) -> Array:
        """|w . a|^2 / |w|^2 across each source's band: outputs x sources. Random weights give 1."""
        weights = self.weights(settings)
        gains, slopes, spreads = self._responses(weights, time_s)
        norms = np.sum(np.abs(weights) ** 2, axis=1, keepdims=True)
        powers = np.abs(gains) ** 2 + np.abs(slopes * spreads) ** 2
        return powers / np.where(norms > 0, norms, np.nan)

    def counts(self, settings: BoardSettings, time_s: float, count: int) -> Array:
        """int16, outputs x samples x I and Q."""
        weights = self.weights(settings) * (settings.tuned_hz is not None)
        signals = ANTENNA_NOISE * self._signals(weights, settings, time_s, count)
        noise = ANTENNA_NOISE * np.hypot(np.linalg.norm(weights, axis=1), _RECEIVER_NOISE)
        rails = self._rng.standard_normal((kit.OUTPUTS, 2 * count), np.float32)
        for output, gain_db in enumerate(settings.gains_db):
            if gain_db is None:
                rms = np.sqrt(np.mean(np.abs(signals[output]) ** 2) + noise[output] ** 2)
                gain_db = int(np.clip(20 * np.log10(_AGC_RMS / rms), *kit.GAIN_RANGE_DB))
            gain = self.receiver_gain(output, gain_db)
            rails[output] *= np.hypot(abs(gain) * noise[output], _CONVERTER_NOISE) / 2**0.5
            # An oscillator above the carrier inverts the spectrum.
            rails[output] += (gain * signals[output]).conj().view(float)
        counts = np.rint(rails).clip(-kit.FULL_SCALE, kit.FULL_SCALE - 1).astype("<i2")
        return counts.reshape(kit.OUTPUTS, count, 2)

    def _signals(self, weights: Array, settings: BoardSettings, time_s: float, count: int) -> Array:
        rate, signals = settings.rate_hz, np.zeros((kit.OUTPUTS, count), complex)
        shift_hz = self._frequency - (settings.tuned_hz or 0)
        if abs(shift_hz) >= rate:
            return signals
        offsets_hz = fft.fftfreq(count, 1 / rate)
        gains, slopes, spreads = self._responses(weights, time_s)
        for index, source in enumerate(self.sources):
            sent = source.amplitude * source.waveform.draw(count, rate, self._rng)
            signals += gains[:, index, None] * sent
            if spreads[index]:
                signals += slopes[:, index, None] * fft.ifft(fft.fft(sent) * offsets_hz)
        if abs(shift_hz) > rate / count:
            signals = fft.ifft(fft.fft(signals) * (np.abs(offsets_hz + shift_hz) < rate / 2))
        if shift_hz:
            signals *= np.exp(2j * np.pi * shift_hz / rate * np.arange(count))
        return signals
