# SPDX-License-Identifier: GPL-3.0-or-later
"""The scripts that one would write in place of the file commands, for four channels of cf32.

It runs as `python numpy_peers.py NAME FILE...`, and imports only NumPy, so its start-up is its own.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

_CHANNELS = 4
_CHUNK = 16384  # samples; what suits NumPy best
_WINDOW = 8192  # that of nearfar cancel
_BINS = 1024  # those of nearfar aoa --scan


def _chunks(path: str, length: int) -> Iterator[Any]:
    buffer = np.empty((length, _CHANNELS), np.complex64)
    with open(path, "rb", buffering=0) as file:
        while count := file.readinto(buffer.data) // buffer[0].nbytes:
            yield buffer[:count]


def _covariance_of(samples: Any) -> Any:
    precise = samples.astype(complex)
    return precise.T @ precise.conj()


def covariance(path: str) -> Any:
    return sum(map(_covariance_of, _chunks(path, _CHUNK)))


def projection(path: str, output: str) -> None:
    """Writes what is orthogonal to each window's strongest eigenvector."""
    with open(output, "wb", buffering=0) as file:
        for samples in _chunks(path, _WINDOW):
            weakest = np.linalg.eigh(_covariance_of(samples))[1][:, :-1]
            file.write((samples @ weakest.conj().astype(np.complex64)).data)


def spectra(path: str) -> Any:
    """A covariance for each bin of half-overlapping frames, which is where a scan begins."""
    taper = np.blackman(_BINS).astype(np.float32)
    total = np.zeros((_BINS, _CHANNELS, _CHANNELS), complex)
    for samples in _chunks(path, _CHUNK):
        if len(samples) >= _BINS:
            frames = np.lib.stride_tricks.sliding_window_view(samples, _BINS, 0)[:: _BINS // 2]
            bins = np.ascontiguousarray(np.fft.fft(frames * taper).T)
            total += bins @ bins.conj().transpose(0, 2, 1)
    return total


if __name__ == "__main__":
    scripts: list[Callable[..., object]] = [covariance, projection, spectra]
    {script.__name__: script for script in scripts}[sys.argv[1]](*sys.argv[2:])
