# SPDX-License-Identifier: GPL-3.0-or-later
"""What the digital canceller promises for any wanted signal, over random scenes."""

import contextlib
import re

import numpy as np
import pytest
from air import WINDOW, banded, late
from gnuradio import nearfar
from gnuradio.nearfar.digital import pace
from radio_scenes import INTERFERERS, amplitude, directions, draw, share_left, sinr_db, turning
from scipy import signal
from support import Bench, noise, power_db, through

LENGTH = 80 * WINDOW
TIMES, LATER = np.arange(LENGTH), slice(40 * WINDOW, -100)


def by_window(samples):
    return 10 * np.log10(
        np.mean(abs(samples.reshape(len(samples), -1, WINDOW)) ** 2, axis=(0, 2)) + 1e-30
    )


def windows(first, stop):
    return slice(first * WINDOW, stop * WINDOW)


def during(first, stop):
    return (first <= TIMES / WINDOW) & (stop > TIMES / WINDOW)


def air(rng, signatures, *waves):
    """Each wave is (level in dB, samples)."""
    sources = np.array([amplitude(level_db) * wave for level_db, wave in waves])
    return signatures[:, : len(waves)] @ sources + noise(rng, len(signatures), LENGTH)


def test_nearly_every_scene_is_cleaned_under_a_ceiling():
    assert sum(draw(seed).loss_db(True) > 3 for seed in range(20)) <= 1


def test_most_are_with_nothing_said():
    assert sum(draw(seed).loss_db(False) > 3 for seed in range(20, 32)) <= 3


@pytest.mark.parametrize("seed", range(40, 48))
def test_a_wanted_signal_alone_is_not_harmed_by_dc_or_images(seed):
    scene = draw(seed, 48, is_jammed=False)
    for options in {}, {"ceiling_db": scene.ceiling_db}:
        outputs = through(scene.samples, nearfar.digital_canceller(len(scene.samples), **options))
        # Only constants may go, and only if they are over the ceiling.
        assert power_db(np.diff(outputs - scene.samples)) < -30


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("upset", ["bursts", "overload", "dropout", "dead channel", "gain step"])
def test_it_recovers_within_ten_windows_and_is_never_louder(upset, seed):
    rng = np.random.default_rng([seed, len(upset)])
    antennas = (2, 4)[seed % 2]
    signatures, wanted = directions(rng, antennas, 2), banded(rng, LENGTH, 0.1, 0.1)
    samples = air(rng, signatures, (10, wanted), (40, banded(rng, LENGTH)))
    span = slice(20 * WINDOW + 300, 45 * WINDOW - 200)
    if upset == "bursts":
        for at in range(span.start, span.stop - 400, 3000):
            samples[:, at : at + 400] += 300 * noise(rng, antennas, 1) * noise(rng, 400)
    elif upset == "overload":
        own = 1e4 * noise(rng, antennas, 1) * turning(np.full(LENGTH, 0.11))
        samples[:, span] = (samples + own).view(float).clip(-3000, 3000).view(complex)[:, span]
    else:
        rows = slice(1, 2) if upset == "dead channel" else slice(None)
        samples[rows, span] *= 30 if upset == "gain step" else 0
    options = {"ceiling_db": 18} if seed < 2 else {"count": 1}
    outputs = through(samples, nearfar.digital_canceller(antennas, **options))
    assert np.count_nonzero(by_window(outputs) > by_window(samples) + 0.5) <= 3
    basis = signatures[:, 1:] / np.sqrt(antennas)
    beam = signatures[:, 0] - basis @ (basis.conj().T @ signatures[:, 0])
    before, after = (
        sinr_db(beam.conj() @ outputs, wanted, s) for s in (windows(8, 20), windows(55, 67))
    )
    assert after > before - 2 and before > 17


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(
    ("kind", "width"),
    [("noise", 0.04), ("sweep", 0.04), ("keyed", 0.04), ("tone", 0.6), ("pulses", 0.6)],
)
def test_a_stronger_wanted_signal_never_comes_out_worse(request, kind, width, seed):
    if (kind, seed) == ("pulses", 0):
        reason = "a limit: over a whole frame, these pulses are only 4 dB above the wanted signal"
        request.applymarker(pytest.mark.xfail(reason=reason, strict=True))
    rng = np.random.default_rng([seed, len(kind)])
    antennas = (2, 4, 3)[seed]
    signatures, wanted = directions(rng, antennas, 2), banded(rng, LENGTH, width, 0.05)
    jammed, results = air(rng, signatures[:, 1:], (45, INTERFERERS[kind](rng, TIMES))), []
    for level_db in 5, 15, 25, 34:
        options = {"ceiling_db": 38} if seed % 2 else {"count": 1}
        block = nearfar.digital_canceller(antennas, combine=True, **options)
        stream = through(jammed + amplitude(level_db) * signatures[:, :1] * wanted, block)[0]
        results.append(sinr_db(stream, wanted, LATER))
    assert np.diff(results).min() > -1, results


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{"count": 1}, {"ceiling_db": 18}], ids=str)
def test_a_silent_source_gives_its_dimension_to_the_next_at_once(options, seed):
    rng = np.random.default_rng(seed)
    turns = rng.uniform(0, 7) + np.array([0, 2.1, -2.1])
    signatures, wanted = np.exp(1j * np.outer([0, 1], turns)), banded(rng, LENGTH, 0.2)
    first, second = (banded(rng, LENGTH) * during(*span) for span in ((0, 30), (30, 80)))
    samples = air(rng, signatures, (10, wanted), (60, first), (rng.uniform(32, 50), second))
    outputs = through(samples, nearfar.digital_canceller(2, **options))
    assert by_window(outputs)[35:-1].max() < 12


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{"count": 1}, {"count": 1, "hold_samples": 5000}, {}], ids=str)
def test_but_never_to_the_wanted_signal_that_it_uncovers(options, seed):
    rng = np.random.default_rng(seed)
    antennas = (2, 4)[seed % 2]
    signatures, wanted = directions(rng, antennas, 2), banded(rng, LENGTH, 0.3)
    samples = air(
        rng, signatures, (rng.uniform(15, 32), wanted), (55, banded(rng, LENGTH) * during(0, 20))
    )
    outputs = through(samples, nearfar.digital_canceller(antennas, **options))
    np.testing.assert_array_equal(outputs[:, LATER], samples[:, LATER].astype(np.complex64))


