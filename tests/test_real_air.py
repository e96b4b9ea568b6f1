# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop under bursts, turns, wandering and latency, with both of the blocks that drive it."""

import numpy as np
import pmt
import pytest
from air import (
    WINDOW,
    echoing,
    faded,
    front_end,
    keyed,
    moving,
    separate_network,
    times_the_reference,
)
from gnuradio import nearfar
from support import Bench, noise, power_db, steering, through

ERRORS = {"shifter_error": (0.3, 2)}
LATE = {"latency_samples": 32_768, "skip": 400}
SCENES = {
    "bursts": (keyed(15_000, 4000), 90, ERRORS),
    "bursts shorter than a window": (keyed(5000, 150), 90, ERRORS),
    "two take turns": (keyed(20_000, 9000, 2), 90, {"antennas": 6, **ERRORS}),
    "three take turns": (keyed(15_000, 5000, 3), 90, {"antennas": 8}),
    "a moving reflector": (echoing([0], -30, 6), 90, {"antennas": 6}),
    "motion": (moving(5), 70, ERRORS),
}


@pytest.mark.parametrize("name", SCENES)
@pytest.mark.parametrize(
    ("driver", "seeds"),
    [({}, (0, 1, 2)), (LATE, (3,)), ({**LATE, "rig": separate_network}, (4,))],
    ids=["front end", "late front end", "null_controller"],
)
def test_the_link_is_as_good_as_with_no_interferer(name, driver, seeds):
    field, ratio_db, options = SCENES[name]
    for seed in seeds:
        assert times_the_reference(field, ratio_db, seed, **{**options, **driver}) < 1.4


def test_a_wandering_signature_is_held_through_hidden_errors():
    assert times_the_reference(echoing([0], -30, 6), 90, 0, antennas=6, **ERRORS) < 1.3


def burst_scene(rng, frames, *bursts):
    """Each burst is (angle, first sample, length), 90 dB over a fading signal."""
    samples = faded(rng, 4, frames)
    for angle, first, length in bursts:
        samples[:, first : first + length] += 3e4 * steering(4, angle) * noise(rng, length)
    return samples


@pytest.mark.parametrize("seed", range(4))
def test_a_short_burst_teaches_the_next_ones_their_null(seed):
    starts = [WINDOW * frame + 100 for frame in (10, 30, 50, 150)]
    samples = burst_scene(np.random.default_rng(seed), 160, *((70, at, 600) for at in starts))
    rows = front_end(samples)[1].run()[:3]
    levels = [power_db(rows[:, at : at + 600]) for at in starts]
    assert levels[0] > 85 and levels[1] < 50 and max(levels[2:]) < 12


@pytest.mark.parametrize("hold", [20, 100])
@pytest.mark.parametrize("rig", [front_end, separate_network])
def test_a_dimension_comes_back_after_the_hold_time(rng, hold, rig):
    samples = burst_scene(rng, 340, (70, 0, 160 * WINDOW))
    block, bench = rig(samples, hold_samples=hold * WINDOW)
    messages = bench.listen(block, "status")
    bench.run()
    cleared = next(m for m in messages() if m["state"] == "clear" and m["start_sample"] > 1e5)
    latency = 32 * (rig is separate_network)
    assert hold <= cleared["start_sample"] / WINDOW - latency - 160 + 1 <= 1.3 * hold + 3
    assert block.status()["count"] == 0


