import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.io.recording import Recording
from gnuradio.nearfar.offline.faults import diagnose
from heimdall_server import frame
from scipy.io import loadmat
from signals import COUNT, TIME, band, clipped, delayed, slipped, tone
from support import command, measured, noise, power_db, report, steering, through


def texts(samples):
    def fetch(start, count):
        return samples[:, start : start + count]

    return " ".join(fault.text for fault in diagnose(Recording(["x"], *samples.shape, fetch), []))


def source(rng, waveform=None, angle=65):
    waveform = noise(rng, COUNT) if waveform is None else waveform
    return 30 * steering(4, angle) * waveform + noise(rng, 4, COUNT)


def echoing(rng, width, gain, delay):
    waveform = band(rng, width)
    return source(rng, waveform) + 30 * gain * steering(4, 130) * delayed(waveform, [delay])


HEALTHY = {
    "wideband": source,
    "noise": lambda rng: noise(rng, 4, COUNT),
    "tone": lambda rng: source(rng, tone(0.1)),
    "quantized tone": lambda rng: np.round(40.4 * steering(4, 65) * tone(0.01234)),
    "constant envelope": lambda rng: steering(4, 65) * np.exp(1j * rng.normal(size=COUNT).cumsum()),
    "QPSK": lambda rng: steering(4, 90) * 1j ** (rng.integers(4, size=COUNT) + 0.5),
    "two bands": lambda rng: source(rng, band(rng, 0.1, 0.2)) + source(rng, band(rng, 0.1), 120),
    "turns": lambda rng: np.where(TIME < COUNT / 2, source(rng), source(rng, angle=120)),
    "echo": lambda rng: echoing(rng, 0.8, 0.7, 3),
    "narrow echo": lambda rng: echoing(rng, 0.05, 0.5, 3),
    "weak and narrow": lambda rng: source(rng, 0.1 * band(rng, 0.05, 0.3)),
}


@pytest.mark.parametrize("name", HEALTHY)
def test_a_healthy_radio_draws_no_finding(rng, name):
    assert texts(HEALTHY[name](rng)) == ""


def test_narrow_emitters_from_different_sides_are_no_lag(rng):
    # Some lag fits the phases of any two, and each alone is too narrow to say otherwise.
    for _ in range(6):
        centres, angles = [-1, 1] * rng.uniform(0.05, 0.45, 2), rng.uniform(20, 160, 2)
        waves = np.array([band(rng, 0.01, centre) for centre in centres])
        assert texts(3 * steering(8, angles) @ waves + noise(rng, 8, COUNT)) == ""


@pytest.mark.parametrize("antennas", [2, 4])
@pytest.mark.parametrize("level", [0, 1 + 1j])
def test_a_dead_channel_is_named_and_no_other(rng, antennas, level):
    samples = source(rng)[:antennas]
    samples[0], samples[1] = 100 * noise(rng, COUNT), level
    said = texts(samples)
    assert said.startswith("dead channel 1:") and "missing" not in said


@pytest.mark.parametrize("gain", [1, 0.013 * np.exp(0.4j)])
@pytest.mark.parametrize("rounding", [np.round, np.asarray])
def test_clipping_is_found_at_any_scale_and_turn(rng, gain, rounding):
    samples = source(rng)
    samples[2] = clipped(samples[2], 50)
    assert texts(gain * rounding(samples)).startswith("clipping on channel 2,")


@pytest.mark.parametrize(
    "delays, said",
    [
        ([0, 0, 1, 0], "channel 2 lags by 1.0 sample"),
        ([0.4, 0, 0, 0], "channel 0 lags by 0.4 sample"),
        ([0, -300, 0, 0], "channel 1 leads by 300.0 sample"),
        ([9000, 0, 0, 0], "the signal that the others share is missing on channel 0 "),
    ],
)
def test_a_lag_is_named(rng, delays, said):
    assert texts(delayed(source(rng), delays)).startswith(said)


@pytest.mark.parametrize("channel", [0, 3])
def test_a_slip_is_named(rng, channel):
    assert texts(slipped(source(rng), channel, 1)).startswith(f"channel {channel} slips by 1.0")


