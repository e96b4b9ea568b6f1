"""Bearings from radios as they are: how much to believe, counting, artefacts, bands and units."""

import itertools
import warnings

import numpy as np
import pytest
import scipy.io
from gnuradio import nearfar
from gnuradio.nearfar.estimation.counting import count_sources
from heimdall_server import frame
from support import Bench, command, make_tag, measured, noise, plane_waves, report, steering
from test_angles import circle

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfar.errors.NearfarWarning")
CIRCLE = {"geometry": "circular", "spacing": 0.4}
LENGTH = 4096


def narrow(rng, width, centre, length=LENGTH):
    kept = abs(np.fft.fftfreq(length) - centre) < width / 2
    signal = np.fft.ifft(noise(rng, length) * kept)
    return signal / signal.std()


def quietly(*arguments, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return nearfar.estimate_angles(*arguments, details=True, **options)


def estimates_of(samples, block, **options):
    bench = Bench(samples.astype(np.complex64), block, **options)
    messages = bench.listen(block, "estimate")
    bench.run()
    return messages()


def filtered(rng):
    floor = np.array([narrow(rng, 0.2, 0, 1024) for _ in range(4)])
    return 3 * steering(4, 60) * narrow(rng, 0.03, 0.03, 1024) + floor


def reflected(rng):
    paths = circle(5, 0.4, [60, 130]) @ [[1], [0.7 * np.exp(2j * np.pi * rng.random())]]
    return plane_waves(rng, paths, 400, 10)


SCATTERS = {
    "weak": (lambda rng: plane_waves(rng, steering(4, 60), 2000, -10), [60], {}),
    "circle": (lambda rng: plane_waves(rng, circle(5, 0.4, [99, 200]), 400), [99, 200], CIRCLE),
    "esprit": (lambda rng: plane_waves(rng, steering(16, 60), 400), [60], {"method": "esprit"}),
    "biased": (
        lambda rng: plane_waves(rng, steering(8, [60, 100]), 400),
        [60, 100],
        {"method": "bartlett"},
    ),
    "reflected": (reflected, [60, 130], {"method": "ml", **CIRCLE}),
    "filtered": (filtered, [60], {}),
    "band": (
        lambda rng: steering(4, 60) * narrow(rng, 0.01, 0.1) + noise(rng, 4, LENGTH),
        [60],
        {"band_hz": (8e4, 12e4), "sample_rate_hz": 1e6},
    ),
    "miscalibrated": (
        lambda rng: plane_waves(rng, steering(6, 60) * (1 + 0.1 * noise(rng, 6, 1)), 400),
        [60],
        {},
    ),
}


@pytest.mark.parametrize("name", SCATTERS)
def test_the_stated_uncertainty_is_the_scatter(rng, name):
    make, truth, options = SCATTERS[name]
    trials = [
        nearfar.estimate_angles(make(rng), len(truth), details=True, **options) for _ in range(80)
    ]
    errors = [trial["angles_deg"] - truth for trial in trials]
    stated = [trial["uncertainty_deg"] for trial in trials]
    assert 0.75 < np.linalg.norm(errors) / np.linalg.norm(stated) < 1.3


def test_each_source_has_its_snr_and_fit(rng):
    samples = plane_waves(rng, steering(6, [50, 110]) * [1, 0.1], LENGTH, 25)
    found = nearfar.estimate_angles(samples, 2, details=True)
    assert found["snr_db"] == pytest.approx([25, 5], abs=0.3) and found["fit"].min() > 0.999
    uneven = steering(4, 90) * [[1], [2], [2], [1]]
    with pytest.warns(nearfar.NearfarWarning, match="calibrate again"):
        found = nearfar.estimate_angles(plane_waves(rng, uneven, LENGTH), details=True)
    assert found["fit"] == pytest.approx([36 / 40], abs=0.002)


@pytest.mark.parametrize(
    ("signatures", "count", "options", "cause"),
    [
        (np.zeros((4, 1)), 1, {}, "no source"),
        (steering(4, 60), 2, {}, "only 1 of 2"),
        (circle(5, 0.4, [40])[[0, 2, 1, 3, 4]], 1, CIRCLE, "order of the cables"),
        (circle(5, 0.25, [40]), 1, CIRCLE, "spacing"),
        (circle(5, 0.4, [40, 110]) @ [[1], [0.7j]], 1, CIRCLE, "multipath"),
    ],
)
def test_doubts_name_their_remedy(rng, complaints, signatures, count, options, cause):
    samples = plane_waves(rng, signatures, 4 * LENGTH)
    with pytest.warns(nearfar.NearfarWarning, match=cause):
        nearfar.estimate_angles(samples, count, **options)
    estimates_of(samples, nearfar.aoa_estimator(len(samples), count, **options))
    assert any(cause in text for text in complaints())


def test_the_radios_faults_are_named(rng, complaints):
    clean = plane_waves(rng, steering(4, 60), 4 * LENGTH)
    estimates_of(clean, nearfar.aoa_estimator())
    assert not complaints()
    late = np.array([*clean[:3], np.roll(clean[3], 3)])
    clipped = clean.view(np.float32).clip(-20, 20).view(np.complex64)
    for samples, cause in ((late, "channel 3 lags"), (clipped, "clipping")):
        with pytest.warns(nearfar.NearfarWarning) as caught:
            nearfar.estimate_angles(samples)
        estimates_of(samples, nearfar.aoa_estimator())
        assert cause in str(caught[0].message) and any(cause in text for text in complaints())
    estimates_of(
        clean[:, :LENGTH], nearfar.aoa_estimator(), tags=[make_tag(9, "nearfar_overdrive", 4)]
    )
    assert "overdrive on channel 2" in complaints()[-1]
    estimates_of(
        clean[:, :LENGTH], nearfar.aoa_estimator(), tags=[make_tag(9, "nearfar_overdrive", True)]
    )
    assert "overdrive on channels 0, 1, 2, 3" in complaints()[-1]


def push_to_talk(rng):
    is_on = np.repeat(np.arange(32) % 16 < 5, LENGTH)
    return 10 * steering(4, 60) * noise(rng, len(is_on)) * is_on + noise(rng, 4, len(is_on))


def test_a_squelch_reports_only_the_talker_and_the_weights_hold_between(rng, complaints):
    estimator, designer = nearfar.aoa_estimator(squelch_db=3), nearfar.weight_designer()
    bench = Bench(push_to_talk(rng).astype(np.complex64), estimator)
    bench.top.msg_connect(estimator, "estimate", designer, "estimate")
    heard, designs = bench.listen(estimator, "estimate"), bench.listen(designer, "weights")
    bench.run()
    assert [not each["squelched"] for each in heard()] == list(np.arange(32) % 16 < 5)
    angles = np.concatenate([each["angles_deg"] for each in heard()])
    assert angles == pytest.approx([60] * 10, abs=0.1) and not complaints()
    assert (
        designs() and np.abs([each["matrix"] for each in designs()] @ steering(4, 60)).max() < 0.05
    )


def test_a_squelch_drops_only_the_weaker_source(rng):
    samples = plane_waves(rng, steering(6, [50, 110]) * [0.1, 1], LENGTH, 25)
    block = nearfar.aoa_estimator(6, 2)
    block.set_squelch_db(10)
    (found,) = estimates_of(samples, block)
    assert found["angles_deg"] == pytest.approx([110], abs=0.1) and len(found["signatures"]) == 1


def test_a_source_beyond_the_count_is_not_noise_to_the_squelch(rng):
    samples = plane_waves(rng, steering(4, [60, 90]) * [1, 0.8], LENGTH, 20)
    found = quietly(samples, 1, squelch_db=10)
    assert found["snr_db"] == pytest.approx([20], abs=0.5)


def test_a_dead_channel_is_not_the_noise_floor(rng):
    samples = plane_waves(rng, steering(4, 60), LENGTH, 20) * [[1], [1], [0], [1]]
    assert quietly(samples)["snr_db"] == pytest.approx([20], abs=2)


@pytest.mark.parametrize("level", [0, 1 + 1j])
def test_sources_are_not_counted_beside_a_dead_channel(rng, complaints, level):
    samples = plane_waves(rng, steering(4, 60), LENGTH, 20)
    samples[2] = level
    with pytest.raises(nearfar.NearfarError, match="dead channel 2"):
        nearfar.estimate_angles(samples, None)
    assert not estimates_of(samples, nearfar.aoa_estimator(count=None))
    assert any("cannot be counted" in text for text in complaints())


@pytest.mark.parametrize("level_db", [10, 90, 300])
def test_paths_that_cancel_on_a_channel_are_counted(rng, level_db):
    paths = steering(4, [60, 120]).sum(axis=1, keepdims=True)  # 2, 0, -2, 0
    for _ in range(5):
        samples = paths * noise(rng, 1000) + noise(rng, 4, 1000) / 10 ** (level_db / 20)
        angles = quietly(samples, None, subarrays=2)["angles_deg"]
        assert angles == pytest.approx([60, 120], abs=1)


def test_paths_are_counted_in_few_snapshots_beside_a_missing_antenna(rng):
    paths = steering(8, [60, 120]).sum(axis=1, keepdims=True) * (np.arange(8) != 6)[:, None]
    found = [quietly(plane_waves(rng, paths, 16, 40), None, subarrays=2) for _ in range(10)]
    angles = np.concatenate([each["angles_deg"] for each in found])
    assert len(angles) and np.abs(angles[:, None] - [60, 120]).min(axis=1).max() < 2


def test_a_channel_with_only_noise_is_not_dead_beside_a_strong_source(rng):
    samples = plane_waves(rng, steering(4, 70) * [[1], [1], [0], [1]], LENGTH, 80)
    with pytest.warns(nearfar.NearfarWarning) as said:
        assert nearfar.estimate_angles(samples, None) == pytest.approx([70], abs=0.1)
    assert any("fits the array poorly" in str(each.message) for each in said)


def test_a_sweep_of_many_tunings_has_a_bearing(rng, tmp_path):
    carriers = 433e6 - 1e3 * np.arange(300)
    frames = (
        frame(plane_waves(rng, steering(4, 70), 256), index, frequency=int(carrier))
        for index, carrier in enumerate(carriers)
    )
    (tmp_path / "sweep.iq").write_bytes(b"".join(frames))
    result = report("aoa", tmp_path / "sweep.iq")
    assert result["angles_deg"] == pytest.approx([70], abs=0.1) and len(result["tunings"]) == 300


def uneven_noise(rng, antennas, length, range_db):
    coupling = np.eye(antennas) + 0.04 * (np.eye(antennas, k=1) + np.eye(antennas, k=-1))
    gains = 10 ** (rng.uniform(-range_db, range_db, (antennas, 1)) / 20)
    return (
        gains
        / np.sqrt(np.mean(gains**2))
        * (np.linalg.cholesky(coupling) @ noise(rng, antennas, length))
    )


def test_uneven_coloured_noise_is_no_source(rng):
    false = 0
    for _ in range(500):
        samples = uneven_noise(rng, rng.integers(3, 9), rng.choice([64, 512, 4096]), 6)
        false += count_sources(np.cov(samples), samples.shape[1]).sources > 0
    assert false < 5


@pytest.mark.parametrize("level_db", [-10, 10, 50])
@pytest.mark.parametrize("antennas", [4, 8])
def test_one_source_in_uneven_noise_counts_as_one(rng, antennas, level_db):
    for angle in rng.uniform(40, 140, 8):
        wave = 10 ** (level_db / 20) * steering(antennas, angle) * noise(rng, 16384)
        found = nearfar.estimate_angles(wave + uneven_noise(rng, antennas, 16384, 3), None)
        assert found == pytest.approx([angle], abs=2)


@pytest.mark.parametrize("count", [None, 2])
def test_a_weak_source_is_not_taken_for_uneven_noise(rng, count):
    samples = plane_waves(rng, circle(5, 0.4, [100, 200]), 16384, -9)
    assert nearfar.estimate_angles(samples, count, **CIRCLE) == pytest.approx([100, 200], abs=2)


def test_the_echoes_of_a_wide_source_do_not_count(rng):
    wave = 100 * noise(rng, LENGTH)
    echoes = sum(0.5**lag * noise(rng, 6, 1) * np.roll(wave, lag) for lag in range(3))
    assert len(quietly(echoes + noise(rng, 6, LENGTH), None)["fit"]) == 1
    apart = plane_waves(rng, noise(rng, 6, 3) * [1, 0.5, 0.25], LENGTH)
    assert len(quietly(apart, None)["fit"]) == 3


def test_the_measured_array_hears_one_source():
    for name in range(-60, 61, 10):
        samples = scipy.io.loadmat(measured(f"rfsoc_ula4/{name}.mat"))["rawData"].T
        assert quietly(samples, None)["angles_deg"] == pytest.approx([90 - name], abs=7)


@pytest.mark.parametrize("count", [None, 1])
@pytest.mark.parametrize("is_alike", [True, False])
def test_dc_is_no_source(rng, count, is_alike):
    for level in (0.5, 3, 30):
        offsets = level * (1 + 1j if is_alike else noise(rng, 4, 1))
        samples = plane_waves(rng, steering(4, 55), LENGTH, -5) + offsets
        assert nearfar.estimate_angles(samples, count) == pytest.approx([55], abs=1)


@pytest.mark.parametrize("offset", [0, 2])
def test_a_block_that_nobody_listens_to_gives_the_same_spectra(rng, offset):
    samples = plane_waves(rng, steering(4, 55), 4 * LENGTH, -5) + offset
    block = nearfar.aoa_estimator()
    spectra = Bench(samples, block).run().reshape(4, -1)
    heard = estimates_of(samples, nearfar.aoa_estimator())
    np.testing.assert_allclose(spectra, [each["spectrum_db"] for each in heard], atol=0.01)
    assert block.angles_deg() == pytest.approx([55], abs=1)


def test_a_source_at_0_hz_stays(rng):
    samples = plane_waves(rng, steering(4, 120), LENGTH, 40) + steering(4, 55)
    assert nearfar.estimate_angles(samples, None) == pytest.approx([55, 120], abs=1)
    with pytest.warns(nearfar.NearfarWarning, match="may be the radio's own DC"):
        assert nearfar.estimate_angles(30 + noise(rng, 4, LENGTH)) == pytest.approx([90], abs=0.1)


@pytest.mark.parametrize("options", [{"count": None}, {"squelch_db": 0}])
def test_strong_dc_that_is_no_plane_wave_is_not_counted_and_opens_no_squelch(rng, options):
    for level in (5, 50):
        samples = level * np.c_[[1, 1j, 0.3, -1 - 1j]] + noise(rng, 4, LENGTH)
        assert not len(nearfar.estimate_angles(samples, **options))
        (heard,) = estimates_of(samples, nearfar.aoa_estimator(**options))
        assert not len(heard["angles_deg"])


@pytest.mark.parametrize("antennas", [2, 4])
def test_a_tone_at_the_mirror_of_another_is_in_doubt(rng, antennas):
    mirror = {"band_hz": (-11e4, -9e4), "sample_rate_hz": 1e6}
    for strong, weak in rng.uniform([40, 100], [80, 140], (8, 2)):
        tone = np.exp(2j * np.pi * rng.uniform(0.095, 0.105) * np.arange(LENGTH))
        samples = 30 * steering(antennas, strong) * tone + noise(rng, antennas, LENGTH)
        samples += 3 * steering(antennas, weak) * tone.conj()
        with pytest.warns(nearfar.NearfarWarning, match="I/Q image.*tune a little"):
            assert nearfar.estimate_angles(samples, **mirror) == pytest.approx([weak], abs=0.5)
        assert quietly(samples)["angles_deg"] == pytest.approx([strong], abs=0.5)
        if antennas > 2:
            with pytest.warns(nearfar.NearfarWarning, match="I/Q image"):
                assert nearfar.estimate_angles(samples, 2) == pytest.approx([strong, weak], abs=0.5)
            with pytest.warns(nearfar.NearfarWarning, match="I/Q image"):
                nearfar.estimate_angles(samples, None)


def test_the_image_of_a_tone_leaves_its_bearing_in_no_doubt(rng):
    samples = 30 * steering(4, 50) * np.exp(0.7j * np.arange(LENGTH)) + noise(rng, 4, LENGTH)
    samples += 0.05 * np.c_[[1, -1, 0.3j, 1j]] * samples.conj()
    for count in (1, None):
        assert nearfar.estimate_angles(samples, count) == pytest.approx([50], abs=0.2)


@pytest.mark.parametrize("level", [30, 3000])
def test_an_image_is_no_source(rng, level):
    samples = level * steering(4, 50) * narrow(rng, 0.05, 0.2) + noise(rng, 4, LENGTH)
    samples += 3 * steering(4, 100) * narrow(rng, 0.05, -0.2)
    samples += 0.05 * np.exp(2j * np.pi * rng.random((4, 1))) * samples.conj() + noise(rng, 4, 1)
    assert nearfar.estimate_angles(samples, None) == pytest.approx([50, 100], abs=0.2)
    mirror = {"band_hz": (-25e4, -15e4), "sample_rate_hz": 1e6}
    assert nearfar.estimate_angles(samples, 1, **mirror) == pytest.approx([100], abs=0.2)


def test_a_band_picks_a_weak_signal_from_beside_a_strong_one(rng):
    strong = 1000 * steering(4, 120) * np.exp(2j * np.pi * 0.15013 * np.arange(LENGTH))
    samples = strong + steering(4, 60) * narrow(rng, 0.01, 0.1) + noise(rng, 4, LENGTH)
    block = nearfar.aoa_estimator(band_hz=(-2e5, -1e5), sample_rate_hz=1e6)
    block.set_band_hz((9e4, 11e4))
    (found,) = estimates_of(np.c_[samples, samples[:, :20]], block)  # a tail with no bin in it
    assert found["angles_deg"] == pytest.approx([60], abs=0.5)
    assert found["snr_db"] == pytest.approx([17], abs=1.5)
    for options, cause in (({}, "needs sample_rate_hz"), ({"sample_rate_hz": 1e7}, "widen it")):
        with pytest.raises(nearfar.NearfarError, match=cause):
            nearfar.aoa_estimator(band_hz=(1e3, 2e3), **options)


def test_maximum_likelihood_separates_coherent_paths(rng):
    for _ in range(12):
        angles = rng.uniform(5, 100) + np.array([0, rng.uniform(30, 100), 220])
        paths = circle(8, 0.4, angles) @ ([[1], [0.7], [0.5]] * np.exp(7j * rng.random((3, 1))))
        found = nearfar.estimate_angles(plane_waves(rng, paths, 1000), 3, "ml", **CIRCLE)
        assert found == pytest.approx(angles, abs=0.5)


def test_maximum_likelihood_works_on_smoothed_subarrays(rng):
    samples = plane_waves(rng, steering(6, [50, 110]) @ [[1], [0.7j]], 1000)
    found = nearfar.estimate_angles(samples, 2, "ml", subarrays=2)
    assert found == pytest.approx([50, 110], abs=0.3)


@pytest.mark.parametrize("antennas", [4, 8])
@pytest.mark.parametrize(("angle", "end"), [(10, 0), (170, 180)])
def test_a_root_past_end_fire_beats_the_noise_roots(rng, antennas, angle, end):
    samples = plane_waves(rng, steering(antennas, angle, 0.29), 1000)
    assert quietly(samples, spacing=0.25)["angles_deg"] == pytest.approx([end])


def test_metres_clockwise_and_a_heading(rng):
    radius_m = 0.4 / (2 * np.sin(np.pi / 5)) * 299_792_458 / 433e6
    samples = plane_waves(rng, circle(5, 0.4, [-70]), LENGTH)
    options = {"radius_m": radius_m, "frequency_hz": 433e6, "clockwise": True, "heading_deg": 30}
    (heard,) = estimates_of(samples, nearfar.aoa_estimator(5, geometry="circular", **options))
    for found in (
        heard,
        nearfar.estimate_angles(samples, geometry="circular", details=True, **options),
    ):
        assert [*found["angles_deg"], *found["compass_deg"]] == pytest.approx([70, 320], abs=0.1)


def test_metres_become_wavelengths_at_the_middle_of_the_band(rng):
    wave = steering(4, 40, 17 * 7.2e6 / 299_792_458) * narrow(rng, 0.02, 0.2)
    samples, band = 10 * wave + noise(rng, 4, LENGTH), (19e4, 21e4)
    options = {"spacing_m": 17, "frequency_hz": 7e6, "sample_rate_hz": 1e6}
    assert nearfar.estimate_angles(samples, band_hz=band, **options) == pytest.approx([40], abs=0.1)
    moved = nearfar.aoa_estimator(band_hz=(-4e5, -3e5), **options)
    moved.set_band_hz(band)
    for block in (nearfar.aoa_estimator(band_hz=band, **options), moved):
        assert estimates_of(samples, block)[0]["angles_deg"] == pytest.approx([40], abs=0.1)


def test_the_command_selects_squelches_and_says_what_to_believe(rng, tmp_path):
    path, samples = tmp_path / "talk.npy", push_to_talk(rng)
    samples[:, -8 * LENGTH :] += 5 * steering(4, 130) * narrow(rng, 0.02, -0.2, 8 * LENGTH)
    np.save(path, samples + 2)
    early = report("aoa", path, "--sample-rate", 1e6, "--duration", 0.08192, "--squelch", 3)
    assert early["angles_deg"] == pytest.approx([60], abs=0.05) and early["removed"] == ["DC"]
    assert early["snr_db"] == pytest.approx([20], abs=0.5) and early["fit"][0] > 0.999
    flags = ["--sample-rate", "1e6", "--start", "0.1", "--band", "-220e3,-180e3", "--heading", "0"]
    late = report("aoa", path, *flags)
    assert late["compass_deg"] == pytest.approx([230], abs=5 * late["uncertainty_deg"][0])
    silent = command("aoa", path, "--sample-rate", 1e6, "--start", 0.03, "--duration", 0.03)
    assert "no source stands out" in silent.stderr


def test_the_plots_labels_stay_apart():
    from gnuradio.nearfar.io import plots

    for samples, rate in ((65536, None), (900_000, None), (65536, 2.4e6)):
        figure, (_, axes) = plots.panels(2)
        plots.label_time(axes, samples, rate)
        figure.draw_without_rendering()
        boxes = [label.get_window_extent() for label in axes.get_xticklabels()]
        assert all(left.x1 + 5 < right.x0 for left, right in itertools.pairwise(boxes))
