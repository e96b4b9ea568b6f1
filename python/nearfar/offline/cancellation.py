# SPDX-License-Identifier: GPL-3.0-or-later
"""Nulling the strongest sources in a recording."""

import math
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..arrays.patterns import condition_number, gains_db
from ..blocks.framework.stream import COMPLEX
from ..control.fitting import Fitter
from ..design import causes
from ..design.designer import Designer
from ..design.optimized import EXACT_LEAK
from ..design.parts import Parts
from ..errors import NearfarError, NearfarWarning
from ..estimation.band_limit import Band, decimated
from ..estimation.subspace import eigenpairs
from ..hardware.network import Network
from ..hardware.shifters import Shifters
from ..io.recording import Recording, tags_of
from ..io.writer import RecordingWriter
from ..types import Array, Report
from .ledger import Ledger, loudest_window
from .playback import Chunks, Progress, Trace, writing

DEFAULT_WINDOW = 8192
_CHUNK_VALUES = 1 << 19  # judged together, which spreads NumPy's cost per call over the windows
_MOST_WINDOWS = 64  # in a chunk, since each refit has the rest of them judged again
_FAINT = 0.01  # a window this far under the loudest holds no source that must be nulled exactly
_SAMPLES_PER_ANTENNA = 64  # a last window with fewer would be fitted, noise and all


class _Refitter:
    """Fits the weights to each window before cancelling it, which only a recording allows.

    The loudest window fixes the number of rows. `exact` stays true while every matrix has nulled
    its own window's signatures exactly. The outputs are levelled, as the ledger expects them.
    With a band, only what lies in it is fitted and scored; the weights apply to everything.
    """

    def __init__(
        self,
        network: Network,
        count: int,
        loudest: Array,
        window: int,
        band: Band | None,
        retunes: Sequence[int] = (),
    ) -> None:
        continuous = replace(network.weighting, stages=())
        design = Designer(weighting=continuous).for_signatures(eigenpairs(loudest)[1][:, :count])
        design.warn()
        self._fitter = Fitter(network, count, loudest, design.matrix)
        self._network, self._count, self._window = network, count, window
        self._is_solvable, self.exact = (
            design.exact,
            design.exact and not network.weighting.is_discrete,
        )
        self._faint_power = _FAINT * loudest.trace().real
        self._band, self._retunes = band, retunes
        self.updates, self.ledger = 0, Ledger()
        self.unsolved: Array | None = None  # the first later sources that got no exact null

    @property
    def matrix(self) -> Array:
        return self._fitter.matrix

    @property
    def parts(self) -> Parts:
        setting = self._fitter.setting
        return Parts(self._network.weighting, setting.matrix, setting.codes)

    def _refit(self, covariance: Array, values: Array, vectors: Array) -> bool:
        is_faint = covariance.trace().real < self._faint_power
        if not self._fitter.refit(covariance, values, vectors, self._is_solvable and not is_faint):
            return False
        self.updates += 1
        if self.exact and not is_faint:
            sources = self._fitter.sources(values, vectors)
            self.exact = bool(np.abs(self.matrix @ sources).max() < 1e3 * EXACT_LEAK)
            self.unsolved = None if self.exact else sources
        return True

    def _spans(self, first: int, length: int) -> list[tuple[int, int]]:
        """Each window's offset and length. A retune ends one, since no weights suit both sides."""
        end, retunes = first + length, self._retunes
        cuts = retunes[bisect_right(retunes, first) : bisect_left(retunes, end)]
        edges = sorted({*range(first, end, self._window), *cuts, end})
        return [(at - first, stop - at) for at, stop in pairwise(edges)]

    def _rows(self, heard: Ports) -> Array:
        rows = np.empty((len(self.matrix), heard.length), COMPLEX)
        _kernels.multiply(self.matrix[None], 1, heard, Ports(rows))
        return rows

    def _judged(
        self, covariances: Array, values: Array, vectors: Array
    ) -> tuple[list[bool], list[float]]:
        """For each window under the present weights: whether to refit, and a row's mean power."""
        products = self.matrix @ covariances * self.matrix.conj()
        powers = products.real.sum(axis=(1, 2)) / len(self.matrix)
        return self._fitter.may_gain(values, vectors).tolist(), powers.tolist()

    def add(self, start: int, inputs: Ports, outputs: Ports | None) -> None:
        """Whole windows from `start`, but for the recording's last."""
        spans, antennas = self._spans(start, inputs.length), self._network.antennas
        heard = windows = [inputs.part(*span) for span in spans]
        if self._band:
            heard = [Ports(decimated(window.read(COMPLEX), self._band)) for window in windows]
        covariances = _kernels.covariances(heard, antennas)
        traces = np.einsum("wii->w", covariances).real.tolist()
        usable = [self.ledger.accepts_power(power) for power in traces]
        covariances[np.logical_not(usable)] = np.eye(antennas)  # so that no NaN enters the stack
        values, vectors = eigenpairs(covariances)
        may_gain, powers = self._judged(covariances, values, vectors)
        for index, (offset, length) in enumerate(spans):
            covariance, window = covariances[index], heard[index]
            is_long = length == self._window or window.length >= _SAMPLES_PER_ANTENNA * antennas
            is_due = usable[index] and is_long and may_gain[index]
            if is_due and self._refit(covariance, values[index], vectors[index]):
                rest = covariances[index:], values[index:], vectors[index:]
                may_gain[index:], powers[index:] = self._judged(*rest)
            if outputs is not None:
                results = outputs.part(offset, length)
                _kernels.multiply(self.matrix[None], 1, windows[index], results)
            if usable[index]:
                rows = partial(self._rows, window)
                both = traces[index], powers[index]
                self.ledger.add_powers(start + offset, window, covariance, self._count, both, rows)


