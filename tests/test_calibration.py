import json
import math
import re
import warnings

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.estimation.calibration import measure_calibration
from gnuradio.nearfar.estimation.compression import clipping_errors
from signals import COUNT, band, clipped, delayed, slipped, tone
from support import Bench, command, make_tag, noise, power_db, report, steering, through

GAINS_DB, PHASES_DEG = np.array([0, 3, -6, 1.5]), np.array([0, 40, -130, 175])
DELAYS = np.array([0, 2.3, -5.6, 0.25])
RESPONSE = 10 ** (GAINS_DB / 20) * np.exp(1j * np.radians(PHASES_DEG))


def received(rng, signature=1, count=20_000, delays=DELAYS):
    frequencies = np.fft.fftfreq(count)
    spectrum = noise(rng, count) * (np.abs(frequencies) < 0.35)
    delayed = np.fft.ifft(spectrum * np.exp(-2j * np.pi * np.outer(delays, frequencies)))
    clean = signature * RESPONSE[:, None] * delayed * np.sqrt(count)
    return (clean + 0.003 * noise(rng, 4, count)).astype(np.complex64)


def test_meter_and_corrector_align_the_channels(rng, tmp_path):
    samples, path = received(rng), tmp_path / "array.json"
    meter = nearfar.calibration_meter(4, path=str(path))
    bench = Bench(samples, meter)
    messages = bench.listen(meter, "calibration")
    bench.run()
    result = meter.calibration()
    assert result["gain_db"] == pytest.approx(GAINS_DB, abs=0.02)
    assert result["phase_deg"] == pytest.approx(PHASES_DEG, abs=0.1)
    assert result["delay_samples"] == pytest.approx(DELAYS, abs=0.005)
    assert list(messages()[0]["delay_samples"]) == result["delay_samples"]

    bench = Bench(samples, nearfar.calibration_corrector(4, path), tags=[make_tag(100, "mark", 1)])
    corrected = bench.run()
    assert power_db(corrected[1:, 100:] - corrected[0, 100:]) < -40
    ((marked, _),) = bench.tags("mark")
    assert corrected[0, marked] == pytest.approx(samples[0, 100], abs=1e-4)


def test_a_source_at_a_known_angle_calibrates_the_commands(rng, tmp_path):
    np.save(tmp_path / "reference.npy", received(rng, steering(4, 60)))
    np.save(tmp_path / "unknown.npy", received(rng, steering(4, 123)))
    report("calibrate", "reference.npy", "--angle-deg", 60, "-o", "array.json", cwd=tmp_path)
    assert json.loads((tmp_path / "array.json").read_text())["version"] == 1
    corrected = ("unknown.npy", "--calibration", "array.json")
    assert report("aoa", *corrected, cwd=tmp_path)["angles_deg"] == pytest.approx([123], abs=0.05)
    assert report("cancel", *corrected, cwd=tmp_path)["suppression_db"] > 45
    assert report("cancel", "unknown.npy", cwd=tmp_path)["suppression_db"] < 10


@pytest.mark.parametrize("cycles", [0, 0.1234])
def test_a_tone_gives_gain_and_phase_but_no_delay(rng, cycles):
    samples = RESPONSE[:, None] * np.exp(2j * np.pi * cycles * np.arange(8192))
    with pytest.warns(nearfar.NearfarWarning, match="tone"):
        result = measure_calibration(samples + 0.05 * noise(rng, 4, 8192))
    assert result.phase_deg == pytest.approx(PHASES_DEG, abs=0.3)
    assert not result.delay_samples.any()


@pytest.mark.parametrize("channel", [0, 2])
@pytest.mark.parametrize("level", [0, 1, np.nan])
def test_a_dead_channel_is_named(rng, channel, level):
    samples = received(rng)
    samples[channel] = level * noise(rng, samples.shape[1])
    with pytest.raises(nearfar.NearfarError, match=f"channel {channel} is"):
        measure_calibration(samples)


def test_a_refused_measurement_leaves_the_old_file(rng, tmp_path, complaints):
    samples, path = received(rng), tmp_path / "array.json"
    samples[3] = 0
    path.write_text("old")
    through(samples, nearfar.calibration_meter(4, path=str(path)))
    np.save(tmp_path / "dead.npy", samples)
    result = command("calibrate", tmp_path / "dead.npy", "-o", path)
    assert result.returncode == 1 and "channel 3 is dead" in result.stderr
    assert "channel 3 is dead" in complaints()[0] and path.read_text() == "old"


