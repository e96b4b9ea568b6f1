import gc
import weakref

import numpy as np
import pmt
import pytest
from gnuradio import blocks, channels, gr, nearfar
from gnuradio.nearfar import _kernels
from gnuradio.nearfar._kernels import Ports
from gnuradio.nearfar.arrays.delay import delay_taps
from gnuradio.nearfar.blocks.framework import runtime
from gnuradio.nearfar.blocks.packets import _pulse
from gnuradio.nearfar.link.modulation import MODULATIONS
from gnuradio.nearfar.link.packets import (
    AIR_TIMES,
    FRAME_SYMBOLS,
    GUARD,
    Fragment,
    PacketFormat,
    Reassembler,
)
from gnuradio.nearfar.link.synchronizer import _chance_share, synchronizer_for
from scipy import signal, stats
from support import Bench, finish, noise, through, wait_until

PERIOD = 4
FRAME = (FRAME_SYMBOLS + GUARD) * PERIOD


def impair(samples, start=30_011, offset=0.01):
    """An unknown start, a fractional delay, a carrier offset and a 20 ppm clock offset."""
    taps = delay_taps(0.37).astype(complex).tolist()
    padded = np.pad(samples, ((0, 0), (start, 100)))
    models = (channels.channel_model(0, offset / PERIOD, 1 + 20e-6, taps) for _ in samples)
    return np.vstack([through(row[None], model) for row, model in zip(padded, models, strict=True)])


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("streams", "antennas", "modulation"),
    [(1, 4, "64qam"), (2, 4, "qpsk"), (2, 4, "16qam"), (3, 6, "bpsk"), (4, 8, "qpsk")],
)
def test_a_file_crosses_intact_under_a_90_db_interferer(rng, streams, antennas, modulation, seed):
    data = rng.integers(256, size=(1, 30_000), dtype=np.uint8)
    air = impair(through(data, nearfar.packet_transmitter(streams, modulation)))
    per_sample_db = 25 - 10 * np.log10(PERIOD)
    channel = nearfar.array_channel(
        antennas, streams, [70], 90, per_sample_db, fading="static", seed=seed
    )
    receiver = nearfar.packet_receiver(antennas, streams, modulation)
    inputs = np.vstack([air, noise(rng, 1, air.shape[1])])
    np.testing.assert_array_equal(
        through(inputs, channel, nearfar.adaptive_front_end(antennas), receiver), data
    )
    assert receiver.counts()["frames_lost"] == 0


