# SPDX-License-Identifier: GPL-3.0-or-later
"""The public functions."""

import re
import warnings
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np

from . import checks
from .arrays.geometry import as_geometry, described_array
from .design.designer import Designer
from .design.result import Design
from .errors import NearfarError, NearfarWarning
from .estimation import subspace
from .estimation.angles import AngleEstimator
from .estimation.diagnosis import WINDOW, Diagnosis
from .estimation.moments import band_of, check_band, middle_hz, window_moments
from .io.recording import Recording
from .io.shifter_table import load_shifters


def _matrix_of(design: Design) -> np.ndarray:
    design.warn()
    return design.matrix


def cancellation_matrix(
    antennas: int, phase_steps: Any, method: str = "auto", search: str = "greedy"
) -> np.ndarray:
    """Unit-modulus rows that null sources on a uniform linear array: rows x antennas.

    A phase step is 2 pi (d / lambda) cos(angle), in radians. `method` is auto, fourier, hadamard,
    kronecker or optimized; `search`, for kronecker, is greedy, exhaustive or random. Warns if the
    result is less than antennas - K exact rows.
    """
    return _matrix_of(Designer(method, search).for_steps(antennas, phase_steps))


def null_signatures(
    signatures: Any,
    phase_bits: int | None = None,
    weighting: str = "phase",
    gain_bits: int | None = None,
) -> np.ndarray:
    """Rows that null measured signatures (antennas x K) of any array.

    They are of unit modulus, unless `weighting` is paired or gain-phase. With `phase_bits`, every
    weight is one that such parts can make. Warns as cancellation_matrix does.
    """
    shifters = load_shifters(phase_bits, None, weighting, gain_bits)
    return _matrix_of(Designer(weighting=shifters.weighting).for_signatures(signatures))


def design_nulls(
    antennas: int,
    angles_deg: Any,
    geometry: Any = "linear",
    spacing: float = 0.5,
    method: str = "auto",
    search: str = "greedy",
    factorization: str = "optimal",
    phase_bits: int | None = None,
    shifter_table: str | None = None,
    null_width_deg: float = 0,
    null_depth_db: float = 40,
    seed: int = 0,
    weighting: str = "phase",
    gain_bits: int | None = None,
    gain_table: str | None = None,
) -> Design:
    """Every design option, with the figures of merit beside the matrix.

    `geometry` is "linear", "circular" or positions in wavelengths. With `null_width_deg`, rows are
    spent until each null is `null_depth_db` deep over a sector that wide. `weighting` is phase,
    paired (two shifters to a weight) or gain-phase (a shifter and a gain).
    """
    shifters = load_shifters(phase_bits, shifter_table, weighting, gain_bits, gain_table)
    designer = Designer(
        method, search, factorization, shifters.weighting, null_width_deg, null_depth_db, seed
    )
    return designer.for_angles(as_geometry(antennas, geometry, spacing), angles_deg)


def _antennas_by_samples(rows: np.ndarray) -> np.ndarray:
    if rows.ndim != 2 or len(rows) > rows.shape[1]:
        raise NearfarError(
            f"samples must be antennas x samples, not of shape {rows.shape}; is it transposed?"
        )
    return rows


def _faults_of(rows: np.ndarray) -> list[str]:
    """From the first window and the last, between which a slip shows."""
    diagnosis = Diagnosis(len(rows))
    for start in sorted({0, max(rows.shape[1] - WINDOW, 0)}):
        diagnosis.add(rows[:, start : start + WINDOW], start)
    return [finding.text for finding in diagnosis.findings()]


