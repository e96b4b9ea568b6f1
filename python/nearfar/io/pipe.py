# SPDX-License-Identifier: GPL-3.0-or-later
"""Samples from standard input."""

import fcntl
import os
import queue
import shutil
import signal
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from .. import checks
from .._kernels import Ports
from ..errors import NearfarError, warn, warn_of_unused
from ..types import Array
from .files import writing_to
from .formats import wav
from .formats.entry import HEAD_BYTES, Hints
from .formats.lanes import interleaved
from .formats.raw import SAMPLE_FORMATS
from .formats.raw_content import PROBE_BYTES, contradiction
from .formats.table import FORMATS
from .reader import open_recording
from .recording import Recording, copy_rows

NAME = "standard input"
_READ_BYTES, _QUEUED_READS = 1 << 17, 256  # a radio must not wait while the canceller learns
_SIGNATURE_BYTES = 64  # enough to tell a container from raw samples, without waiting for more
_POLL_S = 0.1


def _read(size: int) -> bytes:
    """Less only at the end."""
    data = b""
    while len(data) < size and (more := os.read(sys.stdin.fileno(), size - len(data))):
        data += more
    return data


@contextmanager
def _interruption() -> Iterator[threading.Event]:
    """Ctrl-C is how a live stream ends, so it sets an event in place of raising."""
    event = threading.Event()
    kinds = (signal.SIGINT, signal.SIGTERM) * (
        threading.current_thread() is threading.main_thread()
    )
    before = {kind: signal.getsignal(kind) for kind in kinds}

    def note(*_: object) -> None:
        if event.is_set():  # the second time, as when the reader has stalled
            raise KeyboardInterrupt
        event.set()

    for kind in kinds:
        if before[kind] is not signal.SIG_IGN:
            signal.signal(kind, note)
    try:
        yield event
    finally:
        for kind, handler in before.items():
            signal.signal(kind, handler)


