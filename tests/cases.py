"""One working instance of every stream block, for the tests that run over all of them."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np
from gnuradio import nearfar
from support import Bench, noise, through

LENGTH = 20 * 1024 + 517  # the last window is partial
MATRIX = nearfar.cancellation_matrix(4, [np.pi * np.cos(np.radians(70))])


@cache
def sent():
    senders = (nearfar.it_transmitter(2, frames=21), nearfar.swipt_transmitter(1, frames=21))
    return np.vstack([Bench([], sender).run() for sender in senders])[:, :LENGTH]


@cache
def antennas():
    return through(sent(), nearfar.array_channel(ratio_db=40))


def rows():
    return MATRIX @ antennas()


def random_bytes(high, count):
    return np.random.default_rng(0).integers(high, size=(1, count), dtype=np.uint8)


@cache
def packets():
    air = through(random_bytes(256, 2000), nearfar.packet_transmitter())
    rng = np.random.default_rng(0)
    return noise(rng, 4, 2) @ air + 0.01 * noise(rng, 4, air.shape[1])


class Case(NamedTuple):
    make: Callable
    inputs: Callable
    length: int  # of each output
    tag_at: int | None = None  # where a tag on input sample 5000 comes out
    setters: tuple = ()  # name, a good value, a bad value
    ports: tuple = ()


CASES = {
    "it_transmitter": Case(
        lambda: nearfar.it_transmitter(data="bits"),
        lambda: random_bytes(2, 20_001),
        5 * 1024 + 64 + 201,
        1024 + 64 + 290,
    ),
    "array_channel": Case(
        lambda: nearfar.array_channel(drift_deg_per_s=3, carrier_hz=1e9),
        sent,
        LENGTH,
        5000,
        (
            ("angles_deg", [70], [1, 2]),
            ("ratio_db", 90, "loud"),
            ("snr_db", 10, np.nan),
            ("drift_deg_per_s", 3, [1, 2]),
        ),
    ),
    "analog_canceller": Case(
        lambda: nearfar.analog_canceller(MATRIX),
        antennas,
        LENGTH,
        5000,
        (
            ("matrix", MATRIX, MATRIX.T),
            ("matrix", MATRIX, MATRIX * np.nan),
            ("phase_bits", None, 0),
            ("adc_bits", None, 6),
        ),
        ("weights",),
    ),
    "analog_canceller, noisy": Case(
        lambda: nearfar.analog_canceller(MATRIX, phase_noise_deg=1), antennas, LENGTH, 5000
    ),
    "analog_canceller, with ADC": Case(
        lambda: nearfar.analog_canceller(MATRIX, phase_noise_deg=1, adc_bits=6, agc_window=1000),
        antennas,
        LENGTH,
        5000,
        (("adc_bits", 6, 25),),
    ),
    "adc": Case(
        lambda: nearfar.adc(4, 6, dither=True),
        antennas,
        LENGTH,
        5000,
        (("bits", 6, 0), ("full_scale", None, -1), ("backoff_db", 12, None)),
    ),
    "adc, fixed": Case(lambda: nearfar.adc(4, 6, 200, dither=True), antennas, LENGTH, 5000),
    "adc, long window": Case(lambda: nearfar.adc(4, 6, agc_window=15_000), antennas, LENGTH, 5000),
    "mimo_decoder": Case(
        nearfar.mimo_decoder, rows, 20 * 960 + 453, 4 * 960 + 840, (("detector", "mmse", "guess"),)
    ),
    "mimo_decoder, soft": Case(
        lambda: nearfar.mimo_decoder(detector="ml", output="soft_bits"),
        rows,
        4 * (20 * 960 + 453),
        4 * (4 * 960 + 840),
    ),
    "swipt_decoder": Case(
        lambda: nearfar.swipt_decoder(detector="sic"),
        lambda: antennas()[:1],
        20 * 960 + 453,
        4 * 960 + 840,
        (("detector", "sic", 3),),
    ),
    "error_rate_sink": Case(nearfar.error_rate_sink, lambda: sent()[:2], 22, 5),
    "aoa_estimator": Case(
        nearfar.aoa_estimator,
        antennas,
        6 * 181,
        1,
        (("count", 1, 4), ("method", "auto", "psychic")),
    ),
    "power_splitter": Case(
        nearfar.power_splitter, antennas, LENGTH, 5000, (("harvest_fraction", 0.5, 2),)
    ),
    "energy_harvester": Case(
        nearfar.energy_harvester, antennas, 21, 4, (("efficiency", 0.5, -1), ("saturation", 1, 0))
    ),
    "adaptive_front_end": Case(
        nearfar.adaptive_front_end,
        antennas,
        LENGTH,
        5000,
        (
            ("count", None, 4),
            ("adc_bits", 6, 6.5),
            ("threshold_db", 10, -1),
            ("phase_bits", None, 99),
        ),
    ),
    "adaptive_front_end, late": Case(
        lambda: nearfar.adaptive_front_end(latency_samples=3000, mute_until_locked=True),
        antennas,
        LENGTH,
        5000,
        (("hold_samples", 10**6, -1),),
    ),
    "digital_canceller": Case(
        lambda: nearfar.digital_canceller(4),
        antennas,
        LENGTH,
        5000,
        (
            ("count", None, 4),
            ("hold_samples", None, "long"),
            ("ceiling_db", None, -3),
            ("keep_hz", None, (1, 2)),
            ("sample_rate_hz", None, 0),
            ("references", (), [4]),
        ),
    ),
    "digital_canceller, combining": Case(
        lambda: nearfar.digital_canceller(4, 1, 10_000, combine=True), antennas, LENGTH, 5000
    ),
    "null_controller": Case(
        lambda: nearfar.null_controller(latency_samples=0),
        antennas,
        0,
        None,
        (("count", None, 0), ("threshold_db", 10, "x"), ("phase_bits", None, -1)),
    ),
    "calibration_meter": Case(
        lambda: nearfar.calibration_meter(samples=4096),
        antennas,
        0,
        None,
        (("angle_deg", None, 500),),
    ),
    "calibration_corrector": Case(
        nearfar.calibration_corrector,
        antennas,
        LENGTH,
        5000,
        (("path", None, "no such file"),),
        ("calibration",),
    ),
    "packet_transmitter": Case(
        nearfar.packet_transmitter, lambda: random_bytes(256, 6000), 13 * 4480, 10 * 4480
    ),
    "packet_receiver": Case(
        nearfar.packet_receiver, packets, 2000, None, (("detector", "mmse", None),)
    ),
}
