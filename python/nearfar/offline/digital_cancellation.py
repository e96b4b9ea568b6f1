# SPDX-License-Identifier: GPL-3.0-or-later
"""Running the digital canceller over a recording."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..blocks.digital_canceller import digital_canceller
from ..blocks.framework.stream import COMPLEX
from ..deferred import linalg, signal
from ..digital.canceller import Look
from ..digital.options import DEFAULT_TAPS, DEFAULT_WINDOW, shortest_window
from ..digital.window import Stretch
from ..errors import NearfarError, NearfarWarning
from ..estimation.band_limit import Band, band_taps
from ..estimation.subspace import eigenpairs
from ..io.recording import Recording
from ..types import Array, Report
from .ledger import Ledger, loudest_window, read_corrected
from .playback import Playback, Progress, Trace
from .tunings import retunes

_REHEARSAL = 32  # windows, which leave the filters' error 15 dB under that of one window
_SPECTRA, _BINS = 256, 256  # windows across the file that are averaged, and their resolution


class _MeasuredCanceller(digital_canceller):
    def __init__(self, recording: Recording, count: int, window: int, taps: int) -> None:
        super().__init__(recording.channels, count, window, taps)
        self.ledger, self._count = Ledger(), count
        self._stride = math.ceil(recording.samples / window / _SPECTRA)
        self._bins, self._spectra = min(_BINS, window, recording.samples), 0
        self._spectrum_sums = np.zeros((2, self._bins))

    def rehearse(self, samples: Array, loudest: Array) -> None:
        """A recording is learned before it is cleaned, so that its first sample is clean too."""
        values, vectors = eigenpairs(loudest)
        self._canceller.assume(vectors[:, : self._count], values[: self._count])
        samples = np.ascontiguousarray(samples, COMPLEX)
        stretch = self._padding.around(Ports(samples), Ports(samples[:, :0]))
        self._canceller.process(stretch, Ports(np.empty_like(samples)), lambda look: None)
        if not self._canceller.roster.model.count:
            framing = self._canceller.framing
            raise NearfarError(
                f"--digital needs {framing.bins + 2 * framing.reach} good samples in a row to "
                "learn from; lower --window and --taps, or leave out --digital"
            )
        self._canceller.wake()
        self._padding.forget()

    def _on_look(self, look: Look) -> None:
        """The command gives its own account."""

    @property
    def spectra(self) -> Array:
        """Power per bin and channel, before and after, from the lowest frequency up."""
        return np.fft.fftshift(self._spectrum_sums / max(self._spectra, 1), axes=1)

    def _rows(self, results: Ports) -> Array:
        others = linalg.null_space(self._canceller.roster.model.signatures.conj().T).conj().T
        return np.sqrt(self._input_count) * others @ results.read(COMPLEX)

    def _clean(self, stretch: Stretch, outputs: Ports, position: int) -> None:
        for start in range(0, stretch.length, self._window):
            part = stretch.part(start, self._window)
            window, results = Ports(part.samples), outputs.part(start, part.length)
            super()._clean(part, results, position + start)
            covariance, left = (
                _kernels.covariance(window),
                _kernels.covariance(results).trace().real,
            )
            if self.ledger.accepts(covariance) and np.isfinite(left):
                row_power = left * self._input_count / (self._input_count - self._count)
                self.ledger.add(
                    position + start,
                    window,
                    covariance,
                    max(self._canceller.heard, 1),
                    row_power,
                    partial(self._rows, results),
                )
                if (
                    position + start
                ) // self._window % self._stride == 0 and part.length >= self._bins:
                    self._add_spectra(np.array([part.samples, results.read(COMPLEX)], complex))

    def _add_spectra(self, both: Array) -> None:
        options = {"nperseg": self._bins, "detrend": False, "return_onesided": False}
        self._spectrum_sums += signal.welch(both, **options)[1].mean(axis=1)
        self._spectra += 1


class DigitalCancellation(NamedTuple):
    report: Report
    spectra: Array
    trace: Trace


def _filtered(recording: Recording, band: Band) -> Recording:
    taps = band_taps(band)
    reach = len(taps) // 2

    def fetch(start: int, count: int) -> Array:
        first = max(start - reach, 0)
        samples = recording.read(first, start + count + reach - first)
        passed = signal.oaconvolve(samples, taps[None], axes=1)
        return passed[:, start - first + reach :][:, :count]

    return replace(recording, _fetch=fetch)


def cancel_digitally(
    recording: Recording,
    calibration: Sequence[Path],
    on_samples: Progress,
    count: int,
    window: int | None,
    taps: int | None,
    output: Path | None,
    band: Band | None = None,
) -> DigitalCancellation:
    """With a band, the output holds that band alone."""
    if retunes(recording.stretches()):
        warnings.warn(
            "the recording retunes, and --digital learns one set of filters for all of it; choose "
            "one tuning with --start and --duration",
            NearfarWarning,
            stacklevel=2,
        )
    unfiltered, recording = recording, _filtered(recording, band) if band else recording
    shortest = shortest_window(recording.channels)
    window = max(DEFAULT_WINDOW, shortest) if window is None else window
    window = checks.window("--window", window, shortest)
    window = min(window, max(recording.samples, shortest))  # a short file needs short frames
    canceller = _MeasuredCanceller(recording, count, window, DEFAULT_TAPS if taps is None else taps)
    loudest = loudest_window(recording, calibration, window)
    first = loudest.start - _REHEARSAL // 2 * window
    canceller.rehearse(
        read_corrected(recording, calibration, first, _REHEARSAL * window), loudest.covariance
    )

    graph = Playback(recording, calibration, unfiltered)
    with graph.saving(graph.feed(graph.channels, canceller, recording.channels), output):
        graph.play(on_samples)
    report = {
        **canceller.ledger.report(),
        "channels": recording.channels,
        "samples": recording.samples,
        "output": output and str(output),
    }
    return DigitalCancellation(report, canceller.spectra, canceller.ledger.trace)
