# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole jobs, as users run them, each timed beside a peer that sets the scale."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import cache, partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks

from ...blocks.canceller import analog_canceller
from ...blocks.decoders import mimo_decoder
from ...blocks.digital_canceller import digital_canceller
from ...blocks.framework.runtime import blas
from ...blocks.front_end import adaptive_front_end
from ...blocks.packets import packet_receiver
from ...errors import NearfarError
from ...types import Report
from ..flowgraph import Flowgraph
from . import files
from .files import CHANNELS, FRAME
from .harness import null_weights, spread

_SAMPLES_PER_SECOND = 50e6  # of --seconds: the default makes a recording of 640 MB
_STREAM_SHARE = 0.4  # of that for the flowgraphs: eight seconds at 1 MS/s
_SIMULATED_SHARE = 0.2048  # and for the simulation: 4000 frames
_LEAST_SAMPLES = 64 * FRAME
_PEER_CHUNK = 16384  # samples; what suits NumPy best
_MULTIPLY = "multiply_matrix_cc"


class Job(NamedTuple):
    """`ours` and `theirs` do the job once, and return the seconds that it took."""

    work: str
    peer: str
    samples: int
    ours: Callable[[], float]
    theirs: Callable[[], float]


class Cost(NamedTuple):
    seconds: float
    peak_mib: float


