# SPDX-License-Identifier: GPL-3.0-or-later
"""Random scenes behind a multi-channel radio, and what a stream is worth to a demodulator.

Noise has unit power on each antenna. Run as a program, it repeats the manual's figures.
"""

import logging
import sys
from typing import NamedTuple

import numpy as np
from air import WINDOW, banded, late
from gnuradio import nearfar
from scipy import signal
from support import noise, through

ENOUGH_DB = 20


def amplitude(level_db):
    return 10 ** (level_db / 20)


def turning(frequencies):
    return np.exp(2j * np.pi * np.cumsum(frequencies))


def _keying(rng, times, period, share):
    return (times + rng.integers(period)) % period < share * period


# Each has unit power while it is on, and crosses the middle of the band.
INTERFERERS = {
    "noise": lambda rng, t: banded(rng, len(t)),
    "narrow": lambda rng, t: banded(rng, len(t), 0.04, rng.uniform(-0.2, 0.2)),
    "tone": lambda rng, t: turning(np.full(len(t), rng.uniform(0.02, 0.2))),
    "keyed": lambda rng, t: banded(rng, len(t)) * _keying(rng, t, rng.integers(5000, 12_000), 0.35),
    "pulses": lambda rng, t: banded(rng, len(t)) * ((t + 500) % rng.integers(900, 6000) < 48),
    "sweep": lambda rng, t: turning(0.76 * (t / 10 ** rng.uniform(2, 4.2) % 1 - 0.5)),
    "hops": lambda rng, t: turning(rng.uniform(-0.36, 0.36, len(t))[t // rng.integers(700, 4000)]),
}


def directions(rng, antennas, count):
    """Signatures on a line, of which nulls on the others leave the first over 40%."""
    while True:
        found = np.exp(1j * np.outer(np.arange(antennas), rng.uniform(-np.pi, np.pi, count)))
        if share_left(found) > 0.4 and np.linalg.cond(found) < 3:
            return found


def share_left(signatures):
    fit = signatures[:, 1:] @ np.linalg.lstsq(signatures[:, 1:], signatures[:, 0], rcond=None)[0]
    return np.mean(abs(signatures[:, 0] - fit) ** 2)


def sinr_db(stream, wanted, span=slice(None)):
    """In the wanted signal's band, after one gain for each of 32 parts of the sampled band."""
    options = {"nperseg": 256, "return_onesided": False, "boundary": None, "padded": False}
    heard, sent = (signal.stft(x[span], **options)[2] for x in (stream, wanted))
    spectrum = np.mean(abs(sent) ** 2, axis=1, keepdims=True)
    heard, sent = (x * (spectrum > 0.2 * spectrum.max()) for x in (heard, sent))
    heard, sent = heard.reshape(32, -1), sent.reshape(32, -1)
    gains = np.sum(heard * sent.conj(), axis=1) / (np.sum(abs(sent) ** 2, axis=1) + 1e-30)
    fit = gains[:, None] * sent
    return 10 * np.log10(np.sum(abs(fit) ** 2) / np.sum(abs(heard - fit) ** 2))


class Scene(NamedTuple):
    samples: np.ndarray
    wanted: np.ndarray
    ceiling_db: float
    ideal_db: float  # of the combined stream, if the nulls cost only their dimensions

    def loss_db(self, is_told, *ahead):
        ceiling_db = self.ceiling_db if is_told else None
        block = nearfar.digital_canceller(len(self.samples), combine=True, ceiling_db=ceiling_db)
        later = slice(len(self.wanted) // 2, -100)
        got_db = sinr_db(through(self.samples, *ahead, block)[0], self.wanted, later)
        return max(min(self.ideal_db, ENOUGH_DB) - got_db, 0)


def draw(seed, windows=128, is_jammed=True, is_analog=False):
    """2 to 8 antennas, a wanted signal at 5 to 30 dB in its band, and up to 3 interferers that are
    at least 20 dB louder. Some have an echo, and some radios have DC offsets and images. Ahead of
    an analog network they are 70 to 90 dB over the noise, with fainter echoes and less delay."""
    rng, times = np.random.default_rng(seed), np.arange(windows * WINDOW)
    antennas = int(rng.choice([2, 3, 4, 5, 8]))
    signatures = directions(rng, antennas, 1 + rng.integers(1, min(antennas // 2, 3) + 1))
    width, snr_db = rng.choice([0.6, 0.6, 0.04]), rng.uniform(5, 30)
    on = _keying(rng, times, 15_000, 0.3) if rng.random() < 0.3 else np.ones(len(times))
    wanted = banded(rng, len(times), width, rng.uniform(-0.1, 0.1)) * on
    level_db = snr_db + 10 * np.log10(width)
    samples = amplitude(level_db) * signatures[:, :1] * wanted
    levels_db = (70, 90) if is_analog else (max(level_db, 0) + 20, 55)
    for signature in signatures.T[1:]:
        wave = INTERFERERS[rng.choice(list(INTERFERERS))](rng, times)
        paths = signature[:, None] * late(
            wave, rng.normal(0, 0.001 if is_analog else 0.03, antennas)
        )
        if rng.random() < 0.4:
            echo = amplitude(rng.uniform(-30, -14) - 28 * is_analog) * np.exp(
                2j * np.pi * rng.random((antennas, 1))
            )
            paths += echo * late(wave, [rng.uniform(0, 3)])
        samples += is_jammed * amplitude(rng.uniform(*levels_db)) * paths
    if rng.random() < 0.4 and not is_analog:
        samples += 0.01 * noise(rng, antennas, 1) * samples.conj() + 4 * noise(rng, antennas, 1)
    gain = antennas * (share_left(signatures) if is_jammed else 1) * on.mean()
    samples += noise(rng, *samples.shape)
    return Scene(samples, wanted, max(level_db, 0) + 8, snr_db + 10 * np.log10(gain))


if __name__ == "__main__":
    logging.disable()
    seeds = range(*map(int, sys.argv[1:3]))
    for is_jammed in True, False:
        scenes = (draw(seed, 256, is_jammed) for seed in seeds)
        losses = np.array([[scene.loss_db(told) for told in (True, False)] for scene in scenes])
        for name, each in zip(("told", "untold"), losses.T, strict=True):
            print(
                f"interferers {is_jammed}, {name}: {np.mean(each <= 3):.0%} within 3 dB, "
                f"median {np.median(each):.1f} dB, worst {each.max():.1f} dB"
            )
