# SPDX-License-Identifier: GPL-3.0-or-later
"""An emulated network, with the faults of a real one. No controller may import this."""

import warnings

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..errors import NearfarWarning
from ..randomness import complex_normal, generator
from ..types import Array
from .weighting import Paired, Weighting

HOLD = 32  # samples between two changes of a ramping or noisy shifter
_POOL = 1 << 18  # state errors that are drawn; each part takes a run of them from a random place
_NOISE_BLOCK = (
    1024  # samples drawn at once, by position, so that the scheduler's cuts do not matter
)
_NO_STATES = "state_error has no effect on continuous shifters; give phase bits or a shifter table"


def gain_errors(rng: np.random.Generator, shape: tuple[int, ...], db: float, deg: float) -> Array:
    """Static complex gains whose level and phase are Gaussian with these deviations."""
    level, phase = rng.standard_normal((2, *shape))
    return 10 ** (db * level / 20) * np.exp(1j * np.radians(deg * phase))


class EmulatedNetwork:
    """Turns commanded weights into the weights that act on the signal.

    Those are held as shifters x rows x antennas: what each shifter of a weight adds to it.
    The outputs are z = 10^(-loss_db / 20) W y + v, with v white, independent on each output, and of
    power `noise_db`. A bypass has neither the loss nor the noise.
    """

    def __init__(
        self,
        antennas: int,
        weighting: Weighting,
        shifter_error: tuple[float, float] = (0, 0),
        phase_noise_deg: float = 0,
        seed: int = 0,
        state_error: tuple[float, float] = (0, 0),
        loss_db: float = 0,
        noise_db: float | None = None,
    ) -> None:
        self.weighting, self._antennas = weighting, antennas
        deviations = checks.gain_and_phase_error("shifter_error", shifter_error)
        rng = generator(checks.seed(seed), "shifter errors")
        self._errors = np.stack(
            [gain_errors(rng, (antennas, antennas), *deviations) for _ in range(2)], axis=-1
        )
        self._errors[..., weighting.shifters :] = 1
        self._state_errors = np.ones(1, complex)
        rng = generator(seed, "state errors")
        self._first_states = rng.integers(_POOL, size=self._errors.shape)
        if any(deviations := checks.gain_and_phase_error("state_error", state_error)):
            self._state_errors = gain_errors(rng, (_POOL,), *deviations)
            if not weighting.is_discrete:
                warnings.warn(_NO_STATES, NearfarWarning, stacklevel=3)
        self._noise_rad = np.radians(
            checks.number("phase_noise_deg", phase_noise_deg, 0, 180, "degrees")
        )
        self._noise = generator(seed, "phase noise")
        self._gain = 10 ** (-checks.number("network_loss_db", loss_db, 0, 100, "dB") / 20)
        self._seed, self._added_rms = seed, 0.0
        if noise_db is not None:
            self._added_rms = 10 ** (checks.decibels("network_noise_db", noise_db) / 20)
        self.is_steady = not self._noise_rad
        self._ramp: tuple[Array | None, Array] = None, np.ones(0)  # rates, and a window of turns
        self.history: dict[int, Array] | None = None  # for a decoder that is told the truth

    def realise(self, commanded: Array, codes: Array | None = None) -> Array:
        """Several `codes` can make one weight, so they are taken as given if they do make it."""
        weighting = self.weighting
        if weighting.is_discrete:
            if codes is None or not weighting.makes(codes, commanded):
                codes = weighting.nearest(commanded)
            places = self._first_states[: len(codes), :, : codes.shape[-1]] + codes
            parts = weighting.parts_of(codes) * self._state_errors.take(places, mode="wrap")
        else:
            parts = weighting.split(commanded)
        parts = parts * self._errors[: len(parts), :, : parts.shape[-1]]
        parts[commanded == 0] = 0  # switched off
        if isinstance(weighting, Paired):
            return self._gain * np.moveaxis(parts * weighting.slopes(parts), -1, 0)
        return self._gain * weighting.join(parts)[None]

    def schedule(
        self, realised: Array | None, position: int, samples: int, turn_rates: Array | None = None
    ) -> Array | None:
        """The matrices for `samples` from `position`: one per HOLD, or one if nothing varies.

        `realised` None bypasses the network. `turn_rates` ramps each phase, in radians per sample.
        """
        if self.history is not None:
            self.history[position] = np.eye(self._antennas) if realised is None else realised.sum(0)
        if realised is None:
            return None
        if turn_rates is None and self.is_steady:
            return realised.sum(axis=0, keepdims=True)
        times: Array = np.arange(0, samples, HOLD)[:, None, None, None] + (HOLD - 1) / 2
        turns: Array = times * (0 if turn_rates is None else turn_rates)
        if not self.is_steady:
            turns = turns + self._noise.normal(0, self._noise_rad, (len(times), *realised.shape))
        return np.sum(realised * np.exp(1j * turns), axis=1)

    def ramp(self, realised: Array, turn_rates: Array, starts: range, origin: int) -> Array:
        """The schedule of steady shifters for whole windows, each a multiple of HOLD long, from
        these `starts`. The weights are `realised` at the sample `origin`."""
        if self._ramp[0] is not turn_rates:
            times = np.arange((HOLD - 1) / 2, starts.step, HOLD)[:, None, None]
            self._ramp = turn_rates, np.exp(1j * turn_rates * times)
        elapsed = np.arange(starts.start - origin, starts.stop - origin, starts.step)
        firsts = realised.sum(axis=0) * np.exp(1j * turn_rates * elapsed[:, None, None])
        if self.history is not None:
            self.history.update(zip(starts, firsts, strict=True))
        return (firsts[:, None] * self._ramp[1]).reshape(-1, *turn_rates.shape)

    def apply(self, schedule: Array, inputs: Ports, outputs: Ports, position: int) -> None:
        _kernels.multiply(schedule, HOLD, inputs, outputs)
        if self._added_rms and inputs.length:
            results = outputs.part(0, inputs.length)
            samples = results.read(np.dtype(np.complex64))
            samples += self._added_noise(position, *samples.shape)
            results.write(samples)

    def for_converters(
        self, schedule: Array | None, inputs: Ports, outputs: Ports, position: int
    ) -> tuple[Ports, Array | None]:
        """The converters' inputs and schedule. They apply a noiseless network in their own pass."""
        if schedule is None or not self._added_rms:
            return inputs, schedule
        self.apply(schedule, inputs, outputs, position)
        return outputs.part(0, inputs.length), None

    def _added_noise(self, position: int, rows: int, samples: int) -> Array:
        first, skipped = divmod(position, _NOISE_BLOCK)
        blocks = [
            complex_normal(generator(self._seed, "network noise", block), (rows, _NOISE_BLOCK))
            for block in range(first, (position + samples - 1) // _NOISE_BLOCK + 1)
        ]
        return self._added_rms * np.hstack(blocks)[:, skipped : skipped + samples]
