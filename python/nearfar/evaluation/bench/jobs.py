# SPDX-License-Identifier: GPL-3.0-or-later
"""Whole jobs, as users run them, each timed beside a peer that sets the scale."""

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
from ...blocks.front_end import adaptive_front_end
from ...blocks.packets import packet_receiver
from ...simulation.flowgraph import Flowgraph
from ...simulation.presets import scenario_on
from ...simulation.scenario import NETWORK
from ...types import Report
from . import commands, files
from .commands import Cost
from .files import CHANNELS, FRAME
from .harness import PeerGraph, null_weights, spread

_SAMPLES_PER_SECOND = 50e6  # of --seconds: the default makes a recording of 640 MB
_STREAM_SHARE = 0.4  # of that for the flowgraphs: eight seconds at 1 MS/s
_STEPPED_SHARE = 0.1  # for stepped shifters, which are far slower: two seconds
_SCAN_SHARE = 0.2  # for the scan: 128 MB
_SIMULATED_SHARE = 0.2048  # and for the simulation: 4000 frames
_LEAST_SAMPLES = 64 * FRAME
_STEPPED_DB = 50  # within the reach of 6-bit shifters, so that the job succeeds
_MULTIPLY = "multiply_matrix_cc"
_SCENE = (
    "ratio_db",
    "drift_deg_per_s",
    "antenna_error",
    "coupling_db",
    "compression_db",
    "carrier_hz",
    "bandwidth_hz",
)


class TimedJob(NamedTuple):
    """`ours` and `theirs` do the job once, and return the seconds that it took."""

    work: str
    peer: str
    samples: int
    ours: Callable[[], float]
    theirs: Callable[[], float]


