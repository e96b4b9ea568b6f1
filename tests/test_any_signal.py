# SPDX-License-Identifier: GPL-3.0-or-later
"""The analog loop beside any wanted signal, under any interferer.

Run as a program with a first and a last seed, it repeats the manual's figures.
"""

import logging
import sys

import numpy as np
import pytest
from air import WINDOW, banded, late, times_the_reference
from gnuradio import nearfar
from gnuradio.nearfar import _kernels
from gnuradio.nearfar.simulation.run import Simulation
from gnuradio.nearfar.simulation.scenario import Scenario
from radio_scenes import INTERFERERS, amplitude, directions, draw, turning
from support import Bench, command, noise, power_db, steering, through

TIMES = np.arange(96 * WINDOW)
ROOMY = {"adc_bits": 12, "backoff_db": 20, "weighting": "paired", "shifter_error": (0.3, 2)}


def loss_db(seed, is_told, windows=128):
    scene = draw(seed, windows, is_analog=True)
    ceiling_db = scene.ceiling_db if is_told else None
    front_end = nearfar.adaptive_front_end(len(scene.samples), ceiling_db=ceiling_db, **ROOMY)
    return scene.loss_db(is_told, front_end)


@pytest.mark.parametrize("is_told", [True, False])
def test_nearly_every_scene_is_cleaned(is_told):
    assert sum(loss_db(seed, is_told) > 3 for seed in range(12)) <= 2


def counts(samples, block):
    """Of the sources that were nulled, at each change."""
    bench = Bench(samples.astype(np.complex64), block)
    heard = bench.listen(block, "status")
    bench.run()
    return [status["count"] for status in heard()]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("guard", ["a ceiling", "a louder source"])
def test_a_steady_wanted_signal_at_35_db_is_never_nulled(seed, guard):
    rng = np.random.default_rng(seed)
    wanted, strong = directions(rng, 4, 2).T[:, :, None] * noise(rng, 2, 1, 40 * WINDOW)
    is_jammed = guard == "a louder source"
    samples = (
        amplitude(35) * wanted + is_jammed * amplitude(90) * strong + noise(rng, *strong.shape)
    )
    block = nearfar.adaptive_front_end(ceiling_db=None if is_jammed else 43)
    assert max(counts(samples, block)) == is_jammed


@pytest.mark.parametrize("options", [{}, {"adcs": 2}, {"adcs": 1}], ids=str)
@pytest.mark.parametrize(("level_db", "ceiling_db", "count"), [(45, 52, 0), (22, 15, 1)])
def test_the_ceiling_decides_even_where_the_adcs_hide_the_noise(
    rng, options, level_db, ceiling_db, count
):
    length = (400 if options else 40) * WINDOW
    source = amplitude(level_db) * steering(4, 60) * np.exp(7j * rng.random(length))
    block = nearfar.adaptive_front_end(ceiling_db=ceiling_db, **options)
    through(source + noise(rng, 4, length), block)
    assert (block.status()["state"], block.status()["count"]) == (("clear", "locked")[count], count)


def test_a_raised_ceiling_gives_the_signal_back(rng):
    samples = (amplitude(30) * steering(4, 60) * noise(rng, 20 * WINDOW)).astype(np.complex64)
    samples += noise(rng, *samples.shape)
    block = nearfar.adaptive_front_end(ceiling_db=10)
    for ceiling_db, count in (10, 1), (40, 0):
        block.set_ceiling_db(ceiling_db)
        through(samples, block)
        assert block.status()["count"] == count


def test_the_phaser_leaves_a_source_under_its_ceiling():
    flags = "phaser", "--emulate", "--ratio-db", 30, "--capture-samples", 1024, "--ceiling-db"
    assert command(*flags, 20).returncode == 0
    assert "no source over the ceiling" in command(*flags, 60).stderr


def test_a_source_is_nulled_on_two_antennas_where_no_weaker_signal_can_show(rng):
    strong, wanted = directions(rng, 2, 2).T[:, :, None] * noise(rng, 2, 1, 20 * WINDOW)
    samples = amplitude(80) * strong + amplitude(28) * wanted + noise(rng, *strong.shape)
    assert counts(samples, nearfar.adaptive_front_end(2, **ROOMY))[-1] == 1


