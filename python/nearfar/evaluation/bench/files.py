# SPDX-License-Identifier: GPL-3.0-or-later
"""The recordings that the jobs work on. They are written in pieces, so that any size will do."""

import errno
import hashlib
import json
import os
import shutil
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks

from ...arrays.geometry import regular_array
from ...blocks.channel import array_channel
from ...blocks.converter import adc
from ...blocks.packets import packet_transmitter
from ...blocks.transmitters import it_transmitter, swipt_transmitter
from ...io.files import writing_to
from ...randomness import complex_normal, generator
from ...simulation.flowgraph import Flowgraph, ports
from ...types import Array
from .harness import scene_samples

CHANNELS = 4
FRAME = 1024
_EMITTERS = 6


def _repeated(piece: Array, samples: int) -> Iterator[Array]:
    for start in range(0, samples, piece.shape[1]):
        yield piece[:, : samples - start].astype(np.complex64)


def _write_interleaved(path: Path, piece: Array, samples: int) -> Path:
    with writing_to(path), path.open("wb") as file:
        for part in _repeated(piece, samples):
            file.write(part.T.tobytes())  # tofile would lose the cause of an error
    return path


def write_recording(path: Path, samples: int) -> Path:
    """Interleaved cf32: a still source 40 dB over two fading streams."""
    return _write_interleaved(path, scene_samples(CHANNELS, frames=500, ratio_db=40), samples)


def as_sigmf(recording: Path) -> Path:
    """The same samples under SigMF's names, with the hash that its writers add."""
    data, meta = recording.with_suffix(".sigmf-data"), recording.with_suffix(".sigmf-meta")
    with writing_to(data):
        data.symlink_to(recording.name)
    digest = hashlib.sha512()
    with data.open("rb") as file:
        while piece := file.read(1 << 20):
            digest.update(piece)
    settings = {
        "core:version": "1.2.0",
        "core:datatype": "cf32_le",
        "core:num_channels": CHANNELS,
        "core:sample_rate": 1e6,
        "core:sha512": digest.hexdigest(),
    }
    captures = [{"core:sample_start": 0}]
    with writing_to(meta):
        meta.write_text(json.dumps({"global": settings, "captures": captures, "annotations": []}))
    return meta


def write_survey(path: Path, samples: int) -> Path:
    """Interleaved cf32: emitters at 20 dB, each on 5% of the band. Every other one is keyed."""
    rng, length = generator(0, "survey"), 512 * FRAME
    centres = np.linspace(-0.4, 0.4, _EMITTERS)[:, None]
    is_inside = np.abs(np.fft.fftfreq(length, 1) - centres) < 0.025
    sent = np.fft.ifft(10 * complex_normal(rng, is_inside.shape) * is_inside, norm="ortho")
    sent[::2, length // 2 :] = 0
    heard = regular_array(CHANNELS).steering(np.linspace(35, 145, _EMITTERS)) @ sent
    return _write_interleaved(path, heard + complex_normal(rng, heard.shape), samples)


def _paths(folder: Path, name: str, channels: int = CHANNELS) -> list[Path]:
    return [folder / f"{name}{channel}.cf32" for channel in range(channels)]


def _write_channels(paths: list[Path], pieces: Iterable[Array]) -> list[Path]:
    with ExitStack() as stack:
        files = []
        for path in paths:
            stack.enter_context(writing_to(path))  # for opening and closing it
            files.append(stack.enter_context(path.open("wb")))
        for piece in pieces:
            for path, file, row in zip(paths, files, piece, strict=True):
                with writing_to(path):
                    file.write(row.tobytes())
    return paths


def write_antennas(folder: Path, antennas: int, samples: int) -> list[Path]:
    """A file for each antenna of a still scene."""
    paths = _paths(folder, f"array{antennas}-", antennas)
    return _write_channels(paths, _repeated(scene_samples(antennas), samples))


def write_scene(
    folder: Path, name: str, samples: int, adc_bits: int | None = None, **scene: Any
) -> list[Path]:
    """A file for each antenna of an array_channel, unbroken, so that a source can move."""
    graph, frames, paths = Flowgraph(), samples // FRAME, _paths(folder, name)
    with writing_to(paths[0]):  # a file sink that fails only kills its own thread
        if shutil.disk_usage(folder).free < 8 * CHANNELS * samples:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
    senders = ports(it_transmitter(frames=frames), 2) + ports(swipt_transmitter(frames=frames), 1)
    ends = graph.feed(senders, array_channel(CHANNELS, **scene), CHANNELS)
    if adc_bits:
        ends = graph.feed(ends, adc(CHANNELS, adc_bits), CHANNELS)
    sinks = [blocks.file_sink(8, str(path)) for path in paths]
    for end, sink in zip(ends, sinks, strict=True):
        graph.feed([end], sink)
    graph.finish()
    for sink in sinks:
        sink.close()
    return paths


def packet_samples() -> tuple[Array, Array]:
    """Two streams of frames back to back, as four antennas hear them, and the noise in that."""
    graph, rng = Flowgraph(), generator(0, "bench")
    source = blocks.vector_source_b(rng.integers(256, size=20_000).tolist())
    sinks = [blocks.vector_sink_c() for _ in range(2)]
    for end, sink in zip(graph.feed(ports(source, 1), packet_transmitter(), 2), sinks, strict=True):
        graph.feed([end], sink)
    graph.finish()
    sent = np.array([sink.data() for sink in sinks])
    noise = 0.1 * complex_normal(rng, (CHANNELS, sent.shape[1]))
    return complex_normal(rng, (CHANNELS, 2)) @ sent + noise, noise


def write_packets(folder: Path, samples: int) -> list[Path]:
    return _write_channels(_paths(folder, "packets"), _repeated(packet_samples()[0], samples))
