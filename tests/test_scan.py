# SPDX-License-Identifier: GPL-3.0-or-later
"""Scanning, on scenes whose emissions are known."""

import tracemalloc
import warnings

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.arrays.geometry import regular_array
from gnuradio.nearfar.estimation.scanning.segments import Segment
from gnuradio.nearfar.estimation.scanning.tracks import Track, join
from gnuradio.nearfar.io.recording import Recording
from gnuradio.nearfar.offline.scan import Scanner
from scipy import signal
from support import noise, steering

COUNT = 1 << 16
TIME = np.arange(COUNT)
LINE, CIRCLE = regular_array(4), regular_array(5, "circular", 0.4)


class Scene:
    """Noise of unit power, and what is added to it. Levels are SNRs in the emission's band."""

    def __init__(self, rng, geometry=LINE):
        self.rng, self.geometry, self.truth = rng, geometry, []
        self.samples = noise(rng, geometry.antennas, COUNT).astype(complex)

    def add(self, angle, centre, width, snr_db, start=0, stop=COUNT):
        """A width of 0 is a tone, whose SNR is that in a hundredth of the band."""
        wave = np.ones(COUNT)
        if width:
            inside = np.abs(np.fft.fftfreq(COUNT)) < width / 2
            wave = np.fft.ifft(np.fft.fft(noise(self.rng, COUNT)) * inside)
            wave /= wave.std()
        wave = wave * np.exp(2j * np.pi * centre * TIME) * (start <= TIME) * (stop > TIME)
        angle += self.rng.uniform(-5, 5)
        amplitude = np.sqrt(width or 0.01) * 10 ** (snr_db / 20)
        self.samples += amplitude * self.geometry.steering(angle) * wave
        self.truth.append((angle, centre, width, start, stop))
        return self

    def tilt(self):
        """The floor slopes by 20 dB, and differs between the channels."""
        slope = 10 ** (np.fft.fftfreq(COUNT) - 0.25)
        self.samples = np.fft.ifft(np.fft.fft(self.samples) * slope)
        self.samples *= 10 ** (self.rng.uniform(-3, 3, (len(self.samples), 1)) / 20)
        return self

    def pump(self):
        """The gain drops by 20 dB now and then, behind a filter with sharp edges."""
        self.samples *= np.where(np.sin(TIME / 1500) > 0.9, 1, 0.1)
        self.samples = signal.lfilter(signal.firwin(201, 0.74), 1, self.samples)
        self.samples += 0.01 * noise(self.rng, *self.samples.shape)  # the converter's own
        return self

    def spoil(self, dc):
        leaks = 0.03 * noise(self.rng, len(self.samples), 1)
        self.samples += leaks * self.samples.conj() + dc
        return self

    def scan(self, **options):
        return scan(self.samples, self.geometry, **options)

    def errors(self, found):
        """Emissions x (angle, centre, width, start, stop), each against the nearest found."""
        rows = np.array([(e.angle_deg, e.centre, e.width, e.start, e.stop) for e in found])
        misses = np.abs(rows - np.array(self.truth)[:, None])
        nearest = (misses / [5, 0.01, 0.05, 2000, 2000]).sum(axis=2).argmin(axis=1)
        return misses[np.arange(len(misses)), nearest]


def scan(samples, geometry=LINE, calibration=(), events=(), **options):
    def fetch(start, count):
        return samples[:, start : start + count].copy()

    recording = Recording(["scene"], *samples.shape, fetch, 1e6, options.get("carrier_hz"))
    recording.events = list(events)
    return Scanner(recording, calibration, geometry, **options).run(lambda _: None).emissions


def more_than_antennas(rng):
    scene = Scene(rng, CIRCLE)
    for index in range(8):
        scene.add(20 + 45 * index, 0.1 * index - 0.37, 0.005, 20)
    return scene


def neighbours(rng):
    scene = Scene(rng)
    for index, angle in enumerate((40, 100, 65, 130, 80, 115)):
        scene.add(angle, 0.1 + 0.03 * index, 0.03, 20)
    return scene


