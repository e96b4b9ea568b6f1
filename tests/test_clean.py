# SPDX-License-Identifier: GPL-3.0-or-later
"""`nearfar.clean`: the stream that it makes, and what it says about it."""

import json
import warnings

import numpy as np
import pytest
from air import WINDOW, banded, late
from gnuradio import nearfar
from gnuradio.nearfar import _kernels
from gnuradio.nearfar.digital.look_ahead import LookAhead
from gnuradio.nearfar.offline.settings import Settings
from radio_scenes import amplitude, sinr_db, turning
from support import noise, power_db, steering

LENGTH, RATE = 96 * WINDOW, 1e6
TIMES = np.arange(LENGTH)


def heard(rng, *sources, antennas=4):
    """Each source is an angle, a level and a waveform."""
    waves = [steering(antennas, angle) * amplitude(db) * wave for angle, db, wave in sources]
    return sum(waves) + noise(rng, antennas, np.shape(waves)[-1])


def clean(samples, **options):
    """The details, and the warnings as one text."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", nearfar.NearfarWarning)
        result = nearfar.clean(samples, sample_rate_hz=RATE, details=True, **options)
    json.dumps({**result, "output": None}, allow_nan=False)
    return result, "\n".join(str(each.message) for each in caught)


def test_window_powers_are_their_equation(rng, simd_path):
    samples = noise(rng, 3, 1000).astype(np.complex64)
    expected = [np.mean(abs(samples[:, at : at + 96]) ** 2) * 3 for at in range(0, 1000, 96)]
    np.testing.assert_allclose(_kernels.window_powers(_kernels.Ports(samples), 96), expected, 1e-5)


@pytest.mark.parametrize("antennas", [2, 5])
def test_every_sample_is_clean_from_the_first_to_the_last(rng, antennas):
    delays = rng.uniform(-0.4, 0.4, antennas)
    source = (50, 45, late(banded(rng, LENGTH), delays))
    wanted = banded(rng, LENGTH, 0.05, 0.1)
    result, said = clean(heard(rng, source, (110, 3, wanted), antennas=antennas))
    assert result["output"].shape == (LENGTH,) and not said
    assert abs(result["output"]).max() < 8 and power_db(result["output"][:WINDOW]) < 6
    assert sinr_db(result["output"], wanted, slice(8 * WINDOW)) > 11


@pytest.mark.parametrize("seed", [1, 13, 35])
def test_half_a_sample_of_delay_leaves_nothing_at_the_edges_of_the_band(seed):
    rng = np.random.default_rng(seed)
    delays = rng.uniform(-0.4, 0.4, 5)
    samples = heard(rng, (50, 45, late(banded(rng, LENGTH), delays)), antennas=5)
    assert power_db(clean(samples, count=1)[0]["output"]) < 1


def test_a_source_that_starts_late_is_gone_from_its_first_window(rng):
    """So faint that it takes several sightings."""
    jammer = (50, 14, banded(rng, LENGTH) * (TIMES > 66 * WINDOW))
    result, _ = clean(heard(rng, jammer), ceiling_db=10)
    assert max(map(power_db, result["output"].reshape(-1, WINDOW))) < 1
    assert result["sources"][0]["start_sample"] == 66 * WINDOW


@pytest.mark.parametrize(("wanted_db", "options"), [(20, {"count": 1}), (42, {})])
def test_one_late_burst_does_not_cost_the_wanted_signal(rng, wanted_db, options):
    burst = (50, 70, noise(rng, LENGTH) * (abs(TIMES - 80.5 * WINDOW) < 1500))
    samples = heard(rng, burst, (110, wanted_db, noise(rng, LENGTH))).astype(np.complex64)
    output = clean(samples, **options)[0]["output"]
    np.testing.assert_array_equal(output[: 78 * WINDOW], samples[0, : 78 * WINDOW])
    assert power_db(output[79 * WINDOW : 82 * WINDOW]) < wanted_db + 1


def test_a_jammer_that_gets_louder_is_removed_throughout(rng):
    jammer = banded(rng, LENGTH) * np.where(TIMES > LENGTH // 2, 10, 1)
    assert power_db(clean(heard(rng, (50, 30, jammer)), count=1)[0]["output"]) < 0


def test_the_result_does_not_depend_on_how_the_stream_is_cut(rng):
    samples = heard(rng, (50, 45, late(banded(rng, 30_000), [0, 0.3, 1, 0]))).astype(np.complex64)

    def run(cuts):
        stage = LookAhead(Settings().canceller(4, None, np.inf), 4, 2)
        pieces = [p.outputs.copy() for part in np.split(samples, cuts, 1) for p in stage.push(part)]
        assert sum(piece.shape[1] for piece in pieces) >= samples.shape[1] - stage.delay
        return np.hstack([*pieces, *(piece.outputs.copy() for piece in stage.finish())])

    np.testing.assert_array_equal(run([]), run(np.sort(rng.integers(30_000, size=40))))


@pytest.mark.parametrize("length", [300, 4096, 4 * 1024 + 10, 32 * 1024 + 5])
def test_any_length_comes_back_whole(rng, length):
    output = clean(heard(rng, (50, 50, noise(rng, length))), ceiling_db=0)[0]["output"]
    assert len(output) == length and power_db(output) < 3


@pytest.mark.parametrize(("stream", "least_db"), [(None, 28), ("best", 34)])
def test_training_spares_a_wanted_signal_that_is_the_louder(rng, stream, least_db):
    wanted = noise(rng, LENGTH) * (abs(TIMES - 30_000) > 10_000)
    samples = heard(rng, (50, 15, noise(rng, LENGTH)), (110, 30, wanted))
    result, said = clean(samples, train_s=(0.021, 0.039), stream=stream)
    assert sinr_db(result["output"], wanted) > least_db and not said


def test_training_on_silence_says_so(rng):
    assert "no source was found" in clean(noise(rng, 2, 20_000), train_s=(0, 0.01))[1]


def test_the_streams_are_each_antennas_own_or_their_best_mix(rng):
    wanted = noise(rng, LENGTH)
    samples = heard(rng, (50, 50, noise(rng, LENGTH)), (110, 10, wanted))
    every, third, best = (clean(samples, stream=each)[0]["output"] for each in ("all", 2, "best"))
    np.testing.assert_array_equal(every[2], third)
    null = steering(4, 50) / 2
    left = steering(4, 110) - null @ null.conj().T @ steering(4, 110)
    assert sinr_db(best, wanted) == pytest.approx(10 + power_db(2 * left), abs=0.5)


def test_a_kept_band_counts_as_the_weaker_signal(rng):
    station = banded(rng, LENGTH, 0.04, 0.1)
    samples = heard(rng, (50, 26, banded(rng, LENGTH)), (110, 25, station), antennas=2)
    result, said = clean(samples, keep_hz=(75e3, 125e3))
    assert sinr_db(result["output"], station) > 35 and not said


def test_a_band_is_cleaned_by_its_own_levels(rng):
    """Its source is under the ceiling in the whole band, and a louder one is elsewhere."""
    station, wide = banded(rng, LENGTH, 0.01, 0.2), banded(rng, LENGTH, 0.05, 0.2)
    others = (50, 18, wide), (80, 50, banded(rng, LENGTH, 0.2, -0.2))
    samples = heard(rng, *others, (120, -2, station), antennas=2)
    result, _ = clean(samples, band_hz=(170e3, 230e3), ceiling_db=22)
    assert sinr_db(result["output"], station) > 15
    removed, left = result["sources"]
    assert removed["level_db"] == pytest.approx(18 - 10 * np.log10(0.06), abs=1.5)
    assert left["band_hz"] == pytest.approx([195e3, 205e3], abs=2e3)


@pytest.mark.parametrize("seed", range(3))
def test_each_source_is_listed_as_it_was_made(seed):
    rng = np.random.default_rng(seed)
    sources = [
        (40, 55, banded(rng, LENGTH, 0.6) * (TIMES % 8192 < 2048)),
        (95, 15, banded(rng, LENGTH, 0.05, 0.1)),
        (130, 5, banded(rng, LENGTH, 0.04, -0.4) * (TIMES >= LENGTH // 2)),
    ]
    result, said = clean(heard(rng, *sources, antennas=6))
    truths = [(55, -300, 300, 0.25, 0), (15, 75, 125, 1, 0), (5, -420, -380, 0.5, LENGTH // 2)]
    assert [each["removed"] for each in result["sources"]] == [True, False, False] and not said
    for found, (level_db, low, high, share, start) in zip(result["sources"], truths, strict=True):
        assert found["level_db"] == pytest.approx(level_db, abs=1.5)
        assert found["band_hz"] == pytest.approx([1e3 * low, 1e3 * high], abs=10e3)
        assert found["share"] == pytest.approx(share, abs=0.08)
        assert found["start_sample"] == pytest.approx(start, abs=2 * WINDOW)
    assert result["noise_db"] == pytest.approx(0, abs=0.5)


def test_a_short_loud_burst_that_is_left_is_listed(rng):
    burst = noise(rng, 4 * LENGTH) * (abs(np.arange(4 * LENGTH) - 301.5 * WINDOW) < 400)
    (found,) = clean(heard(rng, (50, 30, burst)), ceiling_db=60)[0]["sources"]
    assert found["level_db"] == pytest.approx(30, abs=1.5) and found["start_sample"] == 301 * WINDOW


@pytest.mark.parametrize("gains", [(1, 1), (1, 3), (1, 1, 0.3, 2)])
def test_noise_alone_is_passed_on_and_called_noise(rng, gains):
    samples = (np.c_[list(gains)] * noise(rng, len(gains), LENGTH)).astype(np.complex64)
    result, said = clean(samples)
    np.testing.assert_array_equal(result["output"], samples[0])
    assert result["residue"]["noise"] == 1 and not result["sources"] and not said


def test_a_station_and_a_dc_offset_are_not_called_noise(rng):
    station = (110, 12, banded(rng, LENGTH, 0.05, 0.1))
    result = clean(heard(rng, (50, 45, banded(rng, LENGTH)), station, antennas=2))[0]
    kept = 1 - abs(np.vdot(steering(2, 50), steering(2, 110)) / 2) ** 2
    assert result["residue"]["noise"] == pytest.approx(1 / (1 + 2 * kept * 10**1.2), rel=0.25)
    result, said = clean(noise(rng, 4, LENGTH) + 3)
    assert result["dc_db"] == pytest.approx(9.5, abs=0.5) and "DC offset" in said
    assert result["residue"]["noise"] == pytest.approx(0.1, abs=0.02)


def test_a_short_failure_counts_in_what_is_left(rng):
    """The held null misses the source for a moment, which the input's power does not show."""
    wave, has_moved = noise(rng, 4 * LENGTH), abs(np.arange(4 * LENGTH) - 301 * WINDOW) < WINDOW
    samples = heard(rng, (50, 50, wave * ~has_moved), (53, 50, wave * has_moved))
    result, said = clean(samples, train_s=(0, 0.03))
    assert result["residue"]["leak"] > 0.7 and "part of a removed source" in said


