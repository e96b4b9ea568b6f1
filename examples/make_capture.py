#!/usr/bin/env python3
# SPDX-License-Identifier: GPL-3.0-or-later
"""Simulates the captures that the recipes clean. Every antenna has noise of unit power."""

import argparse
from typing import NamedTuple

import numpy as np
from scipy import fft, signal
from scipy.io import wavfile

GPS_RATE, TUNER_RATE, REFERENCE_RATE = 2_048_000, 192_000, 1_000_000
STATION_HZ = 24_000
_G2_DELAYS = (5, 6, 7, 8, 17, 18, 139, 140)  # in chips, of PRN 1 to 8 (IS-GPS-200, table 3-Ia)
_CHIP_RATE, _L1_HZ, _CN0_DB = 1.023e6, 1575.42e6, 45


class Scene(NamedTuple):
    """Antennas x samples."""

    wanted: np.ndarray
    interference: np.ndarray
    noise: np.ndarray

    def heard(self, is_jammed: bool = True) -> np.ndarray:
        return self.wanted + self.noise + is_jammed * self.interference


def amplitude(level_db: float) -> float:
    return 10 ** (level_db / 20)


def white(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * 0.5**0.5


def filtered(samples: np.ndarray, width: float, delays: np.ndarray) -> np.ndarray:
    """A row for each delay, through a receiver's filter that passes this share of the rate."""
    frequencies = fft.fftfreq(len(samples)).astype(np.float32)
    turns = np.exp(-2j * np.pi * np.outer(delays.astype(np.float32), frequencies))
    return fft.ifft(fft.fft(samples) * (abs(frequencies) < width / 2) * turns)


def on_a_ring(antennas: int, azimuth: float, elevation: float = 0) -> np.ndarray:
    """A plane wave's phases, as a column, with half a wavelength between neighbours."""
    places = np.exp(2j * np.pi * np.arange(antennas) / antennas) / (4 * np.sin(np.pi / antennas))
    paths = np.cos(elevation) * (places * np.exp(-1j * azimuth)).real
    return np.exp(2j * np.pi * paths).astype(np.complex64)[:, None]


def two_tuners(rng: np.random.Generator, seconds: float = 4) -> Scene:
    """An AM station that plays a scale, under a switching supply's noise."""
    times = np.arange(round(seconds * TUNER_RATE)) / TUNER_RATE
    notes = 440 * 2 ** (np.array([0, 2, 4, 5, 7, 9, 11, 12]) / 12)
    tune = np.sin(2 * np.pi * np.cumsum(notes[(2 * times).astype(int) % 8]) / TUNER_RATE)
    station = amplitude(15) * (1 + 0.7 * tune) * np.exp(2j * np.pi * STATION_HZ * times)
    buzz = white(rng, len(times)) * (1 + 0.8 * np.cos(2 * np.pi * 100 * times))
    phases = rng.uniform(0, 2 * np.pi) + np.array([0, rng.uniform(2, 4)])
    towards_station, towards_supply = np.exp(1j * np.outer(phases, [0, 1]))[..., None]
    supply = amplitude(40) * towards_supply * filtered(buzz, 0.85, np.array([0, 0.05]))
    return Scene(towards_station * station, supply, white(rng, 2, len(times)))


def coarse_code(prn: int) -> np.ndarray:
    """1023 chips of +-1. The two registers' polynomials are those of IS-GPS-200."""
    first = signal.max_len_seq(10, taps=[7])[0]
    second = signal.max_len_seq(10, taps=[1, 2, 4, 7, 8])[0]
    return 1 - 2 * (first ^ np.roll(second, _G2_DELAYS[prn - 1]))


def gps(rng: np.random.Generator, seconds: float = 1.28) -> tuple[Scene, np.ndarray]:
    """Eight satellites on four antennas, under wideband noise 50 dB up; and each one's Doppler
    shift. The navigation bits are random, so a receiver can track them but gets no position."""
    times = np.arange(round(seconds * GPS_RATE)) / GPS_RATE
    sky, shifts_hz = np.zeros((4, len(times)), np.complex64), rng.uniform(-4000, 4000, 8)
    for prn, shift_hz in enumerate(shifts_hz, 1):
        chips = (_CHIP_RATE * (1 + shift_hz / _L1_HZ) * times + rng.uniform(0, 20460)).astype(int)
        bits = rng.choice([-1, 1], chips[-1] // 20460 + 1)  # of 20 codes each
        carrier = np.exp(2j * np.pi * (shift_hz * times % 1).astype(np.float32))
        sent = np.outer(bits, np.tile(coarse_code(prn), 20)).astype(np.int8).ravel()[chips]
        sky += on_a_ring(4, rng.uniform(0, 2 * np.pi), rng.uniform(0.3, 1.4)) * (sent * carrier)
    jammer = filtered(white(rng, len(times)), 0.9, rng.uniform(-0.1, 0.1, 4))
    jammer *= amplitude(50) * on_a_ring(4, rng.uniform(0, 2 * np.pi))
    sky *= amplitude(_CN0_DB) / GPS_RATE**0.5
    return Scene(sky, jammer, white(rng, 4, len(times))), shifts_hz


def reference(rng: np.random.Generator, seconds: float = 0.5) -> Scene:
    """Channel 0 hears a weak QPSK signal under one's own transmitter, which reaches it by three
    paths. Channel 1 is a coupler on that transmitter."""
    count = round(seconds * REFERENCE_RATE)
    symbols = np.exp(0.5j * np.pi * rng.integers(4, size=count // 20))
    weak = signal.resample_poly(symbols, 20, 1) * np.exp(0.2j * np.pi * np.arange(count))
    copies = filtered(white(rng, count), 0.6, np.array([0, 3.4, 5.1, 9.7]))
    paths = amplitude(45) * np.array([1, 0.3, 0.1]) * np.exp(2j * np.pi * rng.random(3))
    own = np.array([paths @ copies[1:], amplitude(55) * copies[0]])
    return Scene(np.array([amplitude(5) * weak, 0 * weak]), own, white(rng, 2, count))


def as_integers(samples: np.ndarray) -> np.ndarray:
    """Samples x (I and Q of each channel), as a 16-bit radio records them."""
    rails = np.ascontiguousarray(samples.T, np.complex64).view(np.float32)
    return np.rint(rails * (30_000 / abs(rails).max())).astype("<i2")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recipe", choices=("two_tuners", "gps", "reference"))
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--no-interferer", action="store_true")
    arguments = parser.parse_args()
    scene, rate = {
        "two_tuners": (two_tuners, TUNER_RATE),
        "gps": (lambda rng: gps(rng)[0], GPS_RATE),
        "reference": (reference, REFERENCE_RATE),
    }[arguments.recipe]
    samples = scene(np.random.default_rng(arguments.seed)).heard(not arguments.no_interferer)
    wavfile.write(name := f"nearfar_{arguments.recipe}.wav", rate, as_integers(samples))
    print(f"Saved {name}")


if __name__ == "__main__":
    main()
