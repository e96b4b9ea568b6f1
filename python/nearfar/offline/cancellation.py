# SPDX-License-Identifier: GPL-3.0-or-later
"""Nulling the strongest sources in a recording."""

import math
import warnings
from bisect import bisect_left, bisect_right
from collections.abc import Sequence
from contextlib import nullcontext
from dataclasses import replace
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..arrays.patterns import condition_number, gains_db
from ..control.fitting import Fitter
from ..design import causes
from ..design.designer import Designer
from ..design.optimized import EXACT_LEAK
from ..design.parts import Parts
from ..errors import NearfarError, NearfarWarning
from ..estimation.band_limit import Band, decimated
from ..estimation.residue import Observation
from ..estimation.subspace import covariance_of, eigenpairs, is_usable
from ..hardware.network import Network
from ..hardware.shifters import Shifters
from ..io.recording import Recording
from ..types import Array, Report
from .chunks import Chunks, Progress
from .faults import NOTHING_USABLE, copies_in, warn_of_copies
from .ledger import Ledger
from .output import to_file
from .signals import Signal
from .trace import Trace

DEFAULT_WINDOW = 8192
_COMPLEX = np.dtype(np.complex64)
_PROBES = 32  # windows across the file, the loudest of which sets the number of rows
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
        retunes: Sequence[int],
        windows: int,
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
        self.updates, self.ledger = 0, Ledger(network.antennas, band, True, windows)
        self.faint_samples = 0  # in which the strong sources seem to be off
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
            heard = [Ports(decimated(window.read(_COMPLEX), self._band)) for window in windows]
        covariances = _kernels.covariances(heard, antennas)
        traces = np.einsum("wii->w", covariances).real
        usable = (traces > 0) & (traces < np.inf)
        covariances[~usable] = np.eye(antennas)  # so that no NaN enters the stack
        values, vectors = eigenpairs(covariances)
        may_gain, powers = self._judged(covariances, values, vectors)
        matrices = []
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
            matrices.append(self.matrix)

        def read(index: int) -> Observation:
            matrix, window = matrices[index], heard[index]
            rows = np.empty((len(matrix), window.length), _COMPLEX)
            _kernels.multiply(matrix[None], 1, window, Ports(rows))
            samples = window.read(_COMPLEX)
            beams = vectors[index, :, : self._count].conj().T.astype(_COMPLEX)
            return Observation(samples, rows, matrix, self._count, beams @ samples)

        offsets, lengths = np.transpose(spans)
        self.faint_samples += int(lengths @ (usable & (traces < self._faint_power)))
        self.ledger.add(start + offsets, lengths, np.column_stack([traces, powers]), read)


class Cancellation(NamedTuple):
    report: Report
    matrix: Array
    trace: Trace
    signals: list[Signal]  # that are left
    faint_share: float  # of the time, in which the strong sources seem to be off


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


def _loudest_probe(chunks: Chunks, recording: Recording, window: int, band: Band | None) -> Array:
    """The covariance of the loudest of a few windows, since a source may be off at the start."""
    if recording.samples < recording.channels:
        raise NearfarError(f"{recording.samples} sample(s) are too few to find a signature in")
    starts, last = range(0, recording.samples, window), recording.samples - window - chunks.memory

    def probe_at(start: int) -> tuple[Array, Array]:
        samples = chunks.at(max(min(start, last), 0), window)
        if not samples.size:
            raise NearfarError(NOTHING_USABLE)
        return covariance_of(decimated(samples, band) if band else samples), samples

    for probes in (starts[:: math.ceil(len(starts) / _PROBES)], starts):
        usable = (probe for probe in map(probe_at, probes) if is_usable(probe[0]))
        if loudest := max(usable, key=lambda probe: probe[0].trace().real, default=None):
            warn_of_copies(copies_in(loudest[1]))
            return loudest[0]
    raise NearfarError(NOTHING_USABLE)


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
    loudest = _loudest_probe(chunks, recording, window, band)
    retunes = [each.start + chunks.latency for each in recording.stretches()[1:]]
    windows = -(-recording.samples // window)
    refitter = _Refitter(network, count, loudest, window, band, retunes, windows)
    rows = len(refitter.matrix)
    length = window * min(max(_CHUNK_VALUES // recording.channels // window, 1), _MOST_WINDOWS)
    buffer = np.empty((rows, min(length, recording.samples)), _COMPLEX)
    with to_file(output, rows, recording, chunks.latency) if output else nullcontext() as write:
        for start, samples in chunks.read(length, on_samples):
            results = buffer[:, : samples.shape[1]]
            refitter.add(start, Ports(samples), Ports(results) if write else None)
            if write:
                write(results)

    if refitter.unsolved is not None:
        cause = causes.of_phases_alone(refitter.unsolved, count)
        warnings.warn(
            f"part of the recording has no exact null; {cause}", NearfarWarning, stacklevel=1
        )
    account = refitter.ledger.account()
    account.warn_if_nothing_stands_out()
    report = {
        **account.figures,
        "exact": refitter.exact,
        "rows": rows,
        "condition_number": float(condition_number(refitter.matrix)),
        "samples": recording.samples,
        "weight_updates": refitter.updates,
        **refitter.parts.report(),
        "gains_db": gains_db(refitter.matrix).tolist(),
        "output": output and str(output),
    }
    faint_share = refitter.faint_samples / recording.samples
    return Cancellation(
        report, refitter.matrix, refitter.ledger.trace, account.signals, faint_share
    )