def _wide(rng):
    return banded(rng, LENGTH, 0.9)


def _station(rng, centre=0.3):
    return banded(rng, LENGTH, 0.04, centre)


def _narrow(rng):
    return banded(rng, LENGTH, 0.2)


@pytest.mark.parametrize(
    ("sources", "options", "words"),
    [
        ([(50, 25, _wide)], {}, "source 1 is left, 25 dB .* ceiling_db 20"),
        ([(50, 45, _narrow)], {}, "if it was the wanted signal"),
        ([(50, 30, _wide), (110, 26, _wide)], {}, "sources 1 and 2 are too close in level"),
        ([(50, 33, _wide), (110, 26, _wide)], {"count": 1}, "too close in level"),
        ([(50, 50, _narrow), (52, 17, _station)], {}, "close in direction to source 1"),
        ([(50, 50, _narrow), (56, 22, _station)], {"keep_hz": (27e4, 33e4)}, "null costs it 1[01]"),
        ([(50, 21, _wide), (110, 3, _station)], {"ceiling_db": 19}, "close to the ceiling"),
        ([(50, 50, _wide), (110, 35, _wide)], {"ceiling_db": 9, "count": 1}, "above the ceiling"),
    ],
)
def test_it_says_where_it_cannot_help(rng, sources, options, words):
    samples = heard(rng, *[(angle, level, make(rng)) for angle, level, make in sources])
    with pytest.warns(nearfar.NearfarWarning, match=words):
        nearfar.clean(samples, sample_rate_hz=RATE, **options)