def synchronise(samples, packets, pulse, gaps=(), windows_per_call=1000):
    """The frames that the kernel finds, and the last one's carrier offset."""
    synchronizer = synchronizer_for(len(samples), packets.frame.pilots, pulse)
    for gap in gaps:
        synchronizer.expect_gap(gap)
    window, frames = 512 * (len(pulse) // 12), []
    for start in range(0, samples.shape[1], window * windows_per_call):
        part = np.ascontiguousarray(samples[:, start : start + window * windows_per_call], "c8")
        out = np.empty((len(part), -(-part.shape[1] // window) * FRAME_SYMBOLS), "c8")
        written = synchronizer.process(Ports(part), Ports(out), window)
        frames += [out[:, n : n + FRAME_SYMBOLS] for n in range(0, written, FRAME_SYMBOLS)]
    return frames, synchronizer.carrier_offset


def synchronisers_cost_db(rng, modulation, snr_db):
    """Against a receiver that has no impairment to undo and is told where each frame is."""
    packets = PacketFormat(2, modulation)
    data = rng.integers(256, size=(1, 40 * packets.capacity), dtype=np.uint8)
    pieces = data.reshape(40, -1)
    fragments = [next(packets.split(piece.tobytes(), n)) for n, piece in enumerate(pieces)]
    sent = np.hstack([packets.symbols(fragment)[:, AIR_TIMES[128:]] for fragment in fragments])
    clean, mixing = (
        through(data, nearfar.packet_transmitter(2, modulation)),
        noise(rng, 4, 2) / 2**0.5,
    )

    def received(air):
        return mixing @ air + noise(rng, 4, air.shape[1]) * (PERIOD * 10 ** (-snr_db / 10)) ** 0.5

    def error_db(frames):
        decoder = nearfar.mimo_decoder(4, 2, modulation, frame_length=FRAME_SYMBOLS, pilots=128)
        return 10 * np.log10(np.mean(np.abs(through(np.hstack(frames), decoder) - sent) ** 2))

    pulse = _pulse(PERIOD, 0.35)
    perfect = np.array([np.convolve(row, pulse) for row in received(clean)], np.complex64)
    told = [perfect[:, n * FRAME + 12 * PERIOD + AIR_TIMES * PERIOD] for n in range(40)]
    found, carrier_offset = synchronise(received(impair(clean)), packets, pulse)
    assert carrier_offset == pytest.approx(0.01, abs=1e-4)
    return error_db(found) - error_db(told)


@pytest.mark.parametrize(
    ("modulation", "snr_db", "median_db", "worst_db"),
    [("qpsk", 6, 0.05, 0.15), ("64qam", 25, 0.25, 0.5)],
)
def test_what_the_synchronisers_cost(modulation, snr_db, median_db, worst_db):
    costs = [synchronisers_cost_db(np.random.default_rng(n), modulation, snr_db) for n in range(8)]
    assert np.median(costs) < median_db and max(costs) < worst_db


@pytest.mark.parametrize("period", [2, 3, 8])
@pytest.mark.parametrize("offset", [-0.02, 0.02])
def test_one_antenna_at_any_oversampling_and_the_largest_offset(rng, period, offset):
    data = rng.integers(256, size=(1, 3000), dtype=np.uint8)
    air = through(data, nearfar.packet_transmitter(1, "16qam", period))
    air = np.convolve(air[0], delay_taps(0.5))[None]
    air = air * np.exp(2j * np.pi * offset / period * np.arange(air.shape[1])) + 0.05 * noise(
        rng, *air.shape
    )
    np.testing.assert_array_equal(
        through(air, nearfar.packet_receiver(1, 1, "16qam", period)), data
    )


def frames_under_dc(seed, antennas, streams, dc_db, offset, modulation="qpsk", snr_db=25):
    """How many of 40 arrive. DC is relative to the signal at each antenna."""
    rng = np.random.default_rng(seed)
    data = rng.integers(256, size=(1, 40 * PacketFormat(streams, modulation).capacity), dtype="u1")
    air = through(data, nearfar.packet_transmitter(streams, modulation))
    mixing = np.linalg.qr(noise(rng, antennas, streams))[0] * (antennas / streams) ** 0.5
    air = mixing @ np.pad(air, ((0, 0), (seed % 2 * rng.integers(3000), 500)))
    air *= np.exp(2j * np.pi * offset / PERIOD * np.arange(air.shape[1]))
    air += 10 ** (dc_db / 20) * np.exp(2j * np.pi * rng.random((antennas, 1)))
    air += (PERIOD * 10 ** (-snr_db / 10)) ** 0.5 * noise(rng, *air.shape)
    receiver = nearfar.packet_receiver(antennas, streams, modulation)
    through(air, receiver)
    return receiver.counts()["frames_received"]


@pytest.mark.parametrize(
    "scene",
    [
        (1, 2, 2, 0, 0),
        (2, 2, 2, 40, 0.02),
        (0, 1, 1, 40, -0.003),
        (3, 4, 4, 20, 0.0005),
        (4, 2, 2, 10, 0, "64qam", 32),
    ],
    ids=str,
)
def test_dc_costs_no_frame(scene):
    assert frames_under_dc(*scene) == 40


def test_detection_thresholds_have_their_false_alarm_rate():
    for terms, out_of in ((1, 128), (4, 64), (32, 256), (16, 512), (512, 2048)):
        tail = stats.binom.cdf(terms - 1, out_of - 1, _chance_share(terms, out_of))
        assert tail == pytest.approx(1e-7, rel=1e-3)


def test_noise_and_tones_give_no_frames(rng):
    receiver = nearfar.packet_receiver()
    tone = 30 * noise(rng, 4, 1) * np.exp(0.01j * np.arange(400_000))
    through(noise(rng, 4, 400_000) + tone, receiver)
    assert set(receiver.counts().values()) == {0}


def test_lost_frames_are_counted(rng):
    data = rng.integers(256, size=(10, 472), dtype=np.uint8)
    air = through(data.reshape(1, -1), nearfar.packet_transmitter())
    air[:, 3 * FRAME : 5 * FRAME] = 0
    air[:, 7 * FRAME + 1000 : 7 * FRAME + 1200] *= -1
    receiver = nearfar.packet_receiver(2)
    bench = Bench(air + 0.02 * noise(rng, *air.shape), receiver)
    messages = bench.listen(receiver, "status")
    np.testing.assert_array_equal(bench.run()[0], np.delete(data, [3, 4, 7], axis=0).ravel())
    expected = {"frames_received": 7, "frames_lost": 3, "checksum_failures": 1}
    assert receiver.counts() == messages()[-1] == expected


@pytest.mark.parametrize(
    ("heard", "lost"),
    [
        ([0, 1, 4], 2),
        ([0, 5000], 4999),
        ([2, 3], 2),  # missed while locking
        ([40, 41], 40),
        ([65_535, 0, 1], 65_535),
        ([65_500, 300], 65_500 + 335),
        ([0, 0, 0], 0),  # restarts after one frame
        ([0, 1, 2, 1], 1),
        ([0, 1, 1, 2], 0),
        ([5000, 5001, 5000, 5001], 5000),  # a recording on a loop
        ([0, None, None, 3], 2),
        ([0, 1, None, None, 0], 2),
        ([None, 700, None], 701),
        *(
            ([*range(last), missed], missed)
            for last in (9, 999, 32_768, 64_000)
            for missed in (0, 1, 5)
        ),
    ],
)
def test_the_rule_for_lost_frames(heard, lost):
    """`heard` holds sequence numbers, and None for a failed checksum."""
    reassembler = Reassembler()
    for sequence in heard:
        reassembler.add(None if sequence is None else Fragment(sequence, b"", True, True))
    assert reassembler.lost == lost


def test_a_restart_and_a_duplicate_on_the_air(rng):
    data = rng.integers(256, size=(9, 472), dtype=np.uint8)
    frames = np.split(through(data.reshape(1, -1), nearfar.packet_transmitter()), 9, axis=1)
    air = np.hstack([frames[n] for n in (*range(9), 1, 2, 2, 3)])
    receiver = nearfar.packet_receiver(2)
    delivered = through(air + 0.02 * noise(rng, *air.shape), receiver)
    np.testing.assert_array_equal(delivered[0], data[[*range(9), 1, 2, 3]].ravel())
    assert receiver.counts() == {"frames_received": 12, "frames_lost": 1, "checksum_failures": 0}


def test_a_pdu_survives_a_duplicate_but_is_never_joined_across_a_restart():
    first, middle, last = PacketFormat(2, "qpsk").split(bytes(range(250)) * 5, 0)
    for fragments, pdu in [
        ((first, middle, middle, last), bytes(range(250)) * 5),
        ((first, middle, middle._replace(payload=b"new"), last), None),
    ]:
        reassembler = Reassembler()
        assert [reassembler.add(fragment) for fragment in fragments] == [None, None, None, pdu]


def test_pdus_keep_their_boundaries(rng):
    pdus = [rng.integers(256, size=size).tolist() for size in (1, 472, 473, 5000, 10)]
    transmitter = nearfar.packet_transmitter(data="pdus")
    receiver = nearfar.packet_receiver(2, data="pdus")
    bench = Bench([], transmitter, receiver)
    send = bench.sender(transmitter, "pdus")
    messages = bench.listen(receiver, "pdus")
    bench.top.start()
    for pdu in pdus:
        send(pmt.cons(pmt.make_dict(), pmt.init_u8vector(len(pdu), pdu)))
    try:
        wait_until(lambda: len(messages()) == len(pdus), 10)
    finally:
        bench.top.stop()
        finish(bench.top)
    assert [payload.tolist() for _, payload in messages()] == pdus


def shaped_frames(rng, packets, pulse, count):
    fragments = packets.split(rng.bytes(count * packets.capacity), 0)
    symbols = np.hstack([packets.symbols(fragment) for fragment in fragments])
    return signal.upfirdn(pulse, symbols, len(pulse) // 12)


@pytest.mark.parametrize(
    ("antennas", "streams", "period"), [(1, 1, 2), (3, 3, 5), (4, 2, 4), (2, 1, 32), (32, 4, 3)]
)
def test_the_kernel_gives_the_matched_filters_symbols(rng, simd_path, antennas, streams, period):
    """Against NumPy, which is told that there is no delay, carrier offset or DC."""
    packets, pulse = PacketFormat(streams, "16qam"), _pulse(period, 0.35)
    mixing = np.linalg.qr(noise(rng, antennas, streams))[0]
    clean = np.pad(mixing @ shaped_frames(rng, packets, pulse, 1), ((0, 0), (1234, 200)))
    expected = np.array([np.convolve(row, pulse) for row in clean])
    expected = expected[:, 1234 + (12 + AIR_TIMES) * period]
    length = clean.shape[1]
    air = np.fft.ifft(np.fft.fft(clean) * np.exp(-2j * np.pi * 0.3 * np.fft.fftfreq(length)))
    air = air * np.exp(-2j * np.pi * 0.004 / period * np.arange(length))
    air += 3 * noise(rng, antennas, 1) + 3e-3 * noise(rng, *air.shape)
    (frame,), carrier_offset = synchronise(air, packets, pulse)
    assert carrier_offset == pytest.approx(-0.004, abs=1e-5)
    frame = frame * np.exp(1j * np.angle(np.vdot(frame, expected)))
    assert np.linalg.norm(frame - expected) < 0.04 * np.linalg.norm(expected)


def test_gaps_bad_samples_and_dead_or_repeated_channels_however_the_stream_is_cut(rng):
    packets, pulse = PacketFormat(1, "qpsk"), _pulse(PERIOD, 0.35)
    air = shaped_frames(rng, packets, pulse, 8)
    air = np.delete(air + 0.02 * noise(rng, *air.shape), slice(2 * FRAME + 900, 3 * FRAME), axis=1)
    air[0, [9000, 14_000, 20_000]] = np.nan, np.inf, 1e35
    air = np.vstack([np.zeros_like(air), air, np.full_like(air, np.nan), air])
    whole, _ = synchronise(air, packets, pulse, [2 * FRAME + 900])
    assert len(whole) == 8 and np.isfinite(whole).all()
    assert len(synchronise(air, packets, pulse)[0]) == 7
    for windows in (1, 3):
        cut, _ = synchronise(air, packets, pulse, [2 * FRAME + 900], windows)
        np.testing.assert_array_equal(cut, whole)


@pytest.mark.parametrize("streams", [1, 3, 4])
@pytest.mark.parametrize("name", MODULATIONS)
def test_the_kernel_decides_as_numpy_does(rng, name, streams):
    modulation, symbols = MODULATIONS[name], noise(rng, streams, 200).astype("c8")
    symbols[0, :4] = np.nan, np.inf, -np.inf, 1e30j
    bits = modulation.to_bits(modulation.decide(symbols)).swapaxes(0, 1)
    decided = _kernels.decide_bytes(Ports(symbols), *modulation.points)
    np.testing.assert_array_equal(decided, np.packbits(bits))


def release_blocks():
    for _ in range(3):
        gc.collect()
        runtime.release_unconnected(0)


def test_a_finished_flowgraph_frees_the_blocks_behind_message_ports():
    """They hold its buffers, which are shared-memory segments."""
    chain = nearfar.packet_transmitter(data="pdus"), nearfar.packet_receiver(2)
    inner = [weakref.ref(block) for outer in chain for block in outer._inner_blocks]
    bench = Bench([], *chain)
    bench.listen(chain[1], "status")
    bench.top.start()
    bench.top.stop()
    finish(bench.top)
    del bench, chain

    def are_freed():
        release_blocks()
        return not any(block() for block in inner)

    wait_until(are_freed, 5)


def test_a_receiver_that_only_its_flowgraph_holds_still_gives_messages():
    top, store, receiver = gr.top_block(), blocks.message_debug(), nearfar.packet_receiver(2)
    top.connect(blocks.vector_source_b([7] * 472 * 3), transmitter := nearfar.packet_transmitter())
    for port in range(2):
        top.connect((transmitter, port), (receiver, port))
    top.connect(receiver, blocks.null_sink(1))
    top.msg_connect(receiver, "status", store, "store")
    del receiver, transmitter
    release_blocks()
    top.start()
    finish(top)
    assert store.num_messages() == 3
