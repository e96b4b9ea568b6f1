# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop with fewer ADCs than antennas, on scenes made without the module's simulator."""

from typing import NamedTuple

import numpy as np
import pytest
from air import WINDOW
from gnuradio import nearfar
from gnuradio.nearfar.control.probing import filter as covariance_filter
from support import Bench, command, noise, power_db, report, steering


class Air(NamedTuple):
    samples: np.ndarray
    strong: np.ndarray  # its waveform, of unit power
    wanted: np.ndarray  # its signature

    def depths_db(self, outputs, ratio_db):
        """Outputs x windows: what a row of random phases would pass, over what is passed."""
        shaped = self.strong.reshape(-1, WINDOW)
        leaks = np.mean(outputs.reshape(len(outputs), -1, WINDOW) * shaped.conj(), axis=2)
        whole_db = ratio_db + 10 * np.log10(len(self.samples) / len(outputs))
        return whole_db - 20 * np.log10(np.abs(leaks) + 1e-30)


def air(seed, antennas, windows, ratio_db=60, course=0, calibrated=False, on=1, sending=1):
    """Elements of any phase, a steady wanted signal at 15 dB SNR, and a strong source whose angle
    is a random one plus `course`. That and the two gates may have a value for each window."""
    rng = np.random.default_rng(seed)
    elements = rng.uniform(0.75, 1, (antennas, 1)) * np.exp(7j * rng.random((antennas, 1)))
    elements = 1 if calibrated else elements / np.sqrt(np.mean(np.abs(elements) ** 2))
    angle = 70 if calibrated else rng.uniform(40, 140)
    wanted = elements * steering(antennas, angle + rng.choice([-1, 1]) * rng.uniform(25, 38))
    strong, data = np.exp(2j * np.pi * rng.random((2, windows * WINDOW)))
    course, on, sending = (np.broadcast_to(each, windows) for each in (course, on, sending))
    field = np.repeat(elements * steering(antennas, angle + course) * on, WINDOW, axis=1) * strong
    weak = wanted * data * np.repeat(sending, WINDOW) + 0.18 * noise(rng, *field.shape)
    return Air((10 ** (ratio_db / 20) * field + weak).astype(np.complex64), strong, wanted[:, 0])


def run(scene, adcs, max_items=None, **options):
    block = nearfar.adaptive_front_end(len(scene.samples), adcs=adcs, **options)
    bench = Bench(scene.samples, block)
    return block, bench, bench.run(max_items)


