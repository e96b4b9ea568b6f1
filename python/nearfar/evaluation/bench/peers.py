# SPDX-License-Identifier: GPL-3.0-or-later
"""Each of our blocks beside the usual way of doing the same job."""

import itertools
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from gnuradio import analog, blocks, gr

from ...blocks.canceller import analog_canceller
from ...blocks.decoders import mimo_decoder
from ...blocks.estimator import aoa_estimator
from ...blocks.front_end import adaptive_front_end
from ...link.detectors import Link
from ...simulation.flowgraph import Flowgraph, ports
from ...types import Array
from .harness import PeerGraph, Replay, Rig, chain, null_weights, scene_samples

_SNAPSHOTS = 4096
_MUSIC_BUFFER = 8 * _SNAPSHOTS
_STOCK_CONVERTER = (
    partial(analog.agc_cc, 1e-3, 0.3, 0.1),
    partial(blocks.complex_to_interleaved_char, True, 127),
    partial(blocks.interleaved_char_to_complex, True, 127),
)


class Contest(NamedTuple):
    work: str
    peer: str
    ours: Callable[[], Rig]
    theirs: Callable[[], Rig] | None  # None if the peer is not installed


def our_canceller(antennas: int) -> Rig:
    return chain(antennas, (analog_canceller(null_weights(antennas)), antennas - 1))


def stock_canceller(antennas: int, usual_buffers: bool = False) -> Rig:
    block = blocks.multiply_matrix_cc(null_weights(antennas).tolist())
    return chain(
        antennas, (block, antennas - 1), graph=None if usual_buffers else PeerGraph(antennas)
    )


def _with_a_thread_per_port(graph: Flowgraph, block: Any, antennas: int) -> Rig:
    sources = [(blocks.null_source(8), 0) for _ in range(antennas)]
    for row in graph.feed(sources, block, antennas - 1):
        graph.feed([row], blocks.null_sink(8))
    return Rig(graph, block)


def _converters(samples: Array, ours: bool, python_source: bool) -> Rig:
    antennas = len(samples)
    graph = Flowgraph() if ours else PeerGraph(antennas)
    if python_source:
        ends = ports(Replay(samples), antennas)
    else:
        ends = [(blocks.vector_source_c(row.tolist(), True), 0) for row in samples]
    if ours:
        first: Any = analog_canceller(null_weights(antennas), adc_bits=8)
    else:
        first = blocks.multiply_matrix_cc(null_weights(antennas).tolist())
    ends = graph.feed(ends, first, antennas - 1)
    for stage in () if ours else _STOCK_CONVERTER:
        ends = [graph.feed([end], stage(), 1)[0] for end in ends]
    graph.feed(ends, blocks.null_sink(8))
    return Rig(graph, first)


def _our_music(samples: Array) -> Rig:
    estimator = aoa_estimator(4, 1, "music", snapshots=_SNAPSHOTS)
    rig = chain(samples, (estimator, 1), buffer=_MUSIC_BUFFER)
    # With a listener it also builds each message, as it does for a user.
    rig.graph.msg_connect(estimator, "estimate", blocks.message_debug(), "store")
    return rig


def _argus_music(samples: Array, argus: Any) -> Rig:
    scanning = argus.gen_ula_scanning_vectors(0.5 * np.arange(4), np.arange(181))

    class Music(gr.decim_block):
        def work(self, inputs: list[Array], outputs: list[Array]) -> int:
            for index, spectrum in enumerate(outputs[0]):
                window = np.array([row[index * _SNAPSHOTS :][:_SNAPSHOTS] for row in inputs])
                covariance = argus.corr_matrix_estimate(window.T, imp="fast")
                spectrum[:] = np.abs(argus.DOA_MUSIC(covariance, scanning, 1))
            return len(outputs[0])

    block = Music("pyargus", [np.complex64] * 4, [(np.float32, 181)], _SNAPSHOTS)
    return chain(samples, (block, 1), buffer=_MUSIC_BUFFER)


def whole_receiver(samples: Array) -> Rig:
    return chain(samples, (adaptive_front_end(4), 4), (mimo_decoder(4), 2))


class _BruteForce(mimo_decoder):
    """Every distance to every candidate, in single precision and cache-sized pieces."""

    def __init__(self, size: int, expanded: bool) -> None:
        super().__init__(size, size, "16qam", "ml")
        indices = np.array(list(itertools.product(range(4), repeat=2 * size))).reshape(-1, size, 2)
        self._candidates = self._frame.modulation.symbols(indices).T
        self._expanded = expanded

    def _decode(self, link: Link, data: Array) -> Array:
        points, white = (
            np.vstack([array.real, array.imag]).astype(np.float32)
            for array in (link.channel @ self._candidates, link.whitener @ data)
        )
        half_energies = (points**2).sum(axis=0) / 2
        step, best = max(1, (1 << 18) // points.shape[1]), []
        for start in range(0, white.shape[1], step):
            piece = white[:, start : start + step]
            if self._expanded:
                distances = half_energies - piece.T @ points
            else:
                distances = sum((y[:, None] - x) ** 2 for y, x in zip(piece, points, strict=True))
            best.append(distances.argmin(axis=1))
        return np.ascontiguousarray(self._candidates[:, np.concatenate(best)])


def _likelihood(samples: Array, expanded: bool | None) -> Rig:
    size = len(samples)
    block = (
        mimo_decoder(size, size, "16qam", "ml") if expanded is None else _BruteForce(size, expanded)
    )
    return chain(samples, (block, size))


def contests() -> Iterator[Contest]:
    for antennas in (4, 8, 16):
        ours, theirs = partial(our_canceller, antennas), partial(stock_canceller, antennas)
        yield Contest(f"canceller, N={antennas}", "multiply_matrix_cc", ours, theirs)

    yield Contest(
        "canceller, N=4, a source or sink per port",
        "multiply_matrix_cc",
        lambda: _with_a_thread_per_port(Flowgraph(), analog_canceller(null_weights(4)), 4),
        lambda: _with_a_thread_per_port(
            PeerGraph(4), blocks.multiply_matrix_cc(null_weights(4).tolist()), 4
        ),
    )

    eight, four = scene_samples(8, frames=8), scene_samples(4)
    for suffix, python in (("", False), (", Python source", True)):
        ours, theirs = (partial(_converters, eight, side, python) for side in (True, False))
        yield Contest(f"canceller, AGC and ADC, N=8{suffix}", "stock blocks", ours, theirs)
    try:
        from pyargus import directionEstimation

        argus = partial(_argus_music, four, directionEstimation)
    except ImportError:
        argus = None
    yield Contest("MUSIC, N=4, 4096 snapshots", "pyArgus", partial(_our_music, four), argus)
    yield Contest(
        "adaptive receiver to MMSE symbols, N=4, a still source at 90 dB",
        "multiply_matrix_cc",
        partial(whole_receiver, four),
        partial(stock_canceller, 4),
    )
    for size in (2, 4):
        samples = scene_samples(size, size, (), "16qam", 20, frames=256)
        work, ours = (
            f"{size} x {size} 16-QAM maximum likelihood, 20 dB SNR",
            partial(_likelihood, samples, None),
        )
        yield Contest(work, "NumPy brute force", ours, partial(_likelihood, samples, False))
        yield Contest(work, "the same as a BLAS product", ours, partial(_likelihood, samples, True))
