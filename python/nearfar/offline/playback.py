# SPDX-License-Identifier: GPL-3.0-or-later
"""What the commands that work through a recording share."""

import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks

from .._kernels import Ports
from ..arrays.calibration import Corrector
from ..blocks.calibration import calibration_corrector
from ..blocks.framework.runtime import blas
from ..blocks.recordings import WriterSink, recording_source
from ..errors import NearfarError, NearfarWarning
from ..estimation.diagnosis import OVERDRIVE, WINDOW, Diagnosis, Finding
from ..experiments.flowgraph import Endpoints, Flowgraph, ports
from ..io.calibration_file import load_calibration
from ..io.recording import Recording, read_into
from ..io.timeline import CALIBRATION
from ..io.writer import RecordingWriter
from ..types import Array

Progress = Callable[[int], None]
NOTHING_USABLE = "the recording is all zeros, or has NaN or infinity in every window"
_KEPT_BYTES = 32 << 20
_MOST_POINTS = 2048
_MOST_LOOKS, _MOST_CHANNEL_LOOKS = 32, 256  # so that a diagnosis takes under a second


class Trace:
    """A value per window for plotting, thinned as it grows so that memory does not."""

    def __init__(self) -> None:
        self.points: list[tuple[int, Any]] = []
        self._stride, self._seen = 1, 0

    def add(self, sample: int, value: Any) -> None:
        if self._seen % self._stride == 0:
            self.points.append((sample, value))
        self._seen += 1
        if len(self.points) > _MOST_POINTS:
            self.points, self._stride = self.points[::2], 2 * self._stride


class _CountingSource(recording_source):
    @property
    def played(self) -> int:
        return self._written


class _QuietCorrector(calibration_corrector):
    _next_look = np.inf  # the whole recording is diagnosed instead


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


def _warn_of(findings: list[Finding]) -> None:
    for finding in findings:
        warnings.warn(finding.text, NearfarWarning, stacklevel=3)


def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system once it passes twice the largest block yet freed
    (see M_MMAP_THRESHOLD in mallopt(3)). NumPy's temporaries would then fault in afresh for every
    window. A block that is never touched costs nothing."""
    np.empty(_KEPT_BYTES // 2, np.uint8)


class Chunks:
    """A recording's calibrated samples, for a plain loop. They lag by `latency`."""

    def __init__(self, recording: Recording, calibration: Sequence[Path]) -> None:
        self._recording, self._calibration = recording, calibration
        self._corrector = Corrector(load_calibration(calibration, recording.channels))
        self.latency = self._corrector.latency
        if recording.samples <= self.latency:
            raise NearfarError(
                f"{recording.samples} sample(s) are too few for the calibration's filters, which "
                f"delay by {self.latency}; give a longer recording, or no --calibration"
            )

    def read(self, length: int, on_samples: Progress) -> Iterator[tuple[int, Array]]:
        """Each chunk's start and samples, which the next one overwrites. Another thread looks for
        their faults meanwhile, and they are warned of as soon as it has finished."""
        _keep_freed_memory()
        # BLAS threads would spin between our tiny products, on the core that the diagnosis needs.
        with blas().limit(limits=1, user_api="blas"), ThreadPoolExecutor(1) as pool:
            pending = [pool.submit(diagnose, self._recording, self._calibration)]
            for start, samples in self._corrected(length):
                yield start, samples
                on_samples(start + samples.shape[1])
                if pending and pending[0].done():
                    _warn_of(pending.pop().result())
            if pending:
                _warn_of(pending.pop().result())

    def _corrected(self, length: int) -> Iterator[tuple[int, Array]]:
        recording = self._recording
        buffer = np.empty((recording.channels, min(length, recording.samples)), np.complex64)
        for start in range(0, recording.samples, length):
            samples = buffer[:, : recording.samples - start]
            read_into(recording, Ports(samples), start)
            yield start, self._corrector.apply(samples, samples) if self._calibration else samples


@contextmanager
def writing(output: Path, channels: int, source: Recording) -> Iterator[RecordingWriter]:
    """The file appears only if the block succeeds: a cut run must not pass for a whole one."""
    writer, opening = RecordingWriter(output, channels), source.stretches()[0]
    # A calibration's filters delay the tags, and the first capture must not wait for them.
    writer.sample_rate_hz = source.sample_rate_hz
    writer.captures.mark(0, "rx_freq", opening.frequency_hz)
    writer.captures.mark(0, CALIBRATION, opening.setup.calibration)
    try:
        yield writer
        writer.publish()
    finally:
        writer.discard()


class Playback(Flowgraph):
    """A flowgraph that starts with a recording's calibrated `channels`. It warns of their faults
    when it is played, judging by `unfiltered` if the recording was made from that one."""

    def __init__(
        self, recording: Recording, calibration: Sequence[Path], unfiltered: Recording | None = None
    ) -> None:
        super().__init__()
        self._recording, self._calibration = unfiltered or recording, calibration
        self._source = _CountingSource(recording)
        self.channels = ports(self._source, recording.channels)
        if calibration:
            corrector = _QuietCorrector(recording.channels, list(calibration))
            self.channels = self.feed(self.channels, corrector, recording.channels)

    def play(self, on_samples: Progress) -> None:
        _warn_of(diagnose(self._recording, self._calibration))
        self.finish(lambda: on_samples(self._source.played))

    @contextmanager
    def saving(self, results: Endpoints, output: Path | None) -> Iterator[None]:
        if output is None:
            self.feed(results, blocks.null_sink(8))
            yield
            return
        with writing(output, len(results), self._recording) as writer:
            self.feed(results, WriterSink(writer))
            yield


def warn_of_unusable(unusable: int) -> None:
    if unusable:
        message = f"{unusable} window(s) hold NaN or infinity, and are left out of the figures"
        warnings.warn(message, NearfarWarning, stacklevel=3)