class Cancellation(NamedTuple):
    report: Report
    matrix: Array
    trace: Trace


def _window(recording: Recording, window: int | None, band: Band | None) -> int:
    """A band leaves fewer independent samples in a window, so the default one grows."""
    width, fewest = band[1] - band[0] if band else 1, 4 * recording.channels
    if window is None:
        ample = 2 ** math.ceil(math.log2(_SAMPLES_PER_ANTENNA * recording.channels / width))
        window = min(max(DEFAULT_WINDOW, ample), checks.MAX_WINDOW)
    window = checks.window("--window", window, fewest)
    if band and width * min(window, recording.samples) < fewest:
        raise NearfarError(
            f"--band is too narrow for windows of {min(window, recording.samples)} samples; widen "
            f"it, or give a --window and a recording of {math.ceil(fewest / width)} or more"
        )
    return window


def _mark_tags(writer: RecordingWriter, recording: Recording, latency: int) -> None:
    tags = [tag for tag in tags_of(recording) if tag[0] + latency < recording.samples]
    problems = [writer.mark(at + latency, key, value) for at, key, value in tags]
    if warning := next(filter(None, problems), None):
        warnings.warn(warning, NearfarWarning, stacklevel=2)


def cancel(
    recording: Recording,
    calibration: Sequence[Path],
    on_samples: Progress,
    count: int,
    window: int | None,
    shifters: Shifters,
    output: Path | None,
    band: Band | None = None,
) -> Cancellation:
    chunks = Chunks(recording, calibration)
    count = checks.source_count(count, recording.channels)
    window = _window(recording, window, band)
    network = Network(recording.channels, shifters, is_exact=True)
    loudest = loudest_window(recording, calibration, window, band).covariance
    retunes = [each.start + chunks.latency for each in recording.stretches()[1:]]
    refitter = _Refitter(network, count, loudest, window, band, retunes)
    rows = len(refitter.matrix)
    length = window * min(max(_CHUNK_VALUES // recording.channels // window, 1), _MOST_WINDOWS)
    if output is None:
        for start, samples in chunks.read(length, on_samples):
            refitter.add(start, Ports(samples), None)
    else:
        buffer = np.empty((rows, min(length, recording.samples)), COMPLEX)
        with writing(output, rows, recording) as writer:
            _mark_tags(writer, recording, chunks.latency)
            for start, samples in chunks.read(length, on_samples):
                results = buffer[:, : samples.shape[1]]
                refitter.add(start, Ports(samples), Ports(results))
                writer.write(results)

    if refitter.unsolved is not None:
        cause = causes.of_phases_alone(refitter.unsolved, count)
        warnings.warn(
            f"part of the recording has no exact null; {cause}", NearfarWarning, stacklevel=1
        )
    report = {
        **refitter.ledger.report(),
        "exact": refitter.exact,
        "rows": rows,
        "condition_number": float(condition_number(refitter.matrix)),
        "samples": recording.samples,
        "weight_updates": refitter.updates,
        **refitter.parts.report(),
        "gains_db": gains_db(refitter.matrix).tolist(),
        "output": output and str(output),
    }
    return Cancellation(report, refitter.matrix, refitter.ledger.trace)