def test_two_channels_say_that_their_noise_may_be_a_signal(rng):
    samples = heard(rng, (50, 50, _wide(rng)), (110, 30, _wide(rng)), antennas=2)
    result, said = clean(samples)
    assert not result["noise_is_certain"] and "may be a wide signal" in said
    assert power_db(clean(samples, count=1)[0]["output"]) < 31


def test_a_source_that_passed_before_it_was_removed_is_named(rng):
    times = np.arange(3 * LENGTH)
    station = banded(rng, len(times), 0.05, 0.1) * (times > 2 * LENGTH)
    result, said = clean(heard(rng, (50, 29, noise(rng, len(times))), (110, 3, station)))
    assert "passed for a while" in said
    assert [each["is_leak"] for each in result["sources"]] == [False, True, False]


def test_a_copy_of_a_channel_is_named_and_does_no_harm(rng):
    wanted = banded(rng, LENGTH, 0.05, 0.1)
    samples = heard(rng, (50, 45, _wide(rng)), (110, 3, wanted), antennas=2).astype(np.complex64)
    result, said = clean(samples[[0, 0]])
    np.testing.assert_array_equal(result["output"], samples[0])
    assert "channel 1 is identical to channel 0" in said
    result, said = clean(samples[[0, 1, 1]] * [[1], [1], [0.5]], stream=2)
    assert sinr_db(result["output"], wanted) > 14 and "channel 2 is identical to channel 1" in said