def _timed(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def _numpy_noise(samples: int) -> None:
    rng = np.random.default_rng(0)
    for _ in range(samples // FRAME):
        rng.standard_normal((CHANNELS, FRAME, 2))


Stages = Callable[[], list[tuple[Any, int]]]


def _from_files(paths: list[Path], stages: Stages, graph: Flowgraph) -> float:
    ends = [(blocks.file_source(8, str(path)), 0) for path in paths]
    for block, outputs in stages():
        ends = graph.feed(ends, block, outputs)
    graph.feed(ends, blocks.null_sink(block.output_signature().sizeof_stream_item(0)))
    return _timed(graph.finish)


def _multiply(antennas: int) -> list[tuple[Any, int]]:
    return [(blocks.multiply_matrix_cc(null_weights(antennas).tolist()), antennas - 1)]


def _canceller(antennas: int) -> list[tuple[Any, int]]:
    return [(analog_canceller(null_weights(antennas)), antennas - 1)]


def _flowgraph_job(
    work: str, samples: int, write: Callable[[], list[Path]], stages: Stages
) -> TimedJob:
    """Every input reads a file of its own."""
    paths = cache(write)

    def theirs() -> float:
        antennas = len(paths())
        return _from_files(paths(), partial(_multiply, antennas), PeerGraph(antennas))

    return TimedJob(
        work, _MULTIPLY, samples, lambda: _from_files(paths(), stages, Flowgraph()), theirs
    )


def _sized(work: str, samples: int) -> str:
    return f"nearfar {work}, a {samples * CHANNELS * 8 / 1e6:.0f} MB file"


def _on_raw(name: str, path: Path, *flags: object) -> Cost:
    return commands.nearfar(name, path, "--channels", CHANNELS, *flags)


def _writing(folder: Path, name: str, command: Callable[[Path], Cost]) -> float:
    """Into a new folder, because replacing the last run's output would take time too."""
    with tempfile.TemporaryDirectory(dir=folder) as fresh:
        return command(Path(fresh) / name).seconds


def _file_jobs(folder: Path, samples: int) -> Iterator[TimedJob]:
    """Each side's time includes its start-up."""
    path = cache(partial(files.write_recording, folder / "whole.cf32", samples))
    sigmf = cache(lambda: files.as_sigmf(path()))
    for name in ("aoa", "cancel"):
        yield TimedJob(
            _sized(name, samples),
            "NumPy covariance",
            samples,
            partial(lambda name: _on_raw(name, path()).seconds, name),
            lambda: commands.numpy_peer("covariance", path()).seconds,
        )
    writers: dict[str, Callable[[Path], Cost]] = {
        "cancel -o out.cf32": lambda output: _on_raw("cancel", path(), "-o", output),
        "cancel -o out.sigmf-meta": lambda output: commands.nearfar(
            "cancel", sigmf(), "-o", output
        ),
        "clean -o out.cf32": lambda output: _on_raw("clean", path(), "-o", output),
        "clean -o out.cs16": lambda output: _on_raw("clean", path(), "-o", output),
    }
    for work, command in writers.items():
        yield TimedJob(
            _sized(work, samples),
            "NumPy projection, written",
            samples,
            partial(_writing, folder, work.split()[-1], command),
            partial(
                _writing,
                folder,
                "out.cf32",
                lambda output: commands.numpy_peer("projection", path(), output),
            ),
        )


def _scan_job(folder: Path, samples: int) -> TimedJob:
    path = cache(partial(files.write_survey, folder / "survey.cf32", samples))
    return TimedJob(
        _sized("aoa --scan", samples),
        "NumPy covariance of each bin",
        samples,
        lambda: _on_raw("aoa", path(), "--scan").seconds,
        lambda: commands.numpy_peer("spectra", path()).seconds,
    )


def _stream_jobs(folder: Path, samples: int) -> Iterator[TimedJob]:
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
        yield _flowgraph_job(work, samples, write, stages)


def _stepped_receiver(network: Report) -> list[tuple[Any, int]]:
    return [
        (adaptive_front_end(CHANNELS, **network), CHANNELS),
        (digital_canceller(CHANNELS), CHANNELS),
        (mimo_decoder(CHANNELS), 2),
    ]


def _stepped_jobs(folder: Path, samples: int) -> Iterator[TimedJob]:
    """The receivers that `nearfar simulate` builds for these scenes: with steps and motion, it
    adds the digital canceller."""
    scenarios = {
        "6-bit shifters": scenario_on(ratio_db=_STEPPED_DB, phase_bits=6, drift_deg_per_s=5),
        "typical hardware": scenario_on("typical", ratio_db=_STEPPED_DB),
    }
    for name, scenario in scenarios.items():
        network = scenario.in_force((*NETWORK, "latency_samples"))
        network["backoff_db"] = scenario.agc_backoff_db
        yield _flowgraph_job(
            f"receiver, {name}, {scenario.drift_deg_per_s:g} deg/s at {_STEPPED_DB} dB",
            samples,
            partial(files.write_scene, folder, name, samples, **scenario.in_force(_SCENE)),
            partial(_stepped_receiver, network),
        )


def all_jobs(folder: Path, seconds: float) -> Iterator[TimedJob]:
    """Their files are written into `folder` when first needed."""

    def length(share: float) -> int:
        return max(round(share * seconds * _SAMPLES_PER_SECOND / FRAME) * FRAME, _LEAST_SAMPLES)

    yield from _file_jobs(folder, length(1))
    yield _scan_job(folder, length(_SCAN_SHARE))
    yield from _stream_jobs(folder, length(_STREAM_SHARE))
    yield from _stepped_jobs(folder, length(_STEPPED_SHARE))
    for antennas in (4, 8, 16):
        samples = length(2 / antennas)
        yield _flowgraph_job(
            f"canceller, N={antennas}, a file for each input",
            samples,
            partial(files.write_antennas, folder, antennas, samples),
            partial(_canceller, antennas),
        )
    frames = length(_SIMULATED_SHARE) // FRAME
    yield TimedJob(
        f"nearfar simulate --frames {frames}, start-up included",
        "NumPy drawing its noise",
        frames * FRAME,
        lambda: commands.nearfar("simulate", "--frames", frames).seconds,
        lambda: _timed(partial(_numpy_noise, frames * FRAME)),
    )


def measure(job: TimedJob, repeats: int) -> Report:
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


def _less_start_up(name: str, path: Path, tiny: Path) -> Cost:
    """The start-up is what a tiny file takes."""
    whole, start_up = _on_raw(name, path), _on_raw(name, tiny)
    return whole._replace(seconds=max(whole.seconds - start_up.seconds, 1e-3))


def growth(repeats: int, seconds: float) -> Iterator[Report]:
    """The file commands on a recording, and on one that is ten times as long."""
    shorter = max(round(seconds * _SAMPLES_PER_SECOND / 2), _LEAST_SAMPLES)
    with tempfile.TemporaryDirectory() as folder:
        tiny = files.write_recording(Path(folder) / "tiny.cf32", 4 * FRAME)
        for samples in (shorter, 10 * shorter):
            path = files.write_recording(Path(folder) / "whole.cf32", samples)
            for name in ("aoa", "cancel", "clean"):
                costs = np.median(
                    [_less_start_up(name, path, tiny) for _ in range(repeats)], axis=0
                )
                size: Report = {"command": name, "file_mb": path.stat().st_size / 1e6}
                yield {**size, **Cost(*costs.tolist())._asdict()}