@dataclass
class Pipe:
    """It can be read once. `decode` turns whole samples' bytes into channels x samples."""

    channels: int
    stride: int  # bytes in a sample of every channel
    decode: Callable[[bytes], Array]
    head: bytes  # that has been read already
    raw_format: str | None = None
    sample_rate_hz: float | None = None
    frequency_hz: float | None = None
    length: float = np.inf  # in samples, if a header says
    skipped: int = 0  # samples at the start
    most_samples: float = np.inf  # after those

    def _arrivals(self) -> Iterator[bytes]:
        waiting: queue.Queue[bytes | OSError] = queue.Queue(_QUEUED_READS)

        def listen(file: int) -> None:
            try:
                while data := os.read(file, _READ_BYTES):
                    waiting.put(data)
                waiting.put(b"")
            except OSError as error:
                waiting.put(error)

        with suppress(OSError, AttributeError):
            fcntl.fcntl(sys.stdin, fcntl.F_SETPIPE_SZ, 1 << 20)
        threading.Thread(target=listen, args=[sys.stdin.fileno()], daemon=True).start()
        with _interruption() as is_interrupted:
            yield self.head
            while not (is_interrupted.is_set() and waiting.empty()):
                with suppress(queue.Empty):
                    if isinstance(data := waiting.get(timeout=_POLL_S), OSError):
                        raise NearfarError(f"cannot read {NAME}: {data.strerror}")
                    if not data:
                        return
                    yield data
                if is_interrupted.is_set():  # what is queued still counts, but no more
                    yield from (each for each in list(waiting.queue) if isinstance(each, bytes))
                    return

    def pieces(self) -> Iterator[Array]:
        """Channels x samples, as they arrive."""
        rest = probe = b""
        done, end = 0, min(self.length, self.skipped + self.most_samples)
        for data in self._arrivals():
            if self.raw_format and len(probe) < PROBE_BYTES <= len(probe := probe + data):
                self._check_format(probe[:PROBE_BYTES], self.raw_format)
            data = rest + data
            count = int(min(len(data) // self.stride, end - done))
            skipped, rest = min(max(self.skipped - done, 0), count), data[count * self.stride :]
            if count > skipped:
                samples = np.empty((self.channels, count - skipped), np.complex64)
                with np.errstate(over="ignore", invalid="ignore"):
                    rows = self.decode(data[skipped * self.stride : count * self.stride])
                    copy_rows(rows, Ports(samples))
                yield samples
            if (done := done + count) >= end:
                return
        if done <= self.skipped:
            raise NearfarError(f"{NAME} ended before its first sample")
        if rest:
            warn(
                f"{NAME} ended {len(rest)} byte(s) into a sample of {self.stride}; if it was not "
                "cut short, check --format and --channels"
            )

    @staticmethod
    def _check_format(probe: bytes, name: str) -> None:
        if likely := contradiction(probe, name):
            warn(f"{NAME} is read as {name}, but its content looks like {likely}; check --format")


def _raw(head: bytes, hints: Hints) -> Pipe:
    if not (hints.sample_format and hints.channels):
        raise NearfarError(
            f"raw samples on {NAME} need --format ({', '.join(SAMPLE_FORMATS)}) and --channels"
        )
    channels = checks.integer("channels", hints.channels, 1, checks.MAX_ANTENNAS)
    rail = SAMPLE_FORMATS[hints.sample_format]
    stride = 2 * channels * np.dtype(rail).itemsize

    def decode(data: bytes) -> Array:
        return interleaved(data, rail, channels, True)

    return Pipe(channels, stride, decode, head, hints.sample_format)


def _wav(head: bytes, hints: Hints) -> Pipe:
    tracks, frequency, length, head = wav.read_header(head, _read)
    if tracks.rails % 2:
        raise NearfarError(f"the WAV on {NAME} has {tracks.rails} track(s); I and Q come in pairs")
    channels = checks.integer("the number of channels", tracks.rails // 2, 1, checks.MAX_ANTENNAS)
    if hints.channels not in (None, channels):
        raise NearfarError(f"the WAV on {NAME} has {channels} channels, not {hints.channels}")

    def decode(data: bytes) -> Array:
        return np.ascontiguousarray(tracks.decode(data).T).view(np.complex64).T

    return Pipe(channels, tracks.stride, decode, head, None, tracks.rate or None, frequency, length)


@contextmanager
def standard_input(hints: Hints) -> Iterator[Pipe | Recording]:
    """Raw samples and WAV flow. The other formats are read whole, through a temporary file."""
    if sys.stdin is None or sys.stdin.isatty():
        raise NearfarError(f"- means {NAME}, which is a terminal; pipe samples in, or name a file")
    if not (head := _read(_SIGNATURE_BYTES)):
        raise NearfarError(f"{NAME} is empty")
    is_wav = wav.is_wav(head) and hints.iq in (None, "columns")
    if not (hints.sample_format or is_wav):
        head += _read(HEAD_BYTES)
    kinds = (name for name, each in FORMATS.items() if each.has_content and each.has_content(head))
    kind = next((name for name in kinds if name != "text" or not hints.sample_format), None)
    if kind == "heimdall":
        raise NearfarError(f"Heimdall frames cannot be read from {NAME}; save them to a file")
    if is_wav or not kind:
        unused = ["channel_axis", "sample_axis", "variable", "sample_format" if is_wav else "iq"]
        unused = [name.replace("sample_f", "f") for name in unused if getattr(hints, name)]
        warn_of_unused(unused, f"this is {'WAV' if is_wav else 'raw I/Q'}")
        yield (_wav if is_wav else _raw)(head, hints)
        return
    with ExitStack() as stack:
        path = Path(stack.enter_context(tempfile.TemporaryDirectory())) / NAME
        with writing_to(path), path.open("wb") as file:
            file.write(head)
            shutil.copyfileobj(sys.stdin.buffer, file)
        yield open_recording(path, **hints._asdict())
