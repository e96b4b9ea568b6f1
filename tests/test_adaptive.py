from functools import cache

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.control.steering import Steering
from gnuradio.nearfar.hardware.network import Network
from gnuradio.nearfar.simulation.run import Simulation
from gnuradio.nearfar.simulation.scenario import Scenario
from support import Bench, noise, power_db, steering

ERRORS = {"antenna_error": (1, 10), "shifter_error": (0.3, 2)}
TWO = {"interferers": (70, 115)}
EIGHT = {"antennas": 8, "snr_db": 4}
WINDOW = 1024


def simulate(**settings):
    return Simulation(Scenario(**settings)).run()


@cache
def baseline(**scene):
    return simulate(receiver="paper", **scene)["ser"]


@pytest.mark.parametrize("seed", [0, 1])
@pytest.mark.parametrize(
    ("scene", "trouble", "allowed"),
    [
        ({}, {"ratio_db": 20}, 1.1),
        ({}, {"ratio_db": 90}, 1.1),
        ({}, {"ratio_db": 110}, 1.1),
        (TWO, {"ratio_db": 90}, 1.1),
        (TWO, {"ratio_db": 110}, 1.1),
        (TWO, {"ratio_db": (90, 50)}, 1.1),
        ({"interferers": (70, 76)}, {}, 1.1),
        ({}, ERRORS, 1.15),
        ({**TWO, **EIGHT}, ERRORS, 1.15),
        ({}, {"phase_bits": 6, "ratio_db": 45}, 1.3),
        (EIGHT, {"phase_bits": 6, "ratio_db": 60, **ERRORS}, 1.3),
        ({}, {"drift_deg_per_s": 5, "ratio_db": 70}, 1.3),
        (TWO, {"drift_deg_per_s": (5, -5), "ratio_db": 70}, 1.3),
        (
            {"antennas": 5, "geometry": "circular"},
            {"drift_deg_per_s": 25, "ratio_db": 70, **ERRORS},
            1.3,
        ),
        ({"antennas": 2, "streams": 1}, {}, 1.1),
    ],
    ids=str,
)
def test_it_matches_the_receiver_that_knows_everything(scene, trouble, allowed, seed):
    result = simulate(**scene, **trouble, seed=seed)
    assert result["settled"] and result["acquisition_frames"] <= 20
    assert result["count"] == len(scene.get("interferers", [70]))
    assert result["ser"] <= allowed * baseline(**scene, seed=seed)


def test_rows_that_follow_two_sources_stay_well_conditioned():
    def sources(step):
        return steering(6, [50 + 0.02 * step, 115 - 0.012 * step]) / 6**0.5

    network = Steering.designed(Network(6), sources(0), 4, seed=0)
    assert max(np.linalg.cond(network.point(sources(step))) for step in range(600)) < 2.2


def test_two_sources_are_held_over_a_long_way():
    moving = {"drift_deg_per_s": 10, "sample_rate_hz": 2e5, "ratio_db": 55, "frames": 1000}
    result = simulate(interferers=(30, 100), **EIGHT, **moving, **ERRORS)
    assert result["angles_deg"] == pytest.approx([81.2, 151.2], abs=3)
    assert result["ser"] < 1.5 * baseline(**TWO, **EIGHT, seed=0)


@pytest.mark.parametrize(
    "scene",
    [{}, {"streams": 1}, {"snr_db": 35}, {"snr_db": 22, "fading": "static"}, {"count": 1}],
    ids=str,
)
def test_the_wanted_signal_alone_is_not_nulled(scene):
    result = simulate(interferers=(), frames=300, **scene)
    assert (result["state"], result["count"], result["reacquisitions"]) == ("clear", 0, 0)
    plain = simulate(interferers=(), frames=300, **{**scene, "count": None}, receiver="digital")
    assert result["ser"] == pytest.approx(plain["ser"], rel=0.05)


