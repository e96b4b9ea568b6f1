# SPDX-License-Identifier: GPL-3.0-or-later
"""A packet link through an emulated Phaser, with its null and with the shifters left alone."""

import functools
from collections.abc import Callable

import numpy as np
from gnuradio import blocks

from ..._kernels import Ports
from ...blocks.digital_canceller import digital_canceller
from ...blocks.framework.gateway import DONE
from ...blocks.packets import packet_receiver, packet_transmitter
from ...blocks.phaser import phaser_source
from ...control.base import ACQUIRING
from ...link.packets import FRAME_SYMBOLS, GUARD, PULSE_SYMBOLS, PacketFormat
from ...radios.phaser.emulated import EmulatedBoard, Noise, Scene, Strong, Tone
from ...radios.phaser.emulated.waveforms import Waveform
from ...radios.phaser.loop import PATIENCE, OverloadError, Step
from ...randomness import generator
from ...simulation.flowgraph import Flowgraph, ports
from ...types import Array, Report

WORKING = 0.95  # of the frames
SNR_DB = 20  # at each antenna, over the whole sample rate
_SOURCES = {"noise": Noise(1e6), "tone": Tone()}
_STEP_DB, _MOST_DB = 5, 130
_SAMPLES_PER_SYMBOL, _CAPTURE_SAMPLES, _WINDOW = 4, 16384, 4096
_PERIOD = (FRAME_SYMBOLS + GUARD) * _SAMPLES_PER_SYMBOL
_FRAMES = 512  # more than pass in one measurement, so that each payload names its frame
_WARM_UP = 8  # captures for the digital canceller, where there is no lock to wait for
_CAPACITY = PacketFormat(1, "qpsk").capacity


@functools.cache
def _transmission() -> tuple[Array, Array]:
    """Payloads, a row to a frame, and the samples that carry them."""
    payloads = generator(0, "payloads").integers(256, size=(_FRAMES, _CAPACITY), dtype=np.uint8)
    top, sink = Flowgraph(), blocks.vector_sink_c()
    sender = packet_transmitter(1, samples_per_symbol=_SAMPLES_PER_SYMBOL)
    top.connect(blocks.vector_source_b(payloads.ravel().tolist()), sender, sink)
    top.finish()
    return payloads, np.array(sink.data(), np.complex64)


class _Packets(Waveform):
    """An unbroken transmission, of which each read takes a piece after a random gap."""

    def __init__(self) -> None:
        self._samples, self._next = _transmission()[1], 0
        self.whole: list[int] = []  # the frames whose every symbol is in the last piece

    def draw(self, count: int, rate_hz: float, rng: np.random.Generator) -> Array:
        start = self._next + int(rng.integers(_PERIOD))
        self._next, delay = start + count, PULSE_SYMBOLS * _SAMPLES_PER_SYMBOL // 2
        first = -(-(start - delay) // _PERIOD)
        last = (self._next - delay - FRAME_SYMBOLS * _SAMPLES_PER_SYMBOL) // _PERIOD
        self.whole = [frame % _FRAMES for frame in range(first, last + 1)]
        return self._samples.take(np.arange(start, self._next), mode="wrap")


class _CountingSource(phaser_source):
    """Notes the frames in `captures` captures from the first lock on, and then ends."""

    def __init__(
        self, board: EmulatedBoard, packets: _Packets, captures: int, adapt: bool, seed: int
    ) -> None:
        super().__init__(
            board.uri,
            board.sdr_uri,
            capture_samples=_CAPTURE_SAMPLES,
            adapt=adapt,
            timeout_s=30,
            seed=seed,
        )
        self._packets, self._left, self._unheeded = packets, captures, 0 if adapt else _WARM_UP
        self.due: list[int] = []

    def _complain(self, source: str, text: str) -> None:
        """The search goes on until the link fails."""

    def _fail(self, error: BaseException) -> None:
        """Unlogged, as the flowgraph raises it again, and ends with its only source."""
        self.error = error

    def _take(self, step: Step) -> None:
        super()._take(step)
        self._unheeded -= 1
        if self.due or (step.state != ACQUIRING and self._unheeded < 0):
            self._left -= 1
            self.due += self._packets.whole if self._left >= 0 else []  # one more flushes

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        is_over = self._left < 0 or (not self.due and self._loop.captures > PATIENCE)
        return DONE if is_over and self._rest is None else super()._process(inputs, outputs)


def delivered(
    seed: int, ratio_db: float, source: str, adapt: bool, captures: int = 40, cancels: bool = True
) -> float:
    """The share that arrives of the frames that lie wholly inside captures, probes included."""
    packets = _Packets()
    strong = Strong(ratio_db=ratio_db, waveform=_SOURCES[source])
    with EmulatedBoard(seed, Scene([strong], snr_db=SNR_DB, wanted=packets)) as board:
        top, sink = Flowgraph(), blocks.vector_sink_b()
        radio = _CountingSource(board, packets, captures, adapt, seed)
        receiver = packet_receiver(2, 1, samples_per_symbol=_SAMPLES_PER_SYMBOL)
        ends = ports(radio, 2)
        if cancels:
            ends = top.feed(ends, digital_canceller(2, window=_WINDOW), 2)
        top.feed(top.feed(ends, receiver, 1), sink)
        try:
            top.finish()
        except OverloadError:
            return 0.0
        finally:  # a hier block's edges to itself would keep it, and its buffers, for ever
            receiver.disconnect_all()
    received = np.array(sink.data(), np.uint8).reshape(-1, _CAPACITY)
    heard, payloads = {row.tobytes() for row in received}, _transmission()[0]
    return sum(payloads[frame].tobytes() in heard for frame in radio.due) / max(len(radio.due), 1)


def _reach(share_at: Callable[[int], float], first_db: int) -> int:
    """Goes up from `first_db` until the link fails, or down until it works. 0 if it never does."""
    ratio_db = first_db
    if share_at(ratio_db) >= WORKING:
        while ratio_db < _MOST_DB and share_at(ratio_db + _STEP_DB) >= WORKING:
            ratio_db += _STEP_DB
        return ratio_db
    return next(
        (db for db in range(first_db - _STEP_DB, 0, -_STEP_DB) if share_at(db) >= WORKING), 0
    )


def link_reach(seed: int, source: str) -> Report:
    def nulled(ratio_db: int) -> float:
        return delivered(seed, ratio_db, source, adapt=True)

    @functools.cache
    def alone(ratio_db: int) -> float:
        """At its best: across gaps, the receiver's own combining can beat the canceller."""
        share = delivered(seed, ratio_db, source, adapt=False)
        if share >= WORKING:
            return share
        return max(share, delivered(seed, ratio_db, source, adapt=False, cancels=False))

    nulled_db, alone_db = _reach(nulled, 80), _reach(alone, 50)
    silent_db = next((db for db in range(alone_db, _MOST_DB, _STEP_DB) if not alone(db)), _MOST_DB)
    return {
        "nulled_db": nulled_db,
        "left_alone_db": alone_db,
        "added_db": nulled_db - alone_db,
        "left_alone_silent_db": silent_db,
        "left_alone_share": alone(nulled_db),
    }
