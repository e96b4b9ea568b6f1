"""The paper's receiver and the digital one, against closed forms."""

import math
import warnings

import numpy as np
import pytest
from gnuradio.nearfar.simulation.run import Simulation
from gnuradio.nearfar.simulation.scenario import Scenario
from scipy import integrate, special, stats
from support import command, report


def simulate(**settings):
    return Simulation(Scenario(**settings)).run()


def zero_forcing_ser(outputs, streams, snr_db, order):
    """After ZF in Rayleigh fading, a stream's SNR is Gamma(outputs - streams + 1)."""

    def at(gain):
        snr = gain * 10 ** (snr_db / 10) / streams
        if order == 2:
            return special.erfc(math.sqrt(snr)) / 2
        rail = (1 - order**-0.5) * special.erfc(math.sqrt(1.5 * snr / (order - 1)))
        return 1 - (1 - rail) ** 2

    return integrate.quad(lambda g: at(g) * stats.gamma.pdf(g, outputs - streams + 1), 0, 60)[0]


def test_digital_cancellation_loses_the_link():
    assert simulate(receiver="digital")["ser"] == pytest.approx(0.75, abs=0.005)
    assert simulate(receiver="digital", ratio_db=30)["ser"] == pytest.approx(0.32, abs=0.03)


def test_the_papers_receiver_does_not_care_about_the_ratio():
    rates = [simulate(receiver="paper", ratio_db=ratio)["ser"] for ratio in (20, 50, 90)]
    assert max(rates) - min(rates) < 1e-4
    assert simulate(receiver="paper", frames=4000)["ser"] == pytest.approx(0.028, abs=0.002)


@pytest.mark.parametrize(
    ("modulation", "order", "snr_db", "interferers"),
    [
        ("bpsk", 2, 3, (70,)),
        ("qpsk", 4, 10, (70,)),
        ("qpsk", 4, 10, (70, 115)),
        ("16qam", 16, 16, (70,)),
        ("64qam", 64, 20, ()),
    ],
)
def test_zero_forcing_agrees_with_theory(modulation, order, snr_db, interferers):
    result = simulate(
        receiver="paper",
        modulation=modulation,
        snr_db=snr_db,
        interferers=interferers,
        detector="zf",
        ideal_csi=True,
        adc_bits=12,
        frames=4000,
        frame_length=64,
        pilots=8,
    )
    theory = zero_forcing_ser(4 - len(interferers), 2, snr_db, order)
    assert abs(result["ser"] - theory) < 1.5 * result["ser_ci95"] < 0.15 * theory


def test_swipt_decoding_agrees_with_theory():
    # With the IT signal far below the noise, the combiner is four-branch coherent combining.
    result = simulate(receiver="paper", snr_db=-30, ratio_db=30, frames=100, pilots=256)
    assert result["swipt_ser"] == pytest.approx(1 - (1 - special.erfc(2**0.5) / 2) ** 2, rel=0.05)
    two = simulate(receiver="paper", interferers=(70, 85), modulation="16qam", frames=20)
    assert two["swipt_ser"] == 0


def test_only_maximum_likelihood_separates_three_streams_on_two_outputs():
    scene = {
        "receiver": "paper",
        "interferers": (70, 115),
        "streams": 3,
        "snr_db": 25,
        "frames": 100,
    }
    assert simulate(**scene, detector="ml")["ser"] < 0.02
    with pytest.warns(UserWarning, match="only the ml"):
        assert simulate(**scene)["ser"] > 0.15


def test_the_second_stage_removes_what_coarse_shifters_leave():
    scene = {"receiver": "paper", "ratio_db": 45, "phase_bits": 6}
    assert simulate(**scene, second_stage=True)["ser"] < 0.04 < 0.06 < simulate(**scene)["ser"]