def states(bench):
    return [(offset // WINDOW, state) for offset, state in bench.tags("nearfar_state")]


def window_powers_db(outputs):
    return 10 * np.log10(np.mean(np.abs(outputs.reshape(len(outputs), -1, WINDOW)) ** 2, axis=2))


@pytest.mark.parametrize(
    ("antennas", "adcs", "weighting", "latency", "windows"),
    [
        (8, 2, "phase", 0, 70),
        (8, 4, "paired", 0, 50),
        (4, 1, "gain-phase", 0, 200),
        (6, 2, "phase", 8, 140),
    ],
)
def test_every_output_ends_with_its_leak_under_the_wanted_signal(
    antennas, adcs, weighting, latency, windows, complaints
):
    scene = air(adcs, antennas, windows, 80)
    options = {"weighting": weighting, "latency_samples": latency * WINDOW}
    block, bench, outputs = run(scene, adcs, shifter_error=(0.3, 2), **options)
    assert [state for _, state in states(bench)] == ["acquiring", "locked"]
    assert (
        len(outputs) == adcs and np.median(scene.depths_db(outputs, 80)[:, -20:], axis=1).min() > 90
    )
    status, size = block.status(), antennas // adcs
    assert np.array_equal(status["matrix"] != 0, np.kron(np.eye(adcs), np.ones(size)))
    assert status["count"] == 1 and status["null_depth_is_bound"] and not complaints()
    assert status["output_depths_db"] == pytest.approx(
        80 + 10 * np.log10(size) - window_powers_db(outputs)[:, -20:].min(axis=1), abs=3
    )


@pytest.mark.parametrize(("weighting", "least_db"), [("phase", 38), ("gain-phase", 50)])
def test_the_errors_of_stepped_shifters_are_learned(weighting, least_db):
    """Unlearned, such errors leave a null of about 26 dB."""
    scene = air(5, 8, 150, 55)
    options = {"phase_bits": 6, "state_error": (0.3, 2), "shifter_error": (0.3, 2), "adc_bits": 12}
    block, _, outputs = run(scene, 2, weighting=weighting, **options)
    assert np.percentile(scene.depths_db(outputs, 55)[:, -30:], 70, axis=1).min() > least_db
    assert block.status()["codes"].shape[:2] == (2, 8)


@pytest.mark.parametrize(("adcs", "windows"), [(2, 50), (1, 130)])
def test_of_the_nulling_rows_it_takes_one_that_keeps_the_wanted_signal(adcs, windows):
    """A row picked blindly is under the mean of all nulling rows more often than not."""
    for seed in range(4):
        scene = air(seed, 4 * adcs, windows, 50)
        rows = run(scene, adcs, weighting="paired")[0].status()["matrix"]
        strong = np.linalg.eigh(np.cov(scene.samples[:, :WINDOW]))[1][:, -1]
        for row in rows:
            own, wanted = strong[row != 0], scene.wanted[row != 0]
            outside = wanted - own * np.vdot(own, wanted) / np.vdot(own, own)
            kept = abs(row @ scene.wanted) ** 2 / np.vdot(row, row).real
            assert kept > 0.9 * np.vdot(outside, outside).real / 3


@pytest.mark.parametrize(("adcs", "windows"), [(2, 300), (1, 400)])
def test_it_follows_a_moving_source_with_probes_under_the_wanted_signal(adcs, windows):
    scene = air(7, 4 * adcs, windows, 60, course=5e-3 * np.arange(windows))
    _, bench, outputs = run(scene, adcs)
    over_the_leak = window_powers_db(outputs) - (66 - scene.depths_db(outputs, 60))
    assert np.percentile(over_the_leak[:, -150:], 3, axis=1).min() > 5
    assert len(states(bench)) == 2
    probes = [(at // WINDOW, is_on) for at, is_on in bench.tags("nearfar_probe")]
    assert probes[0] == (0, True) and probes[-1][0] > windows - 150
    assert [is_on for _, is_on in probes] == [not n % 2 for n in range(len(probes))]
    frozen = [rows for at, rows in bench.tags("nearfar_weights") if at < (windows - 150) * WINDOW]
    assert power_db(np.array(frozen[-1]) @ scene.samples[:, -WINDOW:]) > 20


@pytest.mark.parametrize("adcs", [1, 2])
def test_a_wanted_signal_alone_is_not_nulled_and_a_later_source_is(adcs, complaints):
    scene = air(3, 4 * adcs, 330, 50, on=np.arange(330) >= 130)
    _, bench, outputs = run(scene, adcs)
    assert [state for _, state in states(bench)] == ["acquiring", "clear", "acquiring", "locked"]
    assert window_powers_db(outputs)[:, 120:130].min() > 10  # the beam of four antennas gives 12
    assert np.median(scene.depths_db(outputs, 50)[:, -20:]) > 60 and not complaints()


def test_a_source_that_jumps_is_not_called_locked_and_is_found_again():
    scene = air(4, 8, 150, course=25 * (np.arange(150) >= 70))
    block, bench, outputs = run(scene, 2)
    assert [state for _, state in states(bench)] == ["acquiring", "locked"] * 2
    assert states(bench)[2][0] <= 74 and block.status()["reacquisitions"] == 1
    assert np.median(scene.depths_db(outputs, 60)[:, -20:]) > 70


def test_a_reference_finds_a_source_in_bursts_and_packets_do_not_pass_for_a_leak():
    times = np.arange(400)
    scene = air(6, 8, 400, on=times % 7 < 4, sending=times % 23 < 5)
    _, bench, outputs = run(scene, 2)
    assert [state for _, state in states(bench)] == ["acquiring", "locked"]
    heard = scene.depths_db(outputs, 60)[:, (times % 7 < 4) & (times > 200)]
    assert np.percentile(heard, 25) > 70


def test_a_bearing_is_given_only_by_a_calibrated_array():
    status = run(air(0, 8, 50, calibrated=True), 2, shifter_error=(0.3, 2))[0].status()
    assert status["angles_deg"] == pytest.approx([70], abs=0.5)
    status = run(air(0, 8, 50), 2)[0].status()
    assert status["count"] == 1 and not len(status["angles_deg"])


def test_a_one_row_network_is_driven_by_messages():
    scene, window = air(2, 4, 700, 50), WINDOW
    network = nearfar.analog_canceller(np.ones((1, 4)), shifter_error=(0.3, 2))
    converter, block = nearfar.adc(1, 6), nearfar.null_controller(4, adcs=1)
    bench = Bench(scene.samples, network, converter)
    bench.top.connect(converter, block)
    bench.top.msg_connect(block, "weights", network, "weights")
    sent = bench.listen(block, "weights")
    outputs = bench.run()
    assert np.median(scene.depths_db(outputs, 50)[:, -50:]) > 60
    assert block.status()["state"] == "locked"
    assert sent()[0]["probe"] and sent()[0]["start_sample"] == 32 * window
    assert not all(message["probe"] for message in sent())


def test_the_outputs_do_not_depend_on_the_schedulers_cuts():
    scene = air(8, 8, 60)
    np.testing.assert_array_equal(run(scene, 2)[2], run(scene, 2, max_items=777)[2])


def test_two_equal_sources_are_beyond_it_and_it_says_so(complaints):
    rng = np.random.default_rng(1)
    samples = (300 * noise(rng, 4, 2) @ noise(rng, 2, 1100 * 64)).astype(np.complex64)
    block = nearfar.adaptive_front_end(4, count=1, window=64, adcs=1)
    Bench(samples + noise(rng, *samples.shape), block).run()
    assert block.status()["null_depth_db"] < 20 and len(complaints()) == 1


def test_the_filters_forms_give_the_covariances_entries(rng):
    leaks = noise(rng, 3)
    forms, rails = covariance_filter._forms(3), leaks.view(float)
    beside = leaks[:-1] * leaks[1:].conj()
    expected = [*np.abs(leaks) ** 2, *beside.real, *beside.imag]
    assert forms @ rails @ rails == pytest.approx(expected)


@pytest.mark.parametrize("block", [nearfar.adaptive_front_end, nearfar.null_controller])
@pytest.mark.parametrize(
    ("options", "remedy"),
    [
        ({"adcs": 3}, "can be 1, 2, 4"),
        ({"adcs": 8}, "left out"),
        ({"adcs": 0}, "adcs"),
        ({"adcs": 2, "count": 2}, "only the strongest"),
        ({"adcs": 2, "phase_bits": 6, "learned": "some.json"}, "leave out the file"),
    ],
)
def test_what_groups_cannot_do_is_refused(block, options, remedy):
    with pytest.raises(nearfar.NearfarError, match=remedy):
        block(8, **options)


def test_simulate_keeps_a_fading_link_near_one_with_no_interferer():
    flags = "simulate", "--antennas", 8, "--adcs", 2, "--frames", 400
    nulled, alone = report(*flags), report(*flags, "--interferers", "none")
    assert nulled["ser"] < 1.3 * alone["ser"] and nulled["hardware"]["adcs"] == 2
    assert nulled["angles_deg"] == pytest.approx([70], abs=0.5) and alone["state"] == "clear"
    assert "--streams 1" in command("simulate", "--adcs", 1, "--streams", 2).stderr


def test_a_dead_output_does_not_keep_the_lock_while_another_fills():
    scene = air(4, 8, 120, course=25 * (np.arange(120) >= 80))
    scene.samples[4:, 70 * WINDOW :] = 0
    block, bench, outputs = run(scene, 2)
    assert scene.depths_db(outputs, 60)[0, 80] < 30
    assert [state for _, state in states(bench)] == ["acquiring", "locked", "acquiring"]
    assert block.status()["null_depth_db"] == 0


def test_a_source_that_goes_off_does_not_deepen_its_null(complaints):
    scene = air(1, 8, 130, on=np.arange(130) < 90)
    block, _, outputs = run(scene, 2, phase_bits=3)
    true_db = np.median(scene.depths_db(outputs, 60)[:, 75:90], axis=1)
    assert block.status()["output_depths_db"] == pytest.approx(true_db, abs=3)


def test_new_shifters_show_in_the_state_tags():
    scene, block = air(1, 8, 60), nearfar.adaptive_front_end(8, adcs=2)
    Bench(scene.samples, block).run()
    assert block.status()["state"] == "locked"
    block.set_phase_bits(6)
    bench = Bench(scene.samples, block)
    bench.run()
    assert "acquiring" in dict(states(bench)).values() and block.status()["reacquisitions"] == 1


def test_adcs_that_are_ignored_do_not_change_the_streams():
    flags = "simulate", "--receiver", "paper", "--frames", 20
    assert command(*flags, "--adcs", 1).stdout == command(*flags).stdout != ""


def test_an_output_that_holds_only_leak_is_named(complaints):
    """Two antennas of unequal gain have no null under phases alone."""
    scene = air(1, 2, 150)
    block, _, outputs = run(scene, 1)
    status = block.status()
    assert status["null_depth_db"] == pytest.approx(scene.depths_db(outputs, 60).max(), abs=1)
    assert not status["null_depth_is_bound"] and "under the leak" in " ".join(complaints())