def _timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def _command(*arguments: object) -> Cost:
    line = [sys.executable, "-m", "gnuradio.nearfar", *map(str, arguments), "--json"]
    start, peak_kib = time.perf_counter(), 0
    with tempfile.TemporaryFile() as said:
        child = subprocess.Popen(line, stdout=subprocess.DEVNULL, stderr=said)
        # The kernel's own account of a child's peak starts from its parent's.
        while not os.waitid(os.P_PID, child.pid, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            status = Path(f"/proc/{child.pid}/status").read_text()
            peak_kib = int((status.partition("VmHWM:")[2].split() or [str(peak_kib)])[0])
            time.sleep(0.002)
        seconds = time.perf_counter() - start
        if child.wait():
            said.seek(0)
            raise NearfarError(f"nearfar {arguments[0]} failed: {said.read().decode().strip()}")
    return Cost(seconds, peak_kib / 1024)


def _file_command(name: str, path: Path, tiny: Path) -> Cost:
    """Less the start-up, which is what a tiny file takes."""
    whole, start_up = (_command(name, each, "--channels", CHANNELS) for each in (path, tiny))
    return whole._replace(seconds=max(whole.seconds - start_up.seconds, 1e-3))


def _numpy_covariance(path: Path) -> None:
    buffer, total = np.empty((_PEER_CHUNK, CHANNELS), np.complex64), 0
    # More BLAS threads only slow it down.
    with blas().limit(limits=1, user_api="blas"), path.open("rb", buffering=0) as file:
        while count := file.readinto(buffer.data) // buffer[0].nbytes:
            samples = buffer[:count].astype(complex)
            total += samples.T @ samples.conj()


def _numpy_noise(samples: int) -> None:
    rng = np.random.default_rng(0)
    for _ in range(samples // FRAME):
        rng.standard_normal((CHANNELS, FRAME, 2))


Stages = Callable[[], list[tuple[Any, int]]]


def _flowgraph_seconds(graph: Flowgraph, ends: list[tuple[Any, int]], stages: Stages) -> float:
    for block, outputs in stages():
        ends = graph.feed(ends, block, outputs)
    graph.feed(ends, blocks.null_sink(block.output_signature().sizeof_stream_item(0)))
    return _timed(graph.finish)


def _from_files(paths: Callable[[], list[Path]], stages: Stages) -> float:
    sources = [(blocks.file_source(8, str(path)), 0) for path in paths()]
    return _flowgraph_seconds(Flowgraph(), sources, stages)


def _from_one_head(antennas: int, samples: int, stages: Stages) -> float:
    graph = Flowgraph()
    head = graph.feed([(blocks.null_source(8), 0)], blocks.head(8, samples), 1)
    return _flowgraph_seconds(graph, head * antennas, stages)


def _multiply(antennas: int) -> list[tuple[Any, int]]:
    return [(blocks.multiply_matrix_cc(null_weights(antennas).tolist()), antennas - 1)]


def _canceller(antennas: int) -> list[tuple[Any, int]]:
    return [(analog_canceller(null_weights(antennas)), antennas - 1)]


def _file_jobs(folder: Path, samples: int) -> Iterator[Job]:
    path = cache(partial(files.write_recording, folder / "whole.cf32", samples))
    tiny = files.write_recording(folder / "tiny.cf32", 4 * FRAME)
    for name in ("aoa", "cancel"):
        yield Job(
            f"nearfar {name}, a {samples * CHANNELS * 8 / 1e6:.0f} MB file",
            "NumPy covariance",
            samples,
            partial(lambda name: _file_command(name, path(), tiny).seconds, name),
            lambda: _timed(partial(_numpy_covariance, path())),
        )


def _stream_jobs(folder: Path, samples: int) -> Iterator[Job]:
    scene = partial(files.write_scene, folder, samples=samples)
    echoing: Report = {"bandwidth_hz": 8e5, "carrier_hz": 2.4e9, "echoes": [(0, 2.5, -20, 120)]}
    jobs: dict[str, tuple[Callable[[], list[Path]], Stages]] = {
        "front end and decoder, 5 degrees/s at 70 dB": (
            partial(scene, "moving", ratio_db=70, drift_deg_per_s=5),
            lambda: [(adaptive_front_end(CHANNELS), CHANNELS), (mimo_decoder(CHANNELS), 2)],
        ),
        "packet receiver, frames back to back": (
            partial(files.write_packets, folder, samples),
            lambda: [(packet_receiver(CHANNELS), 1)],
        ),
        "digital canceller, an echo and 1 degree/s at 45 dB": (
            partial(scene, "echoing", adc_bits=12, ratio_db=45, drift_deg_per_s=1, **echoing),
            lambda: [(digital_canceller(CHANNELS), CHANNELS)],
        ),
    }
    for work, (write, stages) in jobs.items():
        run = partial(_from_files, cache(write))
        yield Job(
            work,
            _MULTIPLY,
            samples,
            partial(run, stages),
            partial(run, partial(_multiply, CHANNELS)),
        )


def all_jobs(folder: Path, seconds: float) -> Iterator[Job]:
    """Their files are written into `folder` when first needed."""

    def length(share: float) -> int:
        return max(round(share * seconds * _SAMPLES_PER_SECOND / FRAME) * FRAME, _LEAST_SAMPLES)

    yield from _file_jobs(folder, length(1))
    yield from _stream_jobs(folder, length(_STREAM_SHARE))
    for antennas in (4, 8, 16):
        run = partial(_from_one_head, antennas, samples := length(8 / antennas))
        ours, theirs = (partial(run, partial(each, antennas)) for each in (_canceller, _multiply))
        yield Job(f"canceller, N={antennas}, behind one head", _MULTIPLY, samples, ours, theirs)
    frames = length(_SIMULATED_SHARE) // FRAME
    yield Job(
        f"nearfar simulate --frames {frames}, start-up included",
        "NumPy drawing its noise",
        frames * FRAME,
        lambda: _command("simulate", "--frames", frames).seconds,
        lambda: _timed(partial(_numpy_noise, frames * FRAME)),
    )


def measure(job: Job, repeats: int) -> Report:
    """Taking turns gives both the same share of a noisy machine."""
    turns = [(job.ours(), job.theirs()) for _ in range(repeats)]
    ours, theirs = (spread(job.samples / 1e6 / np.array(each)) for each in zip(*turns, strict=True))
    ratio = ours["median"] / theirs["median"]
    return {
        "work": job.work,
        "peer": job.peer,
        "ours_msps": ours,
        "peer_msps": theirs,
        "ratio": ratio,
    }


def jobs(repeats: int, seconds: float) -> Iterator[Report]:
    with tempfile.TemporaryDirectory() as folder:
        for job in all_jobs(Path(folder), seconds):
            yield measure(job, repeats)


def growth(repeats: int, seconds: float) -> Iterator[Report]:
    """The file commands on a recording, and on one that is ten times as long."""
    shorter = max(round(seconds * _SAMPLES_PER_SECOND / 2), _LEAST_SAMPLES)
    with tempfile.TemporaryDirectory() as folder:
        tiny = files.write_recording(Path(folder) / "tiny.cf32", 4 * FRAME)
        for samples in (shorter, 10 * shorter):
            path = files.write_recording(Path(folder) / "whole.cf32", samples)
            for name in ("aoa", "cancel"):
                costs = np.median([_file_command(name, path, tiny) for _ in range(repeats)], axis=0)
                size: Report = {"command": name, "file_mb": path.stat().st_size / 1e6}
                yield {**size, **Cost(*costs.tolist())._asdict()}