def test_gr_doa_files_follow_its_conventions(rng, tmp_path):
    signal = noise(rng, 1, 64)
    cable_phases, gains, antenna_phases = (
        np.array([0, 0.0, 1.2, -2]),
        [1, 2, 0.5, 1],
        [0, 0.3, 0, -1],
    )
    samples = (gains * np.exp(1j * (cable_phases + antenna_phases)))[:, None] * signal
    (tmp_path / "phase").write_text("".join(f"{-phase + 0}\n" for phase in cable_phases[1:]))
    np.savetxt(tmp_path / "antenna", np.column_stack([gains, antenna_phases]))
    corrector = nearfar.calibration_corrector(4, [tmp_path / "phase", tmp_path / "antenna"])
    np.testing.assert_allclose(through(samples, corrector), signal.repeat(4, 0), atol=1e-5)


def split(rng, waveform):
    return 30 * RESPONSE[:, None] * waveform + noise(rng, 4, COUNT)


REFERENCES = {
    "tone": lambda rng: tone(0.25),
    "tones": lambda rng: tone(0.11) + tone(-0.3) + tone(0.37),
    "narrow": lambda rng: band(rng, 0.005, 0.2),
    "band": lambda rng: band(rng, 0.05, 0.2),
}


@pytest.mark.filterwarnings("ignore:the reference is a tone")
@pytest.mark.parametrize("name", REFERENCES)
def test_dc_and_images_bend_no_phase_and_invent_no_delay(rng, name):
    samples = split(rng, REFERENCES[name](rng))
    images, offsets = np.exp(2j * np.pi * rng.random((2, 4, 1)))
    result = measure_calibration(samples + 0.1 * images * samples.conj() + 40 * offsets)
    assert result.phase_deg == pytest.approx(PHASES_DEG, abs=0.2)
    assert not result.delay_samples.any()


def test_a_narrow_reference_still_shows_a_long_delay(rng):
    with pytest.warns(nearfar.NearfarWarning, match="too narrow"):
        result = measure_calibration(delayed(split(rng, band(rng, 0.01)), [0, 0, 500, 0]))
    assert result.delay_samples == pytest.approx([0, 0, 500, 0], abs=1)


def two_sources(rng, first, second):
    return split(rng, first) + 20 * steering(4, 120) * second


NONSENSE = [
    ("is the reference on", lambda rng: noise(rng, 4, COUNT) + 3 * RESPONSE[:, None]),
    ("more than one", lambda rng: two_sources(rng, *noise(rng, 2, COUNT))),
    ("more than one", lambda rng: two_sources(rng, tone(0.1), tone(-0.2))),
    ("more than one", lambda rng: two_sources(rng, band(rng, 0.1, 0.2), band(rng, 0.1))[:2]),
    ("clipping", lambda rng: clipped(split(rng, noise(rng, COUNT)), 50)),
    ("channel 1 slips", lambda rng: slipped(split(rng, noise(rng, COUNT)), 1, 1)),
]


@pytest.mark.parametrize("cause, make", NONSENSE)
def test_nonsense_is_refused_and_never_saved(rng, tmp_path, complaints, cause, make):
    samples, path = make(rng).astype(np.complex64), tmp_path / "array.json"
    through(samples, nearfar.calibration_meter(len(samples), path=str(path)))
    np.save(tmp_path / "x.npy", samples)
    result = command("calibrate", tmp_path / "x.npy", "-o", path)
    assert result.returncode == 1 and cause in result.stderr
    assert cause in complaints()[0] and not path.exists()


@pytest.mark.parametrize("position, is_inside", [(100, False), (9000, True)])
def test_the_meter_warns_of_an_overdriven_window(rng, complaints, position, is_inside):
    meter = nearfar.calibration_meter(4, samples=8192, skip_samples=8192)
    Bench(received(rng), meter, tags=[make_tag(position, "nearfar_overdrive", 2)]).run()
    assert meter.calibration()["phase_deg"] == pytest.approx(PHASES_DEG, abs=0.2)
    assert any("overdrive on channel 1" in text for text in complaints()) == is_inside