@pytest.mark.parametrize("receiver", ["paper", "adaptive"])
@pytest.mark.parametrize(
    "scene",
    [
        {},
        {"drift_deg_per_s": 5, "ratio_db": 70},
        {"carrier_hz": 915e6, "ratio_db": 65},
        {"phase_noise_deg": 0.01, "ratio_db": 65},
        {"phase_bits": 6, "shifter_error": (0.3, 2), "antenna_error": (1, 10), "ratio_db": 20},
        {"receiver": "digital", "ratio_db": 20},
        {"keying": [(0, 9000, 4000)]},
        {"echoes": [(0, 1.3, -30, 120, 5)], "bandwidth_hz": 8e5, "ratio_db": 40},
        {"chain_delays": (0, 0.2, -0.3, 0.1), "ratio_db": 15},
        {"second_stage": False},
        {"second_stage": True, "interferers": (70, 115)},
    ],
    ids=str,
)
def test_ideal_knowledge_beats_pilots_in_every_scene(receiver, scene):
    settings = {"receiver": receiver, "frames": 150, "digital_canceller": False, **scene}
    learned, ideal = (simulate(**settings, ideal_csi=told)["ser"] for told in (False, True))
    assert 0.5 * learned < ideal < learned


@pytest.mark.parametrize(
    "scene",
    [{"carrier_hz": 915e6}, {"echoes": [(0, 2.5, -20, 120)]}, {"chain_delays": (0, 0.1, -0.1, 0)}],
    ids=str,
)
def test_the_swipt_data_is_decoded_through_delays_too(scene):
    assert simulate(receiver="paper", frames=10, **scene)["swipt_ser"] == 0


@pytest.mark.parametrize("scene", [{"keying": [(0, 900, 400)]}, {"bandwidth_hz": 5e5}], ids=str)
def test_swipt_symbols_that_were_not_sent_whole_are_not_counted(scene):
    assert "swipt_ser" not in simulate(receiver="paper", frames=3, **scene)


WIDE = {"bandwidth_hz": 8e5, "adc_bits": 12, "ratio_db": 70}


@pytest.mark.parametrize(
    "scene",
    [
        {**WIDE, "carrier_hz": 915e6, "ratio_db": 90},
        {**WIDE, "echoes": [(0, 0.3, -15, 120)], "ratio_db": 60},
        {**WIDE, "chain_delays": (0, 0.02, -0.02, 0.01)},
    ],
    ids=str,
)
def test_the_digital_canceller_is_used_where_it_helps(scene):
    usual, without = (simulate(**scene, frames=100, digital_canceller=d) for d in (None, False))
    assert usual["digital_canceller"] and not without["digital_canceller"]
    assert usual["ser"] < 0.5 * without["ser"]


@pytest.mark.parametrize(
    ("settings", "is_used"),
    [
        ({}, False),
        ({"digital_canceller": True, "frame_length": 64, "pilots": 8}, True),
        ({"keying": [(0, 900, 400)], "bandwidth_hz": 5e5}, False),
        ({"drift_deg_per_s": 5}, False),
        ({"drift_deg_per_s": 5, "phase_bits": 8}, True),
        ({"carrier_hz": 1e9, "second_stage": False}, False),
        ({"carrier_hz": 1e9, "receiver": "paper"}, False),
    ],
    ids=str,
)
def test_when_the_digital_canceller_is_used(settings, is_used):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert simulate(**settings, frames=3)["digital_canceller"] is is_used


def test_ideal_knowledge_does_not_pass_through_the_digital_canceller():
    for settings in ({"receiver": "sdr"}, {"digital_canceller": True}):
        with pytest.raises(ValueError, match="--ideal-csi cannot"):
            simulate(**settings, ideal_csi=True)
    with pytest.warns(UserWarning, match="without the digital canceller"):
        assert not simulate(carrier_hz=1e9, ideal_csi=True, frames=3)["digital_canceller"]


def test_the_sdr_receiver_matches_the_digital_one_without_being_told():
    scene = {"ratio_db": 45, "adc_bits": 12, "frames": 150}
    told, untold = (simulate(**scene, receiver=name) for name in ("digital", "sdr"))
    assert untold["settled"] and untold["ser"] == pytest.approx(told["ser"], rel=0.1)
    assert simulate(receiver="sdr", frames=30)["ser"] > 0.7


def test_the_sdr_receivers_acquisition_is_counted_apart():
    late = [(0, 1 << 20, 1 << 19, 20 * 1024 + 100)]
    result = simulate(receiver="sdr", keying=late, ratio_db=45, adc_bits=12, frames=60)
    assert 20 <= result["acquisition_frames"] <= 24 and result["settled"]
    assert not simulate(receiver="sdr", ratio_db=-10, frames=20)["settled"]


