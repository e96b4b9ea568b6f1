import json

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.estimation.calibration import measure_calibration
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
