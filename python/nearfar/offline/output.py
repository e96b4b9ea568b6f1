# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the samples of `clean` and `cancel` go."""

import os
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..errors import NearfarError, warn
from ..io.files import STANDARD_OUTPUT, writing_to
from ..io.formats.raw import SAMPLE_FORMATS
from ..io.pipe import Pipe
from ..io.recording import Recording, tags_of
from ..io.scaling import Scaler
from ..io.timeline import CALIBRATION
from ..io.writer import WAV, RecordingWriter
from ..types import Array, Report

Write = Callable[[Array], None]  # channels x samples
_PIECE = 1 << 16  # values converted at once


def _describe(writer: RecordingWriter, source: Recording | Pipe, latency: int) -> None:
    writer.sample_rate_hz = source.sample_rate_hz
    if isinstance(source, Pipe):
        writer.captures.mark(0, "rx_freq", source.frequency_hz)
        return
    # A calibration's filters delay the tags, and the first capture must not wait for them.
    opening = source.stretches()[0]
    writer.captures.mark(0, "rx_freq", opening.frequency_hz)
    writer.captures.mark(0, CALIBRATION, opening.setup.calibration)
    tags = [tag for tag in tags_of(source) if tag[0] + latency < source.samples]
    problems = [writer.mark(at + latency, key, value) for at, key, value in tags]
    if warning := next(filter(None, problems), None):
        warn(warning)


def _scaler_for(sample_format: str) -> Scaler | None:
    return None if sample_format == "cf32" else Scaler(np.dtype(SAMPLE_FORMATS[sample_format]))


@contextmanager
def _spooled(writer: RecordingWriter, scaler: Scaler | None) -> Iterator[Write]:
    """Through a temporary file, since a gain depends on every sample, and a header on their
    number."""
    with writing_to(writer.path), tempfile.TemporaryFile(dir=writer.path.parent) as file:

        def write(samples: Array) -> None:
            if scaler:
                scaler.measure(samples)
            file.write(_kernels.interleave(Ports(samples)).data)

        yield write
        writer.expect(file.tell() // 8 // writer.channels)
        if scaler:
            scaler.fix_gain()
        file.seek(0)
        while data := file.read(_PIECE // writer.channels * writer.channels * 8):
            samples = np.frombuffer(data, np.complex64).reshape(-1, writer.channels)
            writer.write(samples.T, scaler.encode if scaler else None)


@contextmanager
def to_file(
    path: Path,
    channels: int,
    source: Recording | Pipe,
    latency: int = 0,
    sample_format: str | None = None,
    report: Report | None = None,
) -> Iterator[Write]:
    """The file appears only if the block succeeds: a cut run must not pass for a whole one. How
    integers were scaled is added to `report`."""
    writer = RecordingWriter(path, channels, sample_format=sample_format)
    scaler = _scaler_for(sample_format or "cf32")
    try:
        _describe(writer, source, latency)
        if scaler or path.suffix.lower() == WAV:
            with _spooled(writer, scaler) as write:
                yield write
        else:
            yield writer.write
        writer.publish()
    finally:
        writer.discard()
    if scaler and report is not None:
        report.update(scaler.report())
        if scaler.has_clipped:
            scaler.warn_of_clipping()


@contextmanager
def to_standard_output(sample_format: str, report: Report) -> Iterator[Write]:
    if sys.stdout is None or sys.stdout.isatty():
        raise NearfarError(f"-o - means {STANDARD_OUTPUT}, which is a terminal; add a pipe")
    scaler = _scaler_for(sample_format)

    def write(samples: Array) -> None:
        values = _kernels.interleave(Ports(samples))
        if scaler:
            had_clipped = scaler.has_clipped
            scaler.follow(samples)
            values = scaler.encode(values)
            if scaler.has_clipped and not had_clipped:
                scaler.warn_of_clipping()
        data = values.reshape(-1).view(np.uint8).data
        with writing_to(STANDARD_OUTPUT):
            while data:
                data = data[os.write(sys.stdout.fileno(), data) :]

    yield write
    report.update(scaler.report() if scaler else {})
