# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring each channel's delay, gain and phase from a signal that all of them receive."""

import warnings

import numpy as np
from scipy import fft, optimize

from ..arrays.calibration import MAX_DELAY, Calibration
from ..errors import NearfarError, NearfarWarning
from ..types import Array
from .subspace import covariance_of, eigenpairs

MIN_SAMPLES = 256
_NARROWEST = 0.01  # rms bandwidth, over the sample rate, that still shows a delay
_DEAD_DB = 60.0


def _is_narrowband(spectra: Array) -> bool:
    """Judged by the bins that stand out of the noise, where a tone has all its power."""
    power = np.mean(np.abs(spectra) ** 2, axis=0)
    frequencies = np.argsort(power)[::-1][: max(8, len(power) // 100)]
    lines = power[frequencies]
    concentration = abs(lines @ np.exp(2j * np.pi * frequencies / len(power))) / lines.sum()
    spread = np.sqrt(max(2 * (1 - concentration), 0)) / (2 * np.pi)
    return bool(lines.sum() > 0.25 * power.sum() and spread < _NARROWEST)


def _delay(cross_spectrum: Array, longest: int) -> float:
    correlation = np.abs(fft.ifft(cross_spectrum))
    lags = np.arange(-longest, longest + 1)
    whole = lags[np.argmax(correlation[lags])]
    turns = 2j * np.pi * fft.fftfreq(len(cross_spectrum))
    peak = optimize.minimize_scalar(
        lambda delay: -abs(cross_spectrum @ np.exp(turns * delay)),
        bounds=(whole - 1, whole + 1),
        method="bounded",
        options={"xatol": 1e-4},
    )
    return float(peak.x)


def _align(spectra: Array, count: int, reference: int) -> tuple[Array, Array]:
    """Delays against the reference channel, and the covariance once they are taken out."""
    longest = min(count // 4, MAX_DELAY // 2)
    delays = np.array([_delay(row * spectra[reference].conj(), longest) for row in spectra])
    shifted = spectra * np.exp(2j * np.pi * np.outer(delays, fft.fftfreq(spectra.shape[1])))
    first, last = int(np.ceil(-delays.min())), count - int(np.ceil(delays.max()))
    return delays, covariance_of(fft.ifft(shifted)[:, first:last])


def _strangers(covariance: Array, reference: int, count: int) -> Array:
    levels = np.sqrt(covariance.diagonal().real)
    coherence = np.abs(covariance[reference]) / (levels * levels[reference])
    return np.flatnonzero(coherence < max(0.2, 5 / np.sqrt(count)))


def _refuse(channels: Array, why: str) -> None:
    if len(channels):
        names = ", ".join(map(str, channels))
        subject = f"channels {names} are" if len(channels) > 1 else f"channel {names} is"
        raise NearfarError(f"cannot calibrate: {subject} {why} (channels count from 0)")


def measure_calibration(samples: Array, expected: Array | None = None) -> Calibration:
    """`samples` is channels x samples. `expected` is the source's steering vector, or None for a
    reference that a splitter feeds to every channel. Results are relative to channel 0."""
    channels, count = samples.shape
    if count < MIN_SAMPLES:
        raise NearfarError(f"calibration needs at least {MIN_SAMPLES} samples, not {count}")
    _refuse(np.flatnonzero(~np.isfinite(samples).all(axis=1)), "not finite")
    power = covariance_of(samples).diagonal().real
    silent = power <= np.median(power) * 10 ** (-_DEAD_DB / 10)
    _refuse(np.flatnonzero(silent), "dead: no signal")

    spectra = fft.fft(samples.astype(complex), fft.next_fast_len(count + count // 4 + 2))
    narrowband = _is_narrowband(spectra / np.sqrt(power)[:, None])
    attempts = []
    # The first reference may itself be the dead channel.
    for reference in range(min(channels, 3)):
        if narrowband:
            delays, covariance = np.zeros(channels), covariance_of(samples)
        else:
            delays, covariance = _align(spectra, count, reference)
        attempts.append(_strangers(covariance, reference, count))
        if len(attempts[-1]) < channels - 1:
            break
    else:
        raise NearfarError("cannot calibrate: the channels share no signal; is the reference on?")
    _refuse(attempts[-1], "dead: the reference signal is missing there")
    if narrowband:
        message = "the reference is a tone, which shows no delay; delays are left at 0"
        warnings.warn(message, NearfarWarning, stacklevel=2)

    response = eigenpairs(covariance)[1][:, 0] / (1 if expected is None else expected)
    response = response / response[0]
    return Calibration.checked(
        20 * np.log10(np.abs(response)), np.degrees(np.angle(response)), delays - delays[0]
    )