def turns(rng, first_db=25, second_db=25):
    switch = rng.integers(20_000, 40_000)
    scene = Scene(rng).add(50, 0.1, 0.02, first_db, stop=switch)
    return scene.add(75, 0.1, 0.02, second_db, start=switch)


def bursts(rng):
    scene = Scene(rng)
    for start in 5000 + 12_000 * np.arange(5) + rng.integers(0, 3000, 5):
        scene.add(60, -0.2, 0.1, 20, start, start + 1500)
    return scene


def hops(rng):
    scene = Scene(rng)
    for index, centre in enumerate((0.1, -0.3, 0.3, -0.05, 0.2)):
        scene.add(70, centre, 0.02, 45, 3000 + 11_000 * index, 14_000 + 11_000 * index)
    return scene


def strong_beside_weak(rng):
    scene = Scene(rng).add(60, 0.1, 0.04, 70, 15_000, 45_000)
    return scene.add(110, 0.15, 0.01, 12).add(60, -0.23, 0.02, 12).add(130, 0.3, 0, 12)


SCENES = {
    "more than antennas": more_than_antennas,
    "neighbours": neighbours,
    "turns": turns,
    "loud then quiet": lambda rng: turns(rng, 50, 15),
    "faint turns": lambda rng: turns(rng, 5, 5),
    "bursts": bursts,
    "hops": hops,
    "strong beside weak": strong_beside_weak,
    "tones": lambda rng: Scene(rng).add(50, 0.1234, 0, 60).add(120, -0.3, 0, 0).add(70, 0, 0, 20),
    "whole band": lambda rng: Scene(rng).add(60, 0, 0.98, 20),
    "faint and wide": lambda rng: Scene(rng).add(60, 0.1, 0.4, -5),
    "narrow in wide": lambda rng: Scene(rng).add(60, 0, 0.6, 20).add(110, 0.1, 0.02, 17),
    "tilted floor": lambda rng: Scene(rng).tilt().add(60, -0.3, 0.05, 5).add(110, 0.3, 0.05, 15),
    "dc and images": lambda rng: (
        Scene(rng).add(60, 0.2, 0.05, 50).add(110, -0.35, 0, 50).spoil(3 * noise(rng, 4, 1))
    ),
    "two antennas": lambda rng: (
        Scene(rng, regular_array(2)).add(60, 0.2, 0.05, 15).add(110, -0.1, 0.02, 15, 9000, 30_000)
    ),
    "sixteen antennas": lambda rng: (
        Scene(rng, regular_array(16)).add(60, 0.2, 0.05, 5).add(110, -0.1, 0.02, 30, 9000, 30_000)
    ),
}


@pytest.mark.filterwarnings("error", "ignore:the tone at 0 Hz")
@pytest.mark.parametrize("name", SCENES)
def test_every_emission_is_listed_once(rng, name):
    scene = SCENES[name](rng)
    found = scene.scan()
    assert len(found) == len(scene.truth)
    assert (scene.errors(found) < [1.5, 0.01, 0.025, 1000, 1000]).all()


@pytest.mark.parametrize("antennas", [2, 4, 8])
def test_noise_and_dc_list_nothing(rng, antennas):
    for dc in (0, 1 + 1j):
        assert Scene(rng, regular_array(antennas)).tilt().spoil(dc).scan() == []
        assert Scene(rng, regular_array(antennas)).pump().spoil(dc).scan() == []


def test_dc_on_two_antennas_is_not_a_plane_wave(rng):
    assert Scene(rng, regular_array(2)).spoil(np.array([[1], [1j]])).scan() == []


def test_the_snr_is_that_in_the_emissions_band_at_any_scale(rng):
    samples = Scene(rng).add(60, 0.2, 0.1, 17, 9000, 30_000).samples
    for scale in (1e-12, 1, 1e12):
        (emission,) = scan(scale * samples)
        assert emission.snr_db == pytest.approx(17, abs=0.7) and emission.fit > 0.99


def test_an_emission_inside_another_does_not_count_as_its_noise(rng):
    scene = Scene(rng, CIRCLE).add(20, -0.3, 0.1, 20).add(200, -0.28, 0.01, 26, 20_000, 50_000)
    assert scene.scan()[0].snr_db == pytest.approx(20, abs=1)