def test_a_lag_is_named_only_if_the_filters_do_not_cope(rng):
    sent = banded(rng, LENGTH)
    for lag, is_named in (9.3, False), (300, True):
        samples = 100 * late(sent, [lag, 0]) + noise(rng, 2, LENGTH)
        assert (f"by {lag:.1f}" in clean(samples, references=[1])[1]) == is_named


def test_what_is_not_finite_comes_out_as_zero(rng):
    samples = heard(rng, (50, 50, turning(np.full(LENGTH, 0.1))))
    samples[2, 50_000] = np.nan
    result, said = clean(samples, ceiling_db=0)
    assert power_db(result["output"]) < 0 and "written as 0" in said


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"stream": 2}, "stream must be"),
        ({"stream": "first"}, "best or all"),
        ({"stream": 1, "references": [1]}, "is a reference"),
        ({"train_s": (0, 1)}, "train_s needs a sample rate.*sample_rate_hz"),
        ({"train_s": (0, 1), "sample_rate_hz": 1e6}, "past the end"),
        ({"train_s": (0, 1e-4), "sample_rate_hz": 1e6}, "needs at least"),
        ({"train_s": (2e-3, 1e-3), "sample_rate_hz": 1e6}, "STOP after START"),
        ({"keep_hz": (1, 2)}, "keep_hz needs a sample rate"),
    ],
)
def test_bad_settings_are_refused(rng, options, words):
    with pytest.raises(nearfar.NearfarError, match=words):
        nearfar.clean(noise(rng, 2, 5000), **options)


