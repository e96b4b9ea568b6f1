# SPDX-License-Identifier: GPL-3.0-or-later
"""What a source sends, at unit power. Each read is drawn alone, as captures have gaps between."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import fft

from .... import checks
from ....errors import NearfarError
from ....randomness import complex_normal
from ....types import Array

_ROLL_OFF = 0.35


class Waveform(ABC):
    @abstractmethod
    def draw(self, count: int, rate_hz: float, rng: np.random.Generator) -> Array: ...

    def centre_and_spread_hz(self) -> tuple[float, float]:
        """The mean and deviation of its frequencies, where they matter to the depth of a null."""
        return 0.0, 0.0


@dataclass(frozen=True)
class Tone(Waveform):
    offset_hz: float = 310e3

    def __post_init__(self) -> None:
        checks.number("a tone's offset", self.offset_hz, -1e9, 1e9, "hertz")

    @classmethod
    def heard_at(cls, rate_hz: float) -> "Tone":
        return cls(min(cls.offset_hz, rate_hz / 4))

    def draw(self, count: int, rate_hz: float, rng: np.random.Generator) -> Array:
        cycles = rng.random() + self.offset_hz / rate_hz * np.arange(count)
        return np.exp(2j * np.pi * cycles) * (abs(self.offset_hz) < rate_hz / 2)

    def centre_and_spread_hz(self) -> tuple[float, float]:
        return self.offset_hz, 0.0


@dataclass(frozen=True)
class Noise(Waveform):
    """Gaussian and flat across its band, of which the receiver passes what fits."""

    bandwidth_hz: float = 1e6

    def __post_init__(self) -> None:
        checks.number("the noise's bandwidth", self.bandwidth_hz, 1e3, 1e9, "hertz")

    def draw(self, count: int, rate_hz: float, rng: np.random.Generator) -> Array:
        bins = np.flatnonzero(np.abs(fft.fftfreq(count, 1 / rate_hz)) <= self.bandwidth_hz / 2)
        spectrum = np.zeros(count, complex)
        power = min(1, rate_hz / self.bandwidth_hz)
        spectrum[bins] = complex_normal(rng, bins.shape) * np.sqrt(power / len(bins))
        return fft.ifft(spectrum, norm="forward")

    def centre_and_spread_hz(self) -> tuple[float, float]:
        return 0.0, self.bandwidth_hz / 12**0.5


@dataclass(frozen=True)
class Qpsk(Waveform):
    """Random symbols in root-raised-cosine pulses."""

    samples_per_symbol: int = 4

    def __post_init__(self) -> None:
        checks.integer("samples_per_symbol", self.samples_per_symbol, 2, 64)

    def draw(self, count: int, rate_hz: float, rng: np.random.Generator) -> Array:
        each = int(self.samples_per_symbol)
        symbols = (rng.integers(2, size=2 * -(-count // each)) * 2.0 - 1).view(complex) / 2**0.5
        spectrum = np.tile(fft.fft(symbols), each)
        beyond = (np.abs(fft.fftfreq(len(spectrum), 1 / each)) - 0.5) / _ROLL_OFF + 0.5
        return each * fft.ifft(spectrum * np.cos(np.pi / 2 * beyond.clip(0, 1)))[:count]


class Looped(Waveform):
    """Every read starts at its first sample. Samples of 0 are silence, and no part of its power."""

    def __init__(self, samples: Any) -> None:
        values = checks.finite_array("a waveform", samples, complex)
        if values.ndim != 1 or not values.any():
            raise NearfarError("a waveform must be a flat list of samples, not all of them 0")
        self._samples = values / np.sqrt(np.mean(np.abs(values[values != 0]) ** 2))

    def draw(self, count: int, rate_hz: float, rng: np.random.Generator) -> Array:
        return np.resize(self._samples, count)


def as_waveform(value: Any) -> Waveform:
    return value if isinstance(value, Waveform) else Looped(value)