@pytest.mark.parametrize(("own_power", "listed"), [(0, 2), (10, 3)])
def test_a_scrap_where_talkers_change_is_listed_only_with_a_source_of_its_own(own_power, listed):
    waves = steering(4, [42, 62, 120]) / 2
    sums = {2: ((waves * [900, 200, own_power]) @ waves.conj().T + np.eye(4), 1, 50.0)}

    def track(first, last, energy, wave):
        return Track(Segment(first, last, 300, np.full(4, energy), wave, 1e-5, 2, sums), 0, 512)

    tracks = [track(0, 124, 1e3, waves[:, 0]), track(127, 254, 1e3, waves[:, 1])]
    join(tracks, track(96, 143, 1.0, waves[:, 2]))
    assert len(tracks) == listed


def test_a_modulations_sidelobes_are_no_emissions(rng):
    shifts = 0.9 + 0.03 * np.repeat(rng.choice([-1, 1], COUNT // 256), 256)
    symbols = np.repeat(rng.choice([-1, 1], COUNT // 32), 32)
    for wave in (np.exp(1j * np.cumsum(shifts)), symbols * np.exp(0.9j * TIME)):
        (emission,) = scan(10 * steering(4, 60) * wave + noise(rng, 4, COUNT))
        assert emission.angle_deg == pytest.approx(60, abs=0.1)


@pytest.mark.filterwarnings("error")
def test_the_band_and_the_squelch_choose_among_emissions(rng):
    scene = Scene(rng).add(60, 0.2, 0.02, 30).add(110, -0.1, 0.02, 10)
    assert [round(each.centre, 2) for each in scene.scan(band=(-0.2, 0.1))] == [-0.1]
    assert [round(each.centre, 2) for each in scene.scan(squelch=20)] == [0.2]


def test_each_emission_has_its_own_wavelength_also_after_a_retune(rng):
    sizes = np.where(TIME < COUNT // 2, 2.3e6, 1.8e6) / 2e6
    waves = np.exp(2j * np.pi * (0.4 * np.outer(np.arange(4), sizes) * np.cos(0.7) + 0.3 * TIME))
    events = [(COUNT // 2, "rx_freq", 1.5e6)]
    samples = waves + 0.1 * noise(rng, 4, COUNT)
    found = scan(samples, regular_array(4, spacing=0.4), events=events, carrier_hz=2e6)
    assert [each.carrier_hz for each in found] == [2e6, 1.5e6]
    assert [each.angle_deg for each in found] == pytest.approx([np.degrees(0.7)] * 2, abs=0.1)


def test_swapped_cables_and_lost_samples_draw_warnings(rng):
    samples = Scene(rng, CIRCLE).add(40, 0.2, 0.05, 30).samples[[0, 2, 1, 3, 4]]
    samples[1, 30_000] = np.nan
    with warnings.catch_warnings(record=True) as said:
        warnings.simplefilter("always")
        assert len(scan(samples, CIRCLE)) == 1
    text = " ".join(str(warning.message) for warning in said)
    assert "cables" in text and "NaN" in text


def test_a_lagging_channel_is_named(rng):
    samples = Scene(rng).add(60, 0.05, 0.8, 20).samples
    samples[2] = np.roll(samples[2], 3)
    with pytest.warns(nearfar.NearfarWarning) as said:
        scan(samples)
    assert any("channel 2 lags" in str(warning.message) for warning in said)


def test_too_few_samples_are_refused(rng):
    with pytest.raises(nearfar.NearfarError, match="needs 544 samples"):
        scan(noise(rng, 4, 500))


def test_a_long_emission_is_one_and_memory_does_not_grow():
    def peak_of(samples):
        def fetch(start, count):
            tone = np.exp(0.7j * np.arange(start, start + count))
            return steering(4, 60) * tone + noise(np.random.default_rng(start), 4, count)

        tracemalloc.start()
        recording = Recording(["long"], 4, samples, fetch)
        (emission,) = Scanner(recording, [], LINE, bins=256).run(lambda _: None).emissions
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        assert (emission.start, emission.stop) == (0, samples)
        return peak

    assert peak_of(1 << 20) < 1.2 * peak_of(1 << 18)