def test_latency_delays_the_null_and_a_short_hold_lets_it_go():
    assert simulate(latency_samples=8192, frames=60)["acquisition_frames"] >= 8
    keyed = {"keying": [(0, 40_000, 15_000)], "frames": 150}
    assert simulate(**keyed)["reacquisitions"] == 0
    assert simulate(**keyed, hold_samples=2000)["reacquisitions"] >= 2


def test_the_flags_reach_the_scenario():
    flags = (
        "--interferers 70,115 --keying 0,9000,4000 --keying 1,9000,4000,4500 --bandwidth 8e5,0 "
        "--echo 1,0.5,-20,40,3 --chain-delays -0.01,0,0.02,0 --latency 2048 --hold 3000 "
        "--no-digital-canceller --frames 30 --ratio-db 40"
    )
    assert report("simulate", *flags.split()) == simulate(
        interferers=(70, 115),
        keying=[(0, 9000, 4000), (1, 9000, 4000, 4500)],
        bandwidth_hz=(8e5, 0),
        echoes=[(1, 0.5, -20, 40, 3)],
        chain_delays=(-0.01, 0, 0.02, 0),
        latency_samples=2048,
        hold_samples=3000,
        digital_canceller=False,
        frames=30,
        ratio_db=40,
    )


@pytest.mark.parametrize(
    ("settings", "flags"),
    [
        ({"receiver": "digital", "phase_bits": 6, "shifter_error": (0, 2)}, "-bits, --shifter-e"),
        ({"receiver": "digital", "phase_noise_deg": 1}, "--phase-noise-deg"),
        ({"sample_rate_hz": 5e6}, "--sample-rate"),
        ({"receiver": "paper", "count": 1}, "--count"),
        ({"interferers": (), "ratio_db": (50,), "carrier_hz": 1e9}, "--ratio-db, --carrier:"),
        ({"interferers": (), "receiver": "paper", "method": "fourier"}, "--method"),
        ({"interferers": (), "keying": [(0, 9, 4)], "echoes": [(0, 1, 0, 9)]}, "--keying, --echo:"),
        ({"swipt_modulation": "tone", "bandwidth_hz": 1e5}, "--bandwidth:"),
        ({"echoes": [(0, 1, -9, 40)], "sample_rate_hz": 5e6}, "--sample-rate"),
        ({"receiver": "paper", "hold_samples": 9, "digital_canceller": True}, "--hold, --digital-"),
        ({"receiver": "sdr", "latency_samples": 9}, "--latency:"),
        ({"receiver": "sdr", "method": "fourier", "phase_bits": 6}, "--method, --phase-bits"),
        ({"receiver": "sdr", "digital_canceller": False}, "--no-digital-canceller"),
    ],
)
def test_an_option_without_effect_is_named(settings, flags):
    with pytest.warns(UserWarning, match=f"ignoring .*{flags}"):
        simulate(**settings, frames=2)


def test_one_seed_gives_one_result():
    first, again, other = (
        simulate(frames=40, phase_noise_deg=0.001, seed=seed) for seed in (1, 1, 2)
    )
    assert first == again and first["ser"] != other["ser"]


@pytest.mark.parametrize("receiver", ["paper", "adaptive"])
def test_the_largest_array(receiver):
    result = simulate(receiver=receiver, antennas=64, frames=30)
    assert result["settled"] and result["ser"] == 0


def test_an_error_in_the_phase_step_lets_the_interferer_in():
    rates = [
        simulate(receiver="paper", ratio_db=50, frames=100, step_error_rad=e)["ser"]
        for e in (0, 0.01, 0.1)
    ]
    assert (np.diff(rates) > 0.05).all()


def test_short_frames_give_the_front_end_the_digital_cancellers_window():
    flags = "--frame-length", 128, "--pilots", 16, "--chain-delays", "0,.1,.2,0", "--ratio-db", 30
    result = command("simulate", *flags, "--drift-deg-per-s", 20, "--frames", 300)
    assert "digital canceller followed" in result.stdout and "warning" not in result.stderr