def test_a_second_source_is_told_from_the_firsts_echoes(rng):
    first, paths = banded(rng, len(TIMES)), np.exp(7j * rng.random((4, 4)))
    echoes = amplitude(48) * paths[:, 1:] @ late(first, [0.7, 1.6, 2.8])
    second = amplitude(72) * steering(4, 130) * noise(rng, len(TIMES)) * (TIMES > 20 * WINDOW)
    samples = amplitude(88) * steering(4, 50) * first + echoes + noise(rng, 4, len(TIMES))
    assert max(counts(samples, nearfar.adaptive_front_end(**ROOMY))) == 1
    assert counts(samples + second, nearfar.adaptive_front_end(**ROOMY))[-1] == 2


def test_a_weak_third_source_is_not_judged_by_the_others_adc_noise():
    def field(rng, antennas, times):
        signatures = np.linalg.qr(noise(rng, antennas, 3))[0] * [3.5, 2, 0.8]
        return signatures @ noise(rng, 3, len(times)), signatures

    assert times_the_reference(field, 90, 0, 6, weighting="paired") < 1.2


@pytest.mark.parametrize("kind", ["sweep", "hops", "narrow"])
def test_the_weights_hold_still_under_a_source_whose_signature_follows_its_frequency(rng, kind):
    sweep = turning(0.7 * (TIMES / 9000 % 1 - 0.5))
    wave = sweep if kind == "sweep" else INTERFERERS[kind](rng, TIMES)
    paths = steering(4, 50) * wave + 0.005 * steering(4, 120) * late(wave, [2.2])
    bench = Bench(
        amplitude(85) * paths + noise(rng, 4, len(TIMES)), nearfar.adaptive_front_end(**ROOMY)
    )
    rows = bench.run()[:3, 48 * WINDOW :]
    assert sum(at > 48 * WINDOW for at, _ in bench.tags("nearfar_weights")) <= 6
    assert power_db(rows) < 50  # the echo alone is 39 dB on each antenna


def test_bursts_of_the_wanted_signal_do_not_shake_the_null(rng):
    bursts = amplitude(35) * steering(4, 110) * noise(rng, len(TIMES)) * (TIMES % 16_384 > 12_288)
    strong = amplitude(80) * steering(4, 50) * noise(rng, len(TIMES))
    block = nearfar.adaptive_front_end(adc_bits=12)
    rows = through(strong + bursts + noise(rng, 4, len(TIMES)), block)[:3].reshape(3, 6, 16, -1)
    assert power_db(rows[:, 2:, :2]) < 6.2  # just after each burst; noise alone is 6.02 dB


def test_the_agc_follows_a_pulses_peak(rng, simd_path):
    pulses = noise(rng, 2, 4 * WINDOW) * np.where(TIMES[: 4 * WINDOW] % WINDOW < 20, 100, 1)
    block = nearfar.adaptive_front_end(2, adc_bits=16, ceiling_db=90)
    assert power_db(through(pulses, block) - pulses) < -40
    bank, samples = _kernels.AdcBank(1), np.ones((1, 101), np.complex64)
    bank.bits, bank.backoff, bank.follows_peaks = 10, 4.0, True
    samples[0, -5:] = 7, 7, 7, 7, -50j
    bank.convert(None, 1, _kernels.Ports(samples), _kernels.Ports(samples.copy()), 101)
    assert bank.full_scale[0] == 50


@pytest.mark.parametrize(("adc_bits", "level_db", "length"), [(6, 40, 8), (12, 75, 1)])
def test_impulse_noise_is_clipped_and_spoils_no_other_sample(rng, adc_bits, level_db, length):
    is_spike = TIMES[: 8 * WINDOW] % WINDOW >= WINDOW - length
    samples = noise(rng, 4, len(is_spike)) * np.where(is_spike, amplitude(level_db), 1)
    errors = through(samples, nearfar.adaptive_front_end(adc_bits=adc_bits, ceiling_db=90))
    assert power_db((errors - samples)[:, ~is_spike]) < -3


