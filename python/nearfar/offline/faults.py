# SPDX-License-Identifier: GPL-3.0-or-later
"""The radio's faults, as a recording or a pipe shows them."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ..arrays.calibration import Corrector
from ..errors import warn
from ..estimation.diagnosis import OVERDRIVE, WINDOW, Diagnosis, Finding
from ..io.calibration_file import load_calibration
from ..io.recording import Recording
from ..types import Array

NOTHING_USABLE = "the recording is all zeros, or has NaN or infinity in every window"
_MOST_LOOKS, _MOST_CHANNEL_LOOKS = 32, 256  # so that a diagnosis takes under a second
_PIPE_INTERVAL = 1 << 22  # samples between looks
_ROUNDING = 1e-12  # of a channel's power; a receiver's own noise is far more
_COMPARED = 64  # samples; fewer can agree by chance


def overdrive_in(recording: Recording) -> Diagnosis:
    """One that has been shown the radio's flags, and no samples yet."""
    diagnosis = Diagnosis(recording.channels)
    for _, key, value in recording.events:
        if key == OVERDRIVE:
            diagnosis.add_overdrive(value)
    return diagnosis


def diagnose(recording: Recording, calibration: Sequence[Path]) -> list[Finding]:
    """From the radio's flags, and a bounded number of windows from the first to the last."""
    diagnosis = overdrive_in(recording)
    corrector = Corrector(load_calibration(calibration, recording.channels))
    # A short recording gets short windows, since a slip shows only between two of them.
    window = min(max(recording.samples // 4, WINDOW // 4), WINDOW)
    length = min(window + corrector.memory, recording.samples)
    most = min(_MOST_LOOKS, _MOST_CHANNEL_LOOKS // recording.channels)
    looks = min(-(-recording.samples // length), most)
    for start in np.linspace(0, recording.samples - length, looks).astype(int):
        raw = recording.read(start, length)
        corrected = corrector.apply(raw)[:, corrector.memory :] if calibration else raw
        diagnosis.add(corrected, int(start), raw)
    return diagnosis.findings()


class PipeDiagnosis:
    """Looks at a window now and then, and gives each kind of finding once."""

    def __init__(self, channels: int) -> None:
        self._diagnosis, self._due = Diagnosis(channels), 0
        self._parts: list[Array] = []
        self._kinds: set[str] = set()

    def see(self, start: int, raw: Array, corrected: Array) -> list[Finding]:
        if start < self._due:
            return []
        self._parts.append(np.array([raw[:, :WINDOW], corrected[:, :WINDOW]]))
        if sum(part.shape[2] for part in self._parts) < WINDOW:
            return []
        raw, corrected = np.concatenate(self._parts, axis=2)[..., :WINDOW]
        self._diagnosis.add(corrected, start, raw)
        self._parts, self._due = [], start + min(start + WINDOW, _PIPE_INTERVAL)
        new = [each for each in self._diagnosis.findings() if each.kind not in self._kinds]
        self._kinds |= {each.kind for each in new}
        return new


def copies_in(samples: Array) -> dict[int, int] | None:
    """Each channel that is an earlier one times a real gain, with that one. None if these samples
    cannot tell."""
    samples = samples[:, :: max(samples.shape[1] // _COMPARED, 1)]
    rails = np.ascontiguousarray(samples, complex).view(float)
    if samples.shape[1] < _COMPARED or not np.isfinite(rails).all():
        return None
    rails = rails * (samples != samples[:, :1]).any(axis=1, keepdims=True)  # a dead one is no copy
    products = rails @ rails.T
    is_same = products**2 > (1 - _ROUNDING) * np.outer(products.diagonal(), products.diagonal())
    return {n: int(row.argmax()) for n, row in enumerate(is_same) if row[:n].any()}


def warn_of_copies(copies: dict[int, int] | None) -> None:
    if copies:
        warn(
            ", ".join(f"channel {n} is identical to channel {m}" for n, m in copies.items())
            + "; a copy cannot tell one source from another, so record each antenna on a channel "
            "of its own, and check --channels"
        )


def warn_of(findings: list[Finding]) -> None:
    for finding in findings:
        warn(finding.text)


def warn_of_unusable(unusable: int) -> None:
    if unusable:
        warn(f"{unusable} window(s) hold NaN or infinity, and are left out of the figures")
