# SPDX-License-Identifier: GPL-3.0-or-later
"""Timing a running flowgraph, and the signals to feed it."""

import time
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import numpy as np
from gnuradio import blocks

from ..._kernels import Ports
from ...api import cancellation_matrix
from ...arrays.geometry import regular_array
from ...blocks.framework import buffers
from ...blocks.framework.stream import StreamBlock, move_samples
from ...link.frames import FrameFormat
from ...scene.channel import ArrayScene
from ...simulation.flowgraph import Endpoints, Flowgraph, ports
from ...types import Array, Report


class Replay(StreamBlock):
    """Loops over samples in memory at the speed of a copy; vector_source would set the pace."""

    def __init__(self, samples: Array) -> None:
        super().__init__(0, len(samples))
        self._samples = Ports(samples)
        self._rest: Ports | None = None

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        count, self._rest = move_samples(self._rest or self._samples, outputs)
        return count


class PeerGraph(Flowgraph):
    """Gives every block that it feeds, on either side, the buffers that ours would ask for."""

    def __init__(self, antennas: int) -> None:
        super().__init__()
        self._items = buffers.items_asked(antennas)

    def feed(self, sources: Sequence[tuple[Any, int]], block: Any, outputs: int = 0) -> Endpoints:
        for source, port in sources if self._items else ():
            source.set_min_output_buffer(port, self._items)
        return super().feed(sources, block, outputs)


class Rig(NamedTuple):
    """A flowgraph, and the block whose input rate is its speed."""

    graph: Flowgraph
    metered: Any


def chain(
    samples: Array | int,
    *stages: tuple[Any, int],
    buffer: int | None = None,
    graph: Flowgraph | None = None,
) -> Rig:
    """Feeds (block, outputs) stages with a loop of samples, or with that many silent channels."""
    graph = Flowgraph() if graph is None else graph
    source = blocks.null_source(8) if isinstance(samples, int) else Replay(samples)
    ends = ports(source, samples if isinstance(samples, int) else len(samples))
    for _, port in ends if buffer else ():
        source.set_min_output_buffer(port, buffer)
    for block, outputs in stages:
        ends = graph.feed(ends, block, outputs)
    if ends:
        graph.feed(ends, blocks.null_sink(block.output_signature().sizeof_stream_item(0)))
    return Rig(graph, stages[0][0])


def rate_of(rig: Rig, seconds: float) -> float:
    """Millions of samples per second and channel, between two moments when the count moved."""
    rig.graph.start()
    try:
        time.sleep(seconds / 3)  # start-up and acquisition
        marks = []
        for _ in range(2):
            before = rig.metered.nitems_read(0)
            while (count := rig.metered.nitems_read(0)) == before:
                rig.graph.raise_errors()
                time.sleep(0.0005)
            marks.append((time.perf_counter(), count))
            time.sleep(seconds * (len(marks) == 1))
    finally:
        rig.graph.stop()
        rig.graph.wait()
    (start, first), (end, last) = marks
    return float((last - first) / (end - start) / 1e6)


def null_weights(antennas: int) -> Array:
    return cancellation_matrix(antennas, [np.pi * np.cos(np.radians(70))])


def spread(values: Any) -> Report:
    return {
        "median": float(np.median(values)),
        "min": float(min(values)),
        "max": float(max(values)),
    }


def interleaved(builders: list[Callable[[], Rig]], repeats: int, seconds: float) -> list[Report]:
    """Taking turns gives every contender the same share of a noisy machine."""
    rates = [[rate_of(build(), seconds) for build in builders] for _ in range(repeats)]
    return [spread(column) for column in zip(*rates, strict=True)]


def scene_samples(
    antennas: int,
    streams: int = 2,
    angles_deg: tuple[float, ...] = (70,),
    modulation: str = "qpsk",
    snr_db: float = 10,
    frames: int = 64,
    ratio_db: float = 90,
) -> Array:
    """Whole frames of the default scene, so that a loop of them stays in step with a decoder."""
    scene = ArrayScene(regular_array(antennas), streams, angles_deg, "block", (0, 0), 1e6, None, 0)
    scene.set_ratio(ratio_db)
    scene.set_snr(snr_db)
    senders = [FrameFormat(streams, modulation, 1024, 64)]
    senders += [FrameFormat(len(angles_deg), "qpsk", 1024, 64, "swipt")] if angles_deg else []
    return np.hstack(
        [
            scene.receive(
                np.vstack([sender.assemble(sender.test_data(0, n)) for sender in senders])
            )
            for n in range(frames)
        ]
    )