@pytest.mark.parametrize("seed", range(60))
def test_hopeless_scenes_are_survived(seed):
    rng = np.random.default_rng(seed)
    antennas = int(rng.choice([2, 3, 4, 5, 6, 8, 12]))
    count = int(rng.integers(1, antennas))
    choices = {
        "snr_db": [-10, 10, 200],
        "adc_bits": [1, 2, 6, 24],
        "phase_bits": [None, None, 1, 6, 16],
        "count": [None, count],
        "drift_deg_per_s": [0, 5, 5000],
        "antenna_error": [(0, 0), (20, 90)],
        "shifter_error": [(0, 0), (6, 60)],
        "swipt_modulation": ["bpsk", "tone", "gaussian"],
    }
    result = simulate(
        antennas=antennas,
        interferers=tuple(rng.uniform(0, 180, count)),
        ratio_db=tuple(rng.uniform(0, 150, count)),
        frames=16,
        seed=seed,
        **{name: options[rng.integers(len(options))] for name, options in choices.items()},
    )
    assert np.isfinite([result["null_depth_db"], result["range_lost_db"]]).all()
    assert result["frames"] + result["acquisition_frames"] * result["settled"] == 16


@pytest.mark.parametrize("seed", range(12))
def test_even_hopeless_hardware_passes_on_what_it_is_told_to(seed):
    """Whatever the loop decides, the outputs are its tagged weights times the antennas."""
    rng = np.random.default_rng(seed)
    antennas = int(rng.integers(2, 7))
    sources = noise(rng, antennas, antennas - 1) * 10 ** rng.uniform(0, 5, antennas - 1)
    samples = sources @ noise(rng, antennas - 1, 20 * WINDOW) + noise(rng, antennas, 20 * WINDOW)
    block = nearfar.adaptive_front_end(antennas, adc_bits=16, phase_bits=int(rng.integers(1, 5)))
    bench = Bench(samples, block)
    outputs, expected = bench.run(), samples.copy()
    for start, matrix in bench.tags("nearfar_weights"):
        expected[:, start:] = np.array(matrix) @ samples[:, start:]
    assert power_db(outputs - expected) < power_db(expected) - 30


def episodes(rng, *parts):
    """Each part is (windows, angles), over fading IT streams and noise."""
    pieces = []
    for windows, angles in parts:
        for _ in range(windows):
            weak = noise(rng, 4, 2) @ noise(rng, 2, WINDOW) / 2**0.5 + 0.3 * noise(rng, 4, WINDOW)
            pieces.append(weak + 1e4 * steering(4, angles) @ noise(rng, len(angles), WINDOW))
    return np.hstack(pieces).astype(np.complex64)


def test_it_reacquires_when_sources_appear_jump_and_vanish(rng):
    story = [[], [70], [120], [120, 50], [50], [], [95]]
    block = nearfar.adaptive_front_end(4)
    bench = Bench(episodes(rng, *((150, angles) for angles in story)), block)
    messages = bench.listen(block, "status")
    outputs = bench.run()
    for index, angles in enumerate(story):
        span = range((150 * index + 20) * WINDOW, 150 * (index + 1) * WINDOW)
        assert power_db(outputs[: 4 - len(angles), span]) < 7.5
        status = [message for message in messages() if message["start_sample"] < span.stop][-1]
        assert (status["state"], status["count"]) == ("locked" if angles else "clear", len(angles))
        assert status["angles_deg"] == pytest.approx(sorted(angles), abs=0.1)
        assert status["null_depth_db"] > 90 or not angles
    changes = bench.tags("nearfar_weights") + bench.tags("nearfar_state")
    assert changes and all(offset % WINDOW == 0 for offset, _ in changes)


@pytest.mark.parametrize("fault", ["nan", "inf", "zeros", "dead", "saturated", "spike"])
def test_it_recovers_when_good_samples_return(rng, fault):
    samples = episodes(rng, (110, [70]))
    bad = samples[:, 40 * WINDOW + 100 : 60 * WINDOW + 300]
    if fault in ("nan", "inf", "zeros"):
        bad[:] = {"nan": np.nan, "inf": np.inf, "zeros": 0}[fault]
    elif fault == "spike":
        bad[1, 5000] = 1e35
    else:
        bad[2] = 0 if fault == "dead" else np.clip(bad[2].real, -100, 100)
    block = nearfar.adaptive_front_end(4)
    outputs = Bench(samples, block).run()
    assert np.isfinite(outputs).all() and block.error is None
    assert power_db(outputs[:3, 90 * WINDOW :]) < 7.5
    assert (block.status()["state"], block.status()["count"]) == ("locked", 1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("options", "antennas", "limit"),
    [
        ({}, [0, 3], 0),
        ({}, [0, 1, 2], 0),
        ({}, [1], 5000),
        ({"hold_samples": 10**6}, [2], 0),
        ({"hold_samples": 10**6, "weighting": "paired"}, [0], 3000),
    ],
    ids=str,
)
def test_a_faulty_antenna_is_not_remembered_as_a_source(seed, options, antennas, limit):
    rng = np.random.default_rng(seed)
    samples = episodes(rng, (120, [rng.uniform(30, 150)]))
    span = slice(40 * WINDOW + 100, 60 * WINDOW + 300)
    for antenna in antennas:
        samples[antenna, span] = (
            samples[antenna, span].view(np.float32).clip(-limit, limit).view("F")
        )
    outputs = Bench(samples, nearfar.adaptive_front_end(4, **options)).run()
    assert power_db(outputs[:3, 90 * WINDOW :]) < 7.5