@pytest.mark.parametrize("seed", range(4))
def test_the_combined_stream_keeps_its_phase_and_level_as_a_source_comes_and_goes(seed):
    rng = np.random.default_rng(seed)
    signatures, wanted = directions(rng, 4, 2), banded(rng, LENGTH, 0.6)
    samples = air(rng, signatures, (15, wanted), (45, banded(rng, LENGTH) * during(20, 45)))
    stream = through(samples, nearfar.digital_canceller(4, combine=True, ceiling_db=22))[0]
    heard, sent = (x.reshape(-1, WINDOW)[2:-1] for x in (stream, wanted))
    gains = np.sum(heard * sent.conj(), axis=1) / np.sum(abs(sent) ** 2, axis=1)
    assert abs(gains / gains.mean() - 1).max() < 0.1


@pytest.mark.parametrize("seed", range(4))
def test_and_when_a_freed_null_uncovers_most_of_the_wanted_signal(seed):
    rng = np.random.default_rng(seed)
    signatures = np.exp(1j * np.outer(range(4), rng.uniform(0, 7) + np.array([0, 0.5])))
    wanted = banded(rng, LENGTH, 0.6)
    samples = air(rng, signatures, (15, wanted), (55, banded(rng, LENGTH) * during(0, 20)))
    stream = through(samples, nearfar.digital_canceller(4, combine=True, ceiling_db=22))[0]
    heard, sent = (x.reshape(-1, WINDOW)[4:-1] for x in (stream, wanted))
    gains = np.sum(heard * sent.conj(), axis=1) / np.sum(abs(sent) ** 2, axis=1)
    assert abs(gains / gains[0] - 1).max() < 0.2