@pytest.mark.parametrize(("scale", "words"), [(0, "all zeros"), (1e13, "too large")])
def test_samples_that_it_cannot_learn_from_are_refused(rng, scale, words):
    with pytest.raises(nearfar.NearfarError, match=words):
        nearfar.clean(scale * noise(rng, 2, 5000))


@pytest.mark.parametrize("levels", [(55, 45), (29,)])
def test_a_count_waits_for_the_loudest_sources(rng, levels):
    """Though they come on together, or are not much louder than the wanted signal."""
    late_ones = [(40 + 45 * n, db, _wide(rng) * (TIMES > 60_000)) for n, db in enumerate(levels)]
    samples = heard(rng, *late_ones, (130, 20, _wide(rng))).astype(np.complex64)
    output = clean(samples, count=len(levels))[0]["output"]
    np.testing.assert_array_equal(output[:58_000], samples[0, :58_000])
    assert power_db(output[60_000:]) < 21


@pytest.mark.parametrize("options", [{"keep_hz": (275e3, 325e3)}, {"train_s": (0, 0.02)}])
def test_a_wanted_signal_that_outshouts_the_source_is_not_called_leak(rng, options):
    station = (68, 55, _station(rng) * (TIMES > 21_000))
    result, said = clean(heard(rng, (50, 45, _wide(rng)), station), **options)
    assert result["residue"]["leak"] < 0.05 and "removed source" not in said
    assert [each["is_leak"] for each in result["sources"]] == [False, False]


def test_training_holds_the_null_of_a_source_that_fell_silent(rng):
    turn = TIMES // 24_576 % 2
    samples = heard(rng, (50, 45, _wide(rng) * (1 - turn)), (110, 20, _wide(rng) * turn))
    assert power_db(clean(samples, train_s=(0, 0.049), ceiling_db=0)[0]["output"]) < 0


def test_training_removes_more_than_the_references_hear(rng):
    own = 100 * _wide(rng)
    samples = np.vstack([heard(rng, (110, 30, _wide(rng)), antennas=2) + own, 10 * own])
    result, said = clean(samples, train_s=(0, 0.04), references=[2])
    assert power_db(result["output"]) < 0 and "train_s a span without it" in said


def test_a_written_channel_that_is_unplugged_is_named(rng):
    samples = heard(rng, (50, 45, _wide(rng)), (110, 15, _station(rng)))
    samples[0] = noise(rng, LENGTH)
    assert "channel 0, which is written, hardly hears source 2" in clean(samples)[1]


def test_a_quiet_start_does_not_set_the_noise(rng):
    samples = heard(rng, (110, 12, _station(rng))) * np.where(TIMES < 8000, 0.05, 1)
    (found,) = clean(samples)[0]["sources"]
    assert found["level_db"] == pytest.approx(12, abs=1)


@pytest.mark.parametrize("span", [slice(32_768), slice(32_768, None)])
def test_a_channel_may_be_a_copy_for_a_while(rng, span):
    samples = heard(rng, (50, 45, _wide(rng)), antennas=2)
    samples[1, span] = samples[0, span]
    result, said = clean(samples, ceiling_db=20)
    assert "identical" in said and power_db(np.delete(result["output"], span)[2000:-100]) < 0


def test_a_copy_that_is_turned_leaves_a_report(rng):
    assert clean(noise(rng, 1, 40_000) * [[1], [1j]])[0]["sources"]


def test_a_kept_carrier_at_0_hz_and_a_wide_signal_draw_no_warning(rng):
    assert not clean(heard(rng, (50, 45, _wide(rng)), (110, 20, TIMES**0)), keep_hz=(-1e4, 1e4))[1]
    result, said = clean(heard(rng, (110, 17, _wide(rng)), antennas=2))
    assert len(result["sources"]) == 1 and not said