@pytest.mark.parametrize("seed", range(4, 10))
def test_two_sources_are_nulled_again_after_a_dropout(seed):
    samples = episodes(np.random.default_rng(seed), (110, [50, 115]))
    samples[1, 40 * WINDOW + 77 : 60 * WINDOW + 77] = 0
    outputs = Bench(samples, nearfar.adaptive_front_end(4)).run()
    assert power_db(outputs[:2, 90 * WINDOW :]) < 10


def test_a_fault_that_recurs_is_no_keyed_source(rng):
    samples = episodes(rng, (170, [70]))
    for first in (30, 100):
        samples[:2, first * WINDOW + 77 : (first + 20) * WINDOW] = 0
    outputs = Bench(samples, nearfar.adaptive_front_end(4)).run()
    assert power_db(outputs[:3, 150 * WINDOW :]) < 7.5


def test_a_source_that_has_come_back_keeps_its_null_through_long_silences(rng):
    samples = episodes(rng, *[(20, [70]), (130, [])] * 2, (2, [70]))
    rows = Bench(samples, nearfar.adaptive_front_end(4)).run()[:3].reshape(3, -1, WINDOW)
    assert power_db(rows[:, 150]) > 70 and power_db(rows[:, 300]) < 10


def test_outputs_have_passed_the_adc_and_codes_are_the_weights(rng):
    block = nearfar.adaptive_front_end(4, adc_bits=4, phase_bits=8, combiner_outputs=False)
    outputs = Bench(episodes(rng, (30, [70])), block).run()
    assert max(len(np.unique(window.real)) for window in outputs.reshape(-1, WINDOW)) <= 16
    assert not outputs[3, 10 * WINDOW :].any()
    status = block.status()
    np.testing.assert_allclose(np.exp(2j * np.pi * status["codes"] / 256), status["matrix"])


def test_frames_before_the_controller_locks_count_as_acquisition():
    senders = (nearfar.it_transmitter(frames=400), nearfar.swipt_transmitter(frames=400))
    network, converter = nearfar.analog_canceller(np.fft.fft(np.eye(4))), nearfar.adc(4, 6)
    controller, errors = nearfar.null_controller(), nearfar.error_rate_sink()
    chain = (nearfar.array_channel(), network, converter, nearfar.mimo_decoder(4), errors)
    bench = Bench(np.vstack([Bench([], sender).run() for sender in senders]), *chain)
    for port in range(4):
        bench.top.connect((converter, port), (controller, port))
    bench.top.msg_connect(controller, "weights", network, "weights")
    bench.run()
    assert errors.report()["acquisition_frames"] > 64 and errors.report()["ser"] < 0.05


def test_the_message_driven_loop_locks_and_repeats_exactly(rng):
    samples, runs = episodes(rng, (700, [70])), []
    for max_items in (None, 777):
        network = nearfar.analog_canceller(np.fft.fft(np.eye(4)), shifter_error=(0.3, 2))
        converter, controller = nearfar.adc(4, 6), nearfar.null_controller(4)
        bench = Bench(samples, network, converter)
        for port in range(4):
            bench.top.connect((converter, port), (controller, port))
        bench.top.msg_connect(controller, "weights", network, "weights")
        sent = bench.listen(controller, "weights")
        runs.append(bench.run(max_items))
        applied = [offset for offset, _ in bench.tags("nearfar_weights")]
        assert applied == [message["start_sample"] for message in sent()][: len(applied)]
        assert controller.status()["state"] == "locked"
    assert power_db(runs[0][:3, -100 * WINDOW :]) < 7.5
    np.testing.assert_array_equal(*runs)