@pytest.mark.parametrize("seed", range(4))
def test_with_nothing_over_the_noise_it_does_not_wander(seed):
    rng = np.random.default_rng(seed)
    signatures = directions(rng, 4, 2)
    samples = air(rng, signatures, (-20, noise(rng, LENGTH)), (45, banded(rng, LENGTH)))
    stream = through(samples, nearfar.digital_canceller(4, combine=True, ceiling_db=0))[0]
    row = np.eye(4)[0] - signatures[0, 1] * signatures[:, 1].conj() / 4
    assert power_db((stream - row @ samples / np.linalg.norm(row))[WINDOW * 8 :]) < -20


@pytest.mark.parametrize("level_db", [8, 25])
def test_all_over_the_ceiling_goes_and_nothing_under_it(rng, level_db):
    signatures = directions(rng, 4, 4)
    waves = [(level_db + step, banded(rng, LENGTH)) for step in (-4, 10, 14, 20)]
    block = nearfar.digital_canceller(4, ceiling_db=level_db)
    outputs = through(air(rng, signatures, *waves), block)
    expected = amplitude(level_db - 4) ** 2 * share_left(signatures) + 1 / 4
    assert block.subtracted() == 3
    assert power_db(outputs[:, LATER]) == pytest.approx(10 * np.log10(expected), abs=1.5)


def test_a_kept_band_saves_a_station_that_is_louder_than_the_interferer(rng):
    signatures, wanted = directions(rng, 2, 2), banded(rng, LENGTH, 0.04, -0.2)
    local = signatures[:, 1:] * late(banded(rng, LENGTH), [0, 0.3])
    samples = air(rng, signatures, (30, wanted)) + amplitude(22) * local
    kept = {"keep_hz": (-46e3, -34e3), "sample_rate_hz": 2e5}
    results = [
        sinr_db(through(samples, nearfar.digital_canceller(2, 1, **options))[0], wanted, LATER)
        for options in (kept, {})
    ]
    assert results[0] > 36 and results[1] < 10


@pytest.mark.parametrize("seed", range(3))
def test_the_combiner_and_the_status_see_the_kept_station(seed):
    rng = np.random.default_rng(seed)
    wanted, neighbour = banded(rng, LENGTH, 0.05, 0.12), banded(rng, LENGTH, 0.1, -0.3)
    samples = air(rng, directions(rng, 4, 2), (55, wanted), (-6, neighbour))
    kept = {"keep_hz": (0.09, 0.15), "sample_rate_hz": 1}
    block = nearfar.digital_canceller(4, combine=True, ceiling_db=0, **kept)
    stream = through(samples, block)[0]
    assert power_db(stream[LATER]) == pytest.approx(55 + 6, abs=0.5) and not block.subtracted()
    assert block.status()["sources"][0]["level_db"] == pytest.approx(55, abs=1)


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize("flaw", [0.35, 0.15, "quiet channel", "stuck channel"])
def test_the_noise_is_not_taken_from_a_stop_band_or_a_weak_channel(flaw, seed):
    rng = np.random.default_rng(seed)
    signatures, wanted = directions(rng, 4, 2), banded(rng, LENGTH, 0.15)
    for jammer_db in -100, 45:
        samples = air(rng, signatures, (12, wanted), (jammer_db, banded(rng, LENGTH)))
        if flaw == "quiet channel":
            samples[seed] *= 0.2
        elif flaw == "stuck channel":
            samples[seed] = 3 + 2j
        else:
            samples = signal.lfilter(signal.firwin(65, flaw, fs=1), 1, samples)
        through(samples, block := nearfar.digital_canceller(4, ceiling_db=18))
        assert block.subtracted() == (jammer_db > 0)
        assert block.status()["noise_db"] == pytest.approx(0, abs=2)