def rival(rng, decibels):
    other = 30 * 10 ** (decibels / 20) * RESPONSE[:, None] * steering(4, 120)
    return split(rng, noise(rng, COUNT)) + other * noise(rng, COUNT)


BLEMISHES = [
    ("clipping", 0.1, 0.2, lambda rng: clipped(split(rng, noise(rng, COUNT)), 89)),  # 0.6%
    ("clipping", 0.45, 0.2, lambda rng: clipped(split(rng, noise(rng, COUNT)), 63)),  # 7%
    ("clipping", 0.2, 0.2, lambda rng: clipped(split(rng, tone(0.1234)), 41)),  # 30%
    ("second source", 0.6, 4, lambda rng: rival(rng, -12)),
]


@pytest.mark.parametrize("cause, decibels, degrees, make", BLEMISHES)
def test_a_slight_fault_is_measured_with_a_warning(rng, cause, decibels, degrees, make):
    meter = nearfar.calibration_meter(4)
    with pytest.warns(nearfar.NearfarWarning) as said:
        through(make(rng).astype(np.complex64), meter)
    assert cause in str(said[0].message)
    assert meter.calibration()["gain_db"] == pytest.approx(GAINS_DB, abs=decibels)
    assert meter.calibration()["phase_deg"] == pytest.approx(PHASES_DEG, abs=degrees)


def test_two_channels_judge_a_second_source_by_the_phase_that_it_bends(rng):
    def heard(amplitude):
        return split(rng, tone(0.1) + amplitude * np.array([[1], [1j], [1], [1]]) * tone(-0.2))[:2]

    with pytest.warns(nearfar.NearfarWarning) as said:
        assert measure_calibration(heard(0.25)).phase_deg[1] == pytest.approx(40, abs=4)
    assert "second source" in str(said[0].message)
    with pytest.raises(nearfar.NearfarError, match="more than one"):
        measure_calibration(heard(0.45))


def test_faults_are_refused_from_where_the_result_is_wrong(rng):
    with pytest.raises(nearfar.NearfarError, match="more than one"):
        measure_calibration(rival(rng, -8))
    with pytest.raises(nearfar.NearfarError, match="clipping"):
        measure_calibration(clipped(split(rng, noise(rng, COUNT)), 56))  # 0.55 dB is lost
    with pytest.raises(nearfar.NearfarError, match="clipping"):
        measure_calibration(clipped(RESPONSE[:, None] * noise(rng, COUNT), 0.001))


@pytest.mark.parametrize("scale", [1e-17, 1e15])
def test_the_level_does_not_matter(rng, scale):
    result = measure_calibration(received(rng) * np.float32(scale))
    assert result.phase_deg == pytest.approx(PHASES_DEG, abs=0.1)
    assert result.delay_samples == pytest.approx(DELAYS, abs=0.005)


def test_a_slip_after_the_measured_samples_is_a_warning(rng, tmp_path):
    np.save(tmp_path / "x.npy", slipped(split(rng, noise(rng, COUNT)), 1, 1))
    result = command("calibrate", tmp_path / "x.npy", "--samples", 8192, "--json")
    phases = [row["phase_deg"] for row in json.loads(result.stdout)["channels"]]
    assert phases == pytest.approx(PHASES_DEG, abs=0.2) and "channel 1 slips" in result.stderr


def test_a_band_picks_the_reference_out_of_a_scene(rng, tmp_path):
    np.save(tmp_path / "x.npy", two_sources(rng, band(rng, 0.1, -0.2), 10 * tone(0.1234)))
    result = report("calibrate", tmp_path / "x.npy", "--sample-rate", 1e6, "--band", "-26e4,-14e4")
    assert [row["phase_deg"] for row in result["channels"]] == pytest.approx(PHASES_DEG, abs=0.2)


def keyed(signal):
    return signal * (np.arange(COUNT) % 4096 < 400)


def qpsk(rng):
    return 1j ** rng.integers(4, size=COUNT)