def test_measured_skew_is_found_and_measured_echoes_are_not_taken_for_it():
    skewed = np.squeeze(loadmat(measured("renew_two_users/mimo_60_145_try_2.mat"))["rx_vec_iris"])
    assert "channel 0 leads by 1.2" in texts(skewed if len(skewed) == 8 else skewed.T)
    *_, indoors = (v for k, v in loadmat(measured("wifi_80mhz/samples.mat")).items() if k[0] != "_")
    assert texts(indoors.transpose(1, 2, 0).reshape(4, -1)) == ""


@pytest.mark.parametrize("words", [["aoa"], ["cancel"], ["cancel", "--digital"]])
def test_commands_see_clipping_before_a_calibration_and_lags_after_it(rng, tmp_path, words):
    samples = delayed(source(rng, band(rng, 0.7)), [0, 2.5, 0, 0])
    np.save(tmp_path / "reference.npy", samples)
    np.save(tmp_path / "x.npy", clipped(samples, 55))
    assert "channel 1 lags by 2.5" in command(*words, "x.npy", cwd=tmp_path).stderr
    report("calibrate", "reference.npy", "-o", "c.json", cwd=tmp_path)
    said = command(*words, "x.npy", "--calibration", "c.json", cwd=tmp_path).stderr
    assert said.count("clipping on") == 1 and "lags by" not in said


def test_the_corrector_warns_of_clipping(rng, complaints):
    samples = source(rng).astype(np.complex64)
    through(samples, nearfar.calibration_corrector(4))
    assert not complaints()
    through(clipped(samples, 40), nearfar.calibration_corrector(4))
    assert "clipping on channels 0, 1, 2, 3" in complaints()[0]


def test_overdriven_frames_count_only_within_the_span(rng, tmp_path):
    parts = np.split(source(rng).astype(np.complex64), 4, axis=1)
    path = tmp_path / "frames.iq"
    path.write_bytes(b"".join(frame(p, i, overdrive=4 * (i < 2)) for i, p in enumerate(parts)))
    seconds = COUNT / nearfar.open_recording(path).sample_rate_hz
    assert "overdrive on channel 2" in command("cancel", path, "--start", 0.3 * seconds).stderr
    measured = command("calibrate", path)
    assert measured.returncode == 0 and "the radio reports overdrive" in measured.stderr
    assert command("calibrate", path, "--start", 0.5 * seconds).stderr == ""


@pytest.mark.parametrize("gain, said", [(0, "only noise"), (0.015, "nothing strong")])
def test_cancel_says_when_there_is_nothing_to_null(rng, tmp_path, gain, said):
    np.save(tmp_path / "x.npy", source(rng, gain * noise(rng, COUNT)))
    assert said in command("cancel", tmp_path / "x.npy").stderr


@pytest.mark.parametrize("mode", [[], ["--digital"]])
def test_cancel_nulls_the_source_in_the_band_and_not_a_louder_one(rng, tmp_path, mode):
    samples = source(rng, band(rng, 0.02, -0.2)) + 300 * steering(4, 120) * band(rng, 0.1, 0.2)
    np.save(tmp_path / "x.npy", samples)
    flags = ("--sample-rate", 1e6, "--band", "-220e3,-180e3", "-o", "y.npy")
    assert report("cancel", "x.npy", *mode, *flags, cwd=tmp_path)["suppression_db"] > 35
    spectra = np.fft.fft(np.load(tmp_path / "y.npy") * np.hanning(COUNT)) / np.sqrt(0.375 * COUNT)
    frequencies = np.fft.fftfreq(COUNT)
    assert power_db(spectra[:, abs(frequencies + 0.2) < 0.01]) < 9  # noise alone is 6 dB
    assert (power_db(spectra[:, abs(frequencies - 0.2) < 0.05]) > 40) == (not mode)


def test_a_span_is_cut_and_no_flag_goes_unused_in_silence(rng, tmp_path):
    path = tmp_path / "x.npy"
    np.save(path, np.where(TIME < 20_000, noise(rng, 4, COUNT), source(rng)))
    result = report("cancel", path, "--sample-rate", 1e6, "--start", 0.02, "--duration", 0.005)
    assert result["samples"] == 5000 and result["suppression_db"] > 29
    assert "ignoring --sample-rate" in command("cancel", path, "--sample-rate", 1e6).stderr
    assert "give --sample-rate" in command("cancel", path, "--band", "1,2").stderr
    beyond = command("cancel", path, "--sample-rate", 1e6, "--band", "433e6,434e6")
    assert beyond.returncode == 1 and "from the centre" in beyond.stderr