@pytest.mark.parametrize("is_held", [False, True])
@pytest.mark.parametrize(
    ("options", "changes"),
    [
        ({"ceiling_db": 5}, {"ceiling_db": 13}),
        ({"ceiling_db": 5}, {"ceiling_db": None}),
        ({"count": 2}, {"count": None}),
        ({"ceiling_db": 5, "sample_rate_hz": 1}, {"keep_hz": (0.05, 0.15)}),
        (
            {"ceiling_db": 5, "sample_rate_hz": 10, "keep_hz": (-3, -2)},
            {"sample_rate_hz": 1, "keep_hz": (0.05, 0.15)},
        ),
    ],
    ids=str,
)
def test_a_new_setting_gives_the_wanted_signal_back(rng, options, changes, is_held):
    waves = (10, banded(rng, LENGTH, 0.08, 0.1)), (45, banded(rng, LENGTH))
    samples = air(rng, directions(rng, 4, 2), *waves)[:, : 20 * WINDOW]
    through(samples, block := nearfar.digital_canceller(4, **options))
    assert block.subtracted() == 2
    block.set_adapt(not is_held)
    for name, value in changes.items():
        with contextlib.suppress(nearfar.NearfarError):  # the old band does not fit the new rate
            getattr(block, f"set_{name}")(value)
    through(samples, block)
    assert block.subtracted() == 1 + is_held
    block.set_adapt(True)
    through(samples, block)
    assert block.subtracted() == 1


def test_reference_channels_cost_the_others_no_dimension(rng):
    own, hum, wanted = (
        banded(rng, LENGTH),
        banded(rng, LENGTH, 0.3),
        30 * noise(rng, 2, 1) * noise(rng, LENGTH),
    )
    heard = 200 * late(own, [7.3, -2.5]) + 40 * noise(rng, 2, 1) * hum + wanted
    samples = np.vstack([3e3 * own, heard, 1e3 * hum]) + noise(rng, 4, LENGTH)
    block = nearfar.digital_canceller(4, references=[0, 3])
    outputs = through(samples, block)[:, LATER]
    assert power_db(outputs[1:3] - wanted[:, LATER]) < power_db(wanted) - 20
    assert not outputs[[0, 3]].any()
    assert [source["reference"] for source in block.status()["sources"]] == [0, 3, None]


def test_a_reference_channel_and_a_ceiling_work_together(rng):
    signatures, wanted, own = directions(rng, 3, 2), banded(rng, LENGTH, 0.5), banded(rng, LENGTH)
    heard = air(rng, signatures, (10, wanted), (40, banded(rng, LENGTH))) + 100 * late(
        own, [1, 2.2, 4]
    )
    samples = np.vstack([heard, 1e3 * own + noise(rng, LENGTH)])
    block = nearfar.digital_canceller(4, references=[3], ceiling_db=18, combine=True)
    ideal_db = 13 + 10 * np.log10(3 * share_left(signatures))
    assert sinr_db(through(samples, block)[0], wanted, LATER) > ideal_db - 1.5


def test_held_weights_stay_and_every_setting_is_live(rng):
    signatures = directions(rng, 4, 3)
    first, second = (
        air(rng, signatures[:, [k]], (25, banded(rng, LENGTH)))[:, : 20 * WINDOW] for k in (1, 2)
    )
    block = nearfar.digital_canceller(4)

    def left_db(samples):
        return power_db(through(samples, block)[:, windows(12, 19)])

    assert left_db(first) > 24
    block.set_ceiling_db(10)
    assert left_db(first) < 0
    block.set_adapt(False)
    assert left_db(second) > 15 and left_db(first) < 0 and not block.status()["adapt"]
    block.set_adapt(True)
    assert left_db(second) < 0
    block.set_ceiling_db(35)
    assert left_db(second) > 24 and not block.subtracted()
    block.set_references([0])
    assert left_db(second) < 3