def one_clipped(rng, signal, limit, floor=0.01, lag=0, turn=1):
    """The samples before and after channel 2 is clipped."""
    clean = np.exp(1j * np.radians([[0], [40], [-75], [130]])) * signal
    clean[2] = np.fft.ifft(np.fft.fft(clean[2]) * np.exp(-2j * np.pi * lag * np.fft.fftfreq(COUNT)))
    clean += floor * noise(rng, 4, COUNT) + 0.02
    cut = clean.copy()
    cut[2] = clipped(clean[2] / turn, limit) * turn
    return clean, cut


def measured_and_said(samples):
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        return measure_calibration(samples), " ".join(str(each.message) for each in said)


@pytest.mark.parametrize(
    "make, limit, options",
    [
        (lambda rng: keyed(noise(rng, COUNT)), 1.5, {}),
        (lambda rng: keyed(noise(rng, COUNT)), 1.5, {"floor": 0.1}),
        (lambda rng: keyed(tone(0.0497)), 0.9, {}),
        (lambda rng: noise(rng, COUNT), 1.5, {"floor": 0.3}),
        (lambda rng: noise(rng, COUNT), 1.5, {"lag": 7.4, "turn": np.exp(0.5j)}),
        (lambda rng: tone(0.0497), 1.0, {"floor": 0.2}),
        (qpsk, 1.0, {"floor": 0.15}),
    ],
)
def test_the_stated_error_is_what_clipping_did(rng, make, limit, options):
    clean, cut = one_clipped(rng, make(rng), limit, **options)
    (right, before), (found, said) = measured_and_said(clean), measured_and_said(cut)
    assert "clipping" not in before
    stated = re.search(r"off by (\S+) dB and phases by (\S+) degrees: clipping on channel 2", said)
    assert float(stated[1]) == pytest.approx(right.gain_db[2] - found.gain_db[2], abs=0.08)
    assert float(stated[2]) == pytest.approx(abs(right.phase_deg[2] - found.phase_deg[2]), abs=0.15)


@pytest.mark.parametrize(
    "make, limit, turn, cause",
    [
        (lambda rng: keyed(noise(rng, COUNT)), 0.8, 1, r"off by 2\.[5-7]\d dB"),
        (qpsk, 0.6, 1, "too little is unclipped"),
        (qpsk, 0.6, np.exp(0.1j), "too little is unclipped"),
        (lambda rng: np.ones(COUNT), 0.6, 1, "too little is unclipped"),
    ],
)
def test_bursts_and_constellations_do_not_hide_clipping(rng, make, limit, turn, cause):
    with pytest.raises(nearfar.NearfarError, match=f"{cause}.*clipping on channel 2"):
        measure_calibration(one_clipped(rng, make(rng), limit, turn=turn)[1])


@pytest.mark.parametrize("levels", [2, 4, 8, 16])
@pytest.mark.parametrize("floor", [0, 0.02])
def test_a_constellation_or_a_quantizer_is_not_taken_for_clipping(rng, levels, floor):
    symbols = [1, 1j] @ (rng.integers(levels, size=(2, COUNT)) / (levels - 1) - 0.5)
    samples = RESPONSE[:, None] * symbols + floor * noise(rng, 4, COUNT)
    for each in (samples, np.round(100 * samples)):
        assert "clipping" not in measured_and_said(each)[1]


@pytest.mark.parametrize("make", [lambda rng: noise(rng, COUNT), lambda rng: tone(0.0497)])
def test_clipping_on_every_channel_counts_only_where_it_differs(rng, make):
    clean = np.array([[1], [1.08j], [-1], [np.exp(0.7j)]]) * make(rng) + 0.1 * noise(rng, 4, COUNT)
    found, said = measured_and_said(clipped(clean, 1))
    error = np.ptp(found.gain_db - measured_and_said(clean)[0].gain_db)
    assert float(re.search(r"off by (\S+) dB", said)[1]) == pytest.approx(error, abs=0.1)


def test_clipping_in_a_busy_band_is_judged_by_its_share(rng):
    samples = band(rng, 0.1, 0.2) * np.ones((2, 1)) + band(rng, 0.1, -0.2) * [[1], [1j]]
    samples = samples + np.std(samples) * noise(rng, 2, COUNT)
    samples[1] = clipped(samples[1], 1.5 * np.std(samples[1]))
    errors = clipping_errors(samples.astype(np.complex64), np.zeros(2))[1]
    assert errors == pytest.approx([1, math.erf(1.5)], abs=0.005)