def test_one_of_two_is_given_back_and_a_click_is_not_held(rng):
    bursts = (50, 0, 300 * WINDOW), (120, 20 * WINDOW, 20 * WINDOW), (100, 200 * WINDOW, 30)
    block, bench = front_end(burst_scene(rng, 300, *bursts), hold_samples=100 * WINDOW)
    messages = bench.listen(block, "status")
    bench.run()
    counts = {m["start_sample"] // WINDOW: m["count"] for m in messages()}
    expected = {130: 2, 190: 1, 215: 2, 299: 1}
    assert {at: counts[max(n for n in counts if n <= at)] for at in expected} == expected
    assert block.status()["angles_deg"] == pytest.approx([50], abs=0.1)


def test_a_silent_source_does_not_spoil_the_null_on_one_that_is_on(rng):
    """Coarse shifters on four antennas cannot null two sources well."""
    samples = burst_scene(rng, 200, (50, 0, 40 * WINDOW), (110, 40 * WINDOW, 160 * WINDOW))
    block, bench = front_end(samples, phase_bits=8)
    assert power_db(bench.run()[:3, -20 * WINDOW :]) < 50 and block.status()["count"] == 1


@pytest.mark.parametrize("seed", range(12))
@pytest.mark.parametrize("hardware", [{}, {"phase_bits": 12}, {"phase_bits": 6}], ids=str)
def test_a_steady_wanted_signal_is_no_second_interferer(seed, hardware):
    rng, times = np.random.default_rng(seed), np.arange(120 * WINDOW)
    weak = noise(rng, 4, 1) * noise(rng, len(times)) + 0.1 * noise(rng, 4, len(times))
    block, bench = front_end(weak + 3000 * moving(5)(rng, 4, times)[0], **hardware)
    bench.run()
    assert (block.status()["count"], block.status()["reacquisitions"]) == (1, 0)


def test_commands_act_as_late_as_was_said(rng):
    samples = burst_scene(rng, 40, (70, 0, 40 * WINDOW))
    firsts = []
    for latency in (0, 9000):
        bench = front_end(samples, latency_samples=latency)[1]
        outputs = bench.run()
        firsts.append(bench.tags("nearfar_weights")[0][0])
        assert power_db(outputs[:3, firsts[-1] - WINDOW : firsts[-1]]) > 85
        assert power_db(outputs[:3, firsts[-1] : firsts[-1] + WINDOW]) < 50
    assert firsts[1] - firsts[0] == 9 * WINDOW


@pytest.mark.parametrize("latency", [0, 8192])
def test_muting_hides_every_window_that_lets_the_interferer_through(rng, latency):
    bursts = (70, 0, 150 * WINDOW), (130, 80 * WINDOW + 500, 69 * WINDOW)
    samples, options = burst_scene(rng, 150, *bursts), {"latency_samples": latency}
    plain, muted = (
        front_end(samples, mute_until_locked=mutes, **options)[1].run().reshape(4, 150, WINDOW)
        for mutes in (False, True)
    )
    passed = muted.any(axis=(0, 2))
    np.testing.assert_array_equal(muted[:, passed], plain[:, passed])
    assert np.mean(np.abs(muted[:2]) ** 2, axis=(0, 2)).max() < 40
    assert not passed[[0, 80]].any() and passed[50:80].all() and passed[130:].all()


def test_a_source_that_jumps_by_a_degree_loses_the_lock_until_it_is_nulled(rng):
    bursts = (70, 0, 40 * WINDOW), (71, 40 * WINDOW, 80 * WINDOW)
    options = {"mute_until_locked": True, "latency_samples": 8192}
    rows = front_end(burst_scene(rng, 120, *bursts), **options)[1].run()[:3, 40 * WINDOW :]
    powers = np.mean(abs(rows.reshape(3, -1, WINDOW)) ** 2, axis=(0, 2))
    assert powers.max() < 1e3 and powers[0] == 0 and powers[-1] > 0


def test_a_clear_scene_is_not_muted(rng):
    assert front_end(faded(rng, 4, 10), mute_until_locked=True)[1].run().all()


@pytest.mark.parametrize("rig", [front_end, separate_network])
def test_late_control_of_a_keyed_mover_does_not_depend_on_the_cuts(rng, rig):
    times = np.arange(200 * WINDOW)
    strong = moving(5)(rng, 4, times)[0] * (times % 7000 < 5000)
    samples = faded(rng, 4, 200) + 3000 * strong
    runs = [rig(samples, latency_samples=32_768)[1].run(items) for items in (None, 777)]
    np.testing.assert_array_equal(*runs)


def test_the_canceller_follows_a_ramp_in_a_message():
    rates, block = np.array([[1e-4, -2e-4]]), nearfar.analog_canceller([[1, 1]])
    fields = {"matrix": [[1, 1j]], "turn_rates": rates.tolist(), "centre_sample": 2000.5}
    block._on_weights(pmt.to_pmt({**fields, "start_sample": 1000}))
    middles = np.arange(1000, 4000) // 32 * 32 + 15.5
    expected = [1, 1j] @ np.exp(1j * rates.T * (middles - 2000.5))
    outputs = Bench(np.ones((2, 4000), complex), block).run(61)[0]
    np.testing.assert_allclose(outputs, np.r_[[2] * 1000, expected], atol=1e-6)


@pytest.mark.parametrize("output", ["symbols", "bits"])
def test_the_decoder_avoids_a_burst_that_begins_after_the_pilots(rng, output):
    sender = nearfar.it_transmitter(frames=20)
    weak = noise(rng, 4, 2) @ Bench([], sender).run() + 0.02 * noise(rng, 4, 20 * WINDOW)
    is_on = np.arange(20 * WINDOW) % WINDOW > 500
    strong = 100 * steering(4, 70) * noise(rng, 20 * WINDOW) * is_on
    clean, jammed = (
        through(x, nearfar.mimo_decoder(4, output=output)) for x in (weak, weak + strong)
    )
    assert np.mean(np.abs(jammed - clean) > 0.5) < 1e-3


@pytest.mark.parametrize("seed", range(3))
def test_a_moving_source_is_held_with_few_commands(seed):
    """A prediction along a straight line needs one every five or six windows."""
    rng, count = np.random.default_rng(seed), 600 * WINDOW
    strong = 10**3.5 * moving(5)(rng, 4, np.arange(count))[0]
    _, bench = front_end(strong + noise(rng, 4, count), count=1)
    rows = bench.run()[:3, -300 * WINDOW :]
    assert power_db(rows) < power_db(2) + 0.1
    assert sum(at >= count // 2 for at, _ in bench.tags("nearfar_weights")) < 30