@pytest.mark.parametrize("seed", range(3))
def test_the_status_gives_each_sources_level_band_and_share(seed, complaints):
    rng = np.random.default_rng(seed)
    waves = [
        (12, banded(rng, LENGTH, 0.1, -0.25)),
        (48, banded(rng, LENGTH, 0.6) * (TIMES % 9000 < 2700)),
        (38, banded(rng, LENGTH, 0.08, 0.2)),
    ]
    block = nearfar.digital_canceller(5, ceiling_db=20, sample_rate_hz=1e6)
    bench = Bench(air(rng, directions(rng, 5, 3), *waves), block)
    messages = bench.listen(block, "status")
    bench.run()
    status = block.status()
    keyed, narrow, wanted = sorted(status["sources"], key=lambda source: -source["level_db"])
    for source, level_db, band_khz, share in (
        (keyed, 48, (-300, 300), 0.3),
        (narrow, 38, (160, 240), 1),
    ):
        assert source["removed"] and source["level_db"] == pytest.approx(level_db, abs=1.5)
        assert np.divide(source["band_hz"], 1e3) == pytest.approx(band_khz, abs=20)
        assert source["share"] == pytest.approx(share, abs=0.1)
    assert not wanted["removed"] and 7 < wanted["level_db"] < 13 and wanted["share"] > 0.9
    assert np.divide(wanted["band_hz"], 1e3) == pytest.approx((-300, -200), abs=20)
    assert status["noise_db"] == pytest.approx(0, abs=1) and not complaints()
    assert {"level_db", "band_hz", "share", "removed"} == set(messages()[-1]["sources"][0])


@pytest.mark.parametrize(
    ("levels_db", "options", "words"),
    [
        ([45], {}, "only signal that it can see, 45 dB"),
        ([25], {"ceiling_db": 15}, "only signal"),
        ([25], {}, "leaves a source 2[56] dB"),
        ([30, 30, 30], {"ceiling_db": 5, "count": 1}, "above the ceiling.*raise the count"),
        ([25], {"ceiling_db": 0}, None),
        ([25], {"ceiling_db": 30}, None),
        ([12], {}, None),
        ([25, 55], {}, None),
    ],
    ids=str,
)
def test_it_warns_of_what_the_user_may_not_want(rng, complaints, levels_db, options, words):
    waves = [(level_db, banded(rng, LENGTH)) for level_db in levels_db]
    through(air(rng, directions(rng, 4, 3), *waves), nearfar.digital_canceller(4, **options))
    assert len(complaints()) == bool(words)
    assert not words or re.search(words, complaints()[0])


def test_a_source_can_leave_while_updates_are_rationed(rng, monkeypatch):
    monkeypatch.setattr(pace, "_SAVINGS", 0)
    samples = air(rng, directions(rng, 4, 2), (50, banded(rng, LENGTH) * during(0, 20)))
    outputs = through(samples, block := nearfar.digital_canceller(4, 1))
    assert block.error is None and not block.subtracted() and outputs.shape == samples.shape


@pytest.mark.parametrize("seed", [2, 7])
def test_a_busy_scene_does_not_depend_on_the_cuts_or_the_listeners(seed):
    scene, runs = draw(seed, 60), []
    for items in None, 777:
        block = nearfar.digital_canceller(
            len(scene.samples), combine=True, ceiling_db=scene.ceiling_db
        )
        bench = Bench(scene.samples, block)
        if items:
            bench.listen(block, "status")
        runs.append(bench.run(items))
    np.testing.assert_array_equal(*runs)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"keep_hz": (1e3, 2e3)}, "needs the sample rate"),
        ({"keep_hz": (433.0e6, 433.1e6), "sample_rate_hz": 1e6}, "from the centre frequency"),
        ({"keep_hz": (2e3, 1e3), "sample_rate_hz": 1e6}, "from low to high"),
        ({"keep_hz": (-5e5, 5e5), "sample_rate_hz": 1e6}, "too little to learn from"),
        ({"references": [0, 1]}, "at most 1 of 2"),
        ({"references": [2]}, "a reference"),
        ({"ceiling_db": -10}, "ceiling_db"),
    ],
)
def test_a_bad_setting_is_named(options, words):
    with pytest.raises(nearfar.NearfarError, match=words):
        nearfar.digital_canceller(2, **options)