def estimate_angles(
    samples: Any,
    count: int | None = 1,
    method: str = "auto",
    geometry: Any = "linear",
    spacing: float = 0.5,
    forward_backward: bool = False,
    subarrays: int = 1,
    squelch_db: float | None = None,
    band_hz: Any = None,
    sample_rate_hz: float | None = None,
    spacing_m: float | None = None,
    radius_m: float | None = None,
    frequency_hz: float | None = None,
    clockwise: bool = False,
    heading_deg: float | None = None,
    details: bool = False,
) -> Any:
    """Angles of arrival in degrees, ascending, from antennas x samples.

    `method` is auto, bartlett, capon, music, root-music, esprit or ml. `count` None counts the
    sources. `band_hz` is (low, high) from the centre. With `squelch_db`, a source of lower SNR is
    left out. `details` returns a dictionary of angles_deg, snr_db, uncertainty_deg and fit, and
    with `heading_deg` compass_deg. `spacing_m` or `radius_m`, with `frequency_hz`, replaces
    `spacing`, at the wavelength of the band's middle. Warns of noise only, a poor fit, clipping
    and lagging channels.
    """
    rows = _antennas_by_samples(checks.finite_array("samples", samples, complex))
    band = band_of(band_hz, sample_rate_hz)
    if frequency_hz is not None:
        frequency_hz = middle_hz(frequency_hz, band, sample_rate_hz)
    chosen = None if spacing == 0.5 else spacing  # the default yields to a size in metres
    array = described_array(
        len(rows), geometry, chosen, spacing_m, radius_m, frequency_hz, clockwise
    )
    if heading_deg is not None and not details:
        raise NearfarError("compass bearings are among the details; give details=True")
    estimator = AngleEstimator(array, count, method, forward_backward, subarrays, 1.0, squelch_db)
    check_band(band, rows.shape[1], len(rows))
    if not subspace.is_usable(subspace.covariance_of(rows)):
        raise NearfarError("the samples are all zeros, or too large for complex64")
    estimate = estimator.observe(window_moments(np.ascontiguousarray(rows, np.complex64), band))
    for text in (*_faults_of(rows), *estimate.doubts):
        warnings.warn(text, NearfarWarning, stacklevel=2)
    return estimate.figures(array, heading_deg) if details else estimate.angles_deg


def _in_arguments(text: str) -> str:
    """A message of the command, with its flags as `clean` names them."""
    units = {
        "keep": "keep_hz",
        "train": "train_s",
        "band": "band_hz",
        "sample-rate": "sample_rate_hz",
    }
    return re.sub(r"--([a-z-]+)", lambda flag: units.get(flag[1], flag[1].replace("-", "_")), text)


def clean(
    samples: Any,
    count: int | None = None,
    *,
    ceiling_db: float | None = None,
    keep_hz: tuple[float, float] | None = None,
    references: Sequence[int] = (),
    train_s: tuple[float, float] | None = None,
    band_hz: tuple[float, float] | None = None,
    sample_rate_hz: float | None = None,
    stream: int | str | None = None,
    window: int | None = None,
    taps: int | None = None,
    details: bool = False,
) -> Any:
    """One stream without the interference, from antennas x samples, as `nearfar clean` makes it.

    `count`, `ceiling_db`, `keep_hz`, `references`, `window` and `taps` are those of
    digital_canceller. `train_s` is (start, stop) of a span in which the wanted signal is silent.
    With `band_hz`, the result holds only that band. Those two and `keep_hz` need `sample_rate_hz`.
    `stream` is an antenna, by default the first; "best", for their best mix; or "all", which
    returns antennas x samples. `details` returns a dictionary of the command's JSON keys, with the
    samples under "output". Warns where the command does.
    """
    from .offline.cleaning import Cleaner  # the other functions start faster without it
    from .offline.settings import ALL, Settings

    is_ready = isinstance(samples, np.ndarray) and samples.dtype.kind == "c"  # so it needs no copy
    rows = _antennas_by_samples(
        samples if is_ready else checks.finite_array("samples", samples, complex)
    )
    rate = None if sample_rate_hz is None else checks.sample_rate(sample_rate_hz)
    channels, length = rows.shape
    recording = Recording(
        [Path("samples")], channels, length, lambda at, count: rows[:, at : at + count], rate
    )
    band = band_of(band_hz, sample_rate_hz)
    settings = Settings(count, ceiling_db, keep_hz, references, train_s, stream, window, taps, band)
    done = 0

    def write(piece: np.ndarray) -> None:
        nonlocal done
        output[:, done : (done := done + piece.shape[1])] = piece

    try:
        cleaner = Cleaner(recording, settings)
        output = np.empty((cleaner.streams, recording.samples), np.complex64)
        cleaner.run(write)
        outcome = cleaner.outcome()
    except NearfarError as error:
        raise NearfarError(_in_arguments(str(error))) from None
    for advice in outcome.advice():
        if advice.is_warning:
            warnings.warn(_in_arguments(advice.text), NearfarWarning, stacklevel=2)
    result = output if stream == ALL else output[0]
    if not details:
        return result
    report = outcome.report()
    return {**report, "advice": list(map(_in_arguments, report["advice"])), "output": result}
