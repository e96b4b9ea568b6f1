# SPDX-License-Identifier: GPL-3.0-or-later
"""The parts of the benchmark report. Each yields rows of a table."""

import os
import time
import timeit
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pmt
from gnuradio import gr

from ... import _kernels
from ..._kernels import Ports
from ...blocks.canceller import analog_canceller
from ...blocks.decoders import mimo_decoder
from ...blocks.framework.messages import WEIGHTS_TAG, to_pmt
from ...blocks.framework.stream import StreamBlock
from ...blocks.front_end import adaptive_front_end
from ...blocks.packets import packet_receiver
from ...hardware.adc import Converters
from ...link.frames import pilot_symbols
from ...types import Array, Report
from . import jobs, peers
from .files import packet_samples
from .harness import Rig, chain, interleaved, scene_samples, spread


def against_peers(repeats: int, seconds: float) -> Iterator[Report]:
    for contest in peers.contests():
        builders = [contest.ours, *([contest.theirs] if contest.theirs else [])]
        ours, *theirs = interleaved(builders, repeats, seconds)
        ratio = ours["median"] / theirs[0]["median"] if theirs else None
        yield {
            "work": contest.work,
            "peer": contest.peer if theirs else f"{contest.peer} (not installed)",
            "ours_msps": ours,
            "peer_msps": theirs[0] if theirs else None,
            "ratio": ratio,
            **dict.fromkeys(("target", "met")),  # released keys; there are no targets
        }


def kernels(repeats: int, seconds: float) -> Iterator[Report]:
    """Four channels of 4096 samples in cache, against a copy of those same input bytes."""
    samples = scene_samples(4, frames=4)
    inputs, results = Ports(samples), np.empty_like(samples)
    rows, matrices = Ports(results[:3]), np.ones((1, 3, 4), complex)
    four, three, pilots = Converters(4, 6), Converters(3, 6), Ports(pilot_symbols("it", 2, 64))
    calls: dict[str, Callable[[], object]] = {
        "multiply 3 x 4": partial(_kernels.multiply, matrices, 1, inputs, rows),
        "AGC and ADC": partial(four.convert, inputs, Ports(results), 1024),
        "multiply, AGC and ADC": partial(three.convert, inputs, rows, 1024, matrices),
        "covariance": partial(_kernels.covariance, inputs),
        "learn and equalize": partial(
            _kernels.equalize_frames, pilots, 1024, True, inputs, Ports(results[:2])
        ),
    }

    def cost(call: Callable[[], object]) -> float:
        number = max(10, int(1000 * seconds))
        return float(np.median(timeit.repeat(call, number=number, repeat=repeats))) / number

    chosen = _kernels.simd_path()
    try:
        for name, call in calls.items():
            copy = cost(partial(Ports(results).copy_from, inputs))
            row: Report = {"kernel": name, "copy_msps": inputs.length / copy / 1e6}
            for path in _kernels.simd_paths():
                _kernels.use_simd_path(path)
                row[f"{path}_copies"] = cost(call) / copy
            yield row
    finally:
        _kernels.use_simd_path(chosen)


def _receiver(samples: Array) -> Rig:
    antennas = len(samples)
    return chain(samples, (adaptive_front_end(antennas), antennas), (mimo_decoder(antennas, 1), 1))


def scaling(repeats: int, seconds: float) -> Iterator[Report]:
    for antennas in (2, 4, 8, 16, 32, 64):
        builders = [
            partial(peers.our_canceller, antennas),
            partial(peers.stock_canceller, antennas),
            partial(_receiver, scene_samples(antennas, streams=1)),
            # Long buffers can spill from the cache, so the peer may do better without them.
            partial(peers.stock_canceller, antennas, usual_buffers=True),
        ]
        # A large array needs longer to finish acquiring before the clock starts.
        rates = interleaved(list(builders), repeats, seconds * max(1, antennas / 12))
        names = (
            "canceller_msps",
            "multiply_matrix_msps",
            "adaptive_receiver_msps",
            "multiply_matrix_usual_buffers_msps",
        )
        yield {"antennas": antennas, **dict(zip(names, rates, strict=True))}


class _MeteredReceiver(packet_receiver):
    @property
    def synchronizer(self) -> StreamBlock:
        return self._synchronizer


def packets(repeats: int, seconds: float) -> Iterator[Report]:
    def build(samples: Array) -> Rig:
        rig = chain(samples.astype(np.complex64), (_MeteredReceiver(), 1))
        return rig._replace(metered=rig.metered.synchronizer)

    for name, samples in zip(("back to back", "none"), packet_samples(), strict=True):
        (rate,) = interleaved([partial(build, samples)], repeats, seconds)
        yield {"packets": name, "channels": 4, "samples_per_symbol": 4, "receiver_msps": rate}


class _TagWatcher(StreamBlock):
    def __init__(self, inputs: int) -> None:
        super().__init__(inputs, 0)
        self.seen: list[tuple[float, int]] = []

    def _on_tag(self, position: int, key: object, value: object, port: int) -> None:
        if pmt.write_string(key) == WEIGHTS_TAG:
            self.seen.append((time.perf_counter(), position))

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        return 0


def latency(repeats: int, seconds: float) -> Iterator[Report]:
    """From handing over new weights until the next block holds their first sample."""
    for way in ("setter", "message"):
        matrix = np.ones((3, 4), complex)
        canceller, watcher = analog_canceller(matrix), _TagWatcher(3)
        rig, message = chain(4, (canceller, 3), (watcher, 0)), to_pmt({"matrix": matrix})
        sender, port = gr.basic_block("sender", None, None), pmt.intern("weights")
        sender.message_port_register_out(port)
        rig.graph.msg_connect(sender, "weights", canceller, "weights")
        rig.graph.start()
        delays = []
        try:
            for trial in range(20 * repeats):
                time.sleep(0.002)
                start = time.perf_counter()
                if way == "setter":
                    canceller.set_matrix(matrix)
                else:
                    sender.message_port_pub(port, message)
                while len(watcher.seen) <= trial:
                    rig.graph.raise_errors()
                    time.sleep(0.002)
                delays.append(1e6 * (watcher.seen[trial][0] - start))
        finally:
            rig.graph.stop()
            rig.graph.wait()
        yield {"weights_by": way, "microseconds": spread(delays)}


def memory(repeats: int, seconds: float, samples: float = 1e9) -> Iterator[Report]:
    def resident_mib() -> float:
        return (
            int(Path("/proc/self/statm").read_text().split()[1]) * os.sysconf("SC_PAGESIZE") / 2**20
        )

    rig, levels = peers.whole_receiver(scene_samples(4)), []
    rig.graph.start()
    try:
        for share in (0.05, 1):
            while rig.metered.nitems_read(0) < share * samples:
                rig.graph.raise_errors()
                time.sleep(0.05)
            levels.append(resident_mib())
    finally:
        rig.graph.stop()
        rig.graph.wait()
    yield {
        "work": "adaptive receiver",
        "samples": samples,
        "resident_mib": levels[1],
        "growth_mib": levels[1] - levels[0],
    }


SECTIONS: dict[str, Callable[[int, float], Iterator[Report]]] = {
    "jobs": jobs.jobs,
    "growth": jobs.growth,
    "peers": against_peers,
    "kernels": kernels,
    "scaling": scaling,
    "packets": packets,
    "latency": latency,
    "memory": memory,
}
