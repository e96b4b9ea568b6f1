import numpy as np
import pmt
import pytest
from gnuradio import channels, nearfar
from gnuradio.nearfar.arrays.delay import delay_taps
from gnuradio.nearfar.blocks.packets import _pulse
from gnuradio.nearfar.link.packets import AIR_TIMES, FRAME_SYMBOLS, GUARD, PacketFormat
from gnuradio.nearfar.link.synchronizer import Synchronizer, _chance_share
from scipy import stats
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


@pytest.mark.parametrize(("modulation", "snr_db"), [("qpsk", 6), ("64qam", 25)])
def test_the_synchronisers_cost_under_one_decibel(rng, modulation, snr_db):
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

    def matched(air):
        received = (
            mixing @ air + noise(rng, 4, air.shape[1]) * (PERIOD * 10 ** (-snr_db / 10)) ** 0.5
        )
        return np.array([np.convolve(row, _pulse(PERIOD, 0.35)) for row in received], np.complex64)

    def error_db(frames):
        decoder = nearfar.mimo_decoder(4, 2, modulation, frame_length=FRAME_SYMBOLS, pilots=128)
        return 10 * np.log10(np.mean(np.abs(through(np.hstack(frames), decoder) - sent) ** 2))

    perfect = matched(clean)
    told = [perfect[:, n * FRAME + 12 * PERIOD + AIR_TIMES * PERIOD] for n in range(40)]
    synchronizer = Synchronizer(4, packets.frame.pilots, PERIOD)
    synchronizer.feed(matched(impair(clean)))
    found = [synchronizer.next_frame() for _ in range(40)]
    print(f"loss {error_db(found) - error_db(told):.2f} dB")
    assert error_db(found) - error_db(told) < 1
    assert synchronizer.carrier_offset == pytest.approx(0.01, abs=1e-4)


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