@pytest.mark.parametrize("jammers", [0, 1])
def test_a_wanted_signal_that_fills_half_of_each_window_is_given_back(rng, jammers):
    is_on = TIMES % WINDOW < WINDOW // 2
    wanted = amplitude(40) * steering(4, 110) * is_on * np.exp(7j * rng.random(len(TIMES)))
    strong = jammers * amplitude(80) * steering(4, 60) * noise(rng, len(TIMES))
    block = nearfar.adaptive_front_end(ceiling_db=55)
    assert counts(wanted + strong + noise(rng, 4, len(TIMES)), block)[-1] == jammers


def test_a_sweep_that_steps_in_angle_is_nulled_again(rng):
    sweep = steering(4, 70 + 2 * (TIMES >= 50 * WINDOW)) * turning(0.7 * (TIMES / 9000 % 1 - 0.5))
    rows = through(amplitude(80) * sweep + noise(rng, 4, len(TIMES)), nearfar.adaptive_front_end())
    assert power_db(rows[:2, 70 * WINDOW :]) < 7  # noise alone is 6 dB


@pytest.mark.parametrize("level_db", [30, 40])
def test_a_wanted_burst_at_the_very_start_is_kept(rng, level_db):
    times = TIMES[: 4 * WINDOW]
    samples = amplitude(level_db) * steering(4, 110) * noise(rng, len(times)) * (times < 60)
    samples += noise(rng, *samples.shape)
    assert power_db(through(samples, nearfar.digital_canceller(4)) - samples) < -60


def test_the_digital_canceller_is_clean_from_the_first_window_behind_a_front_end(rng):
    waves = noise(rng, 2, 8 * WINDOW)
    samples = amplitude(85) * directions(rng, 4, 2) @ waves + noise(rng, 4, 8 * WINDOW)
    samples[:, :30] += amplitude(80) * steering(4, 20) * noise(rng, 30)
    outputs = through(samples, nearfar.adaptive_front_end(**ROOMY), nearfar.digital_canceller(4))
    assert power_db(outputs[:, :WINDOW]) < 35  # the ADCs' noise, until the nulls are in


@pytest.mark.parametrize("seed", [0, 3])
def test_the_noise_is_measured_again_behind_a_new_design(seed):
    """Coarse ADCs that are full of a clean constellation show no noise at all."""
    scene = {"interferers": (np.random.default_rng(seed).uniform(30, 70),), "seed": seed}
    scenario = Scenario(**scene, frames=100, keying=[(0, 18125, 5427)], digital_canceller=True)
    assert Simulation(scenario).run()["ser"] < 0.045


def test_two_tones_each_get_a_dimension_of_the_digital_canceller(rng):
    tones = np.exp(2j * np.pi * np.outer([0.1, -0.2], TIMES[: 16 * WINDOW]))
    samples = amplitude(50) * directions(rng, 5, 2) @ tones + noise(rng, 5, 16 * WINDOW)
    through(samples, block := nearfar.digital_canceller(5, ceiling_db=10))
    assert block.subtracted() == 2


def test_weak_pulses_are_learned_under_a_steady_source(rng):
    steady, pulses = banded(rng, len(TIMES)), banded(rng, len(TIMES)) * (TIMES % 3000 < 40)
    samples = amplitude(85) * steering(4, 50) * steady + noise(rng, 4, len(TIMES))
    samples += amplitude(70) * steering(4, 110) * late(pulses, [0, 0.02, -0.02, 0.01])
    outputs = through(samples, nearfar.digital_canceller(4, ceiling_db=10))
    assert power_db(outputs[:, 48 * WINDOW : -100]) < 3


if __name__ == "__main__":
    logging.disable()
    for is_told in True, False:
        losses = np.array([loss_db(seed, is_told, 256) for seed in range(*map(int, sys.argv[1:3]))])
        print(
            is_told,
            f"{np.mean(losses <= 3):.0%}",
            np.median(losses).round(1),
            losses.max().round(1),
        )
