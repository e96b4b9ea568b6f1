# SPDX-License-Identifier: GPL-3.0-or-later
"""The flaws in `nearfar simulate`: their flags, the preset, and the levels at which they bite."""

import json
import warnings

import pytest
from gnuradio.nearfar.cli import _parse
from gnuradio.nearfar.simulation.presets import scenario_on
from gnuradio.nearfar.simulation.run import Simulation
from gnuradio.nearfar.simulation.scenario import RECEIVERS
from support import ROOT

pytestmark = pytest.mark.filterwarnings("error::gnuradio.nearfar.errors.NearfarWarning")


def simulate(**settings):
    return Simulation(scenario_on(**settings)).run()


@pytest.fixture
def run(capsys):
    def run(flags):
        module, arguments = _parse(["simulate", "--json", *flags.split()])
        module.run(arguments)
        return json.loads(capsys.readouterr().out)

    return run


@pytest.mark.parametrize("receiver", RECEIVERS)
@pytest.mark.parametrize(
    "flags", ["", "--interferers none", "--swipt-modulation tone", "--sample-rate 2e5"]
)
def test_the_preset_draws_no_warning_and_reports_only_what_acts(run, receiver, flags):
    found = run(f"--hardware typical --frames 3 --receiver {receiver} {flags}")["hardware"]
    has_source = "none" not in flags
    assert ("state_error" in found) == (
        receiver == "adaptive" or (receiver == "paper" and has_source)
    )
    assert ("latency_samples" in found) == (receiver == "adaptive")
    assert ("carrier_hz" in found) == has_source
    assert (found["coupling_db"], found["compression_db"]) == (-15, 98 if "2e5" in flags else 91)


def test_flags_take_the_preset_back_to_ideal(run):
    flags = (
        "--phase-bits none --shifter-error 0,0 --phase-noise-deg 0 --network-loss-db 0 "
        "--network-noise-db none --latency 0 --antenna-error 0,0 --coupling-db none "
        "--compression-db none --carrier none --bandwidth 0 --drift-deg-per-s 0 --backoff-db 12"
    )
    undone, ideal = run(f"--frames 30 {flags} --hardware typical"), run("--frames 30")
    assert undone["symbol_errors"] == ideal["symbol_errors"]
    assert undone["hardware"].keys() == ideal["hardware"].keys()


def test_the_preset_is_one_receiver_whatever_the_signal(tmp_path):
    usual, strong = (scenario_on("typical", snr_db=snr) for snr in (10, 25))
    assert usual.compression_db - strong.compression_db == 15
    assert usual.network_noise_db - strong.network_noise_db == 15
    assert scenario_on("typical", antennas=8, weighting="paired").network_loss_db == 29.1
    measured = scenario_on("typical", shifter_table="part.csv")
    assert measured.phase_bits is None and measured.state_error == usual.state_error


def test_the_manual_lists_the_preset(run):
    page = (ROOT / "docs" / "hardware.md").read_text()
    flags = " ".join(line.split("`")[1] for line in page.splitlines() if line.startswith("| `--"))
    assert run(f"{flags} --frames 3")["ser"] == run("--hardware typical --frames 3")["ser"]
    listed, preset = (run(f"{f} --frames 1")["hardware"] for f in (flags, "--hardware typical"))
    assert json.dumps(listed).translate({91: "", 93: ""}) == json.dumps(preset).translate(
        {91: "", 93: ""}
    )


EVERYWHERE = ["--coupling-db -10", "--compression-db 20", "--backoff-db 3"]
IN_THE_NETWORK = ["--network-noise-db 0", "--state-error 1,9", "--weighting paired"]


@pytest.mark.parametrize(
    ("receiver", "flag"),
    [(receiver, flag) for receiver in RECEIVERS for flag in EVERYWHERE]
    + [(receiver, flag) for receiver in ("adaptive", "paper") for flag in IN_THE_NETWORK],
)
def test_each_flag_changes_the_link(run, receiver, flag):
    common = f"--receiver {receiver} --ratio-db 30 --frames 12"
    common += " --phase-bits 4" * (flag in IN_THE_NETWORK)
    assert run(f"{common} {flag}")["ser"] != run(common)["ser"]


@pytest.mark.parametrize("receiver", ["adaptive", "paper"])
def test_a_gain_takes_its_bits_or_its_table(run, receiver, tmp_path):
    table = tmp_path / "gain.csv"
    table.write_text("state,gain_db,phase_deg\nlow,-9,0\nhigh,0,20\n")
    common = (
        f"--receiver {receiver} --ratio-db 40 --frames 12 --weighting gain-phase --phase-bits 5"
    )
    gains = ("", "--gain-bits 2", f"--gain-table {table}")
    assert len({run(f"{common} {gain}")["ser"] for gain in gains}) == 3


@pytest.mark.parametrize(
    ("flags", "ignored"),
    [
        (
            "--receiver sdr --weighting paired --network-noise-db 0",
            "--weighting, --network-noise-db",
        ),
        ("--hardware typical --receiver digital --state-error 1,1", "--state-error"),
        ("--hardware typical --receiver sdr --phase-bits 6", "--phase-bits"),
        ("--state-error 1,1", "--state-error"),
        ("--learned absent.json", "--learned"),
        ("--receiver paper --phase-bits 6 --learned absent.json", "--learned"),
    ],
)
def test_a_flag_without_effect_is_named_once(run, flags, ignored):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        run(f"{flags} --frames 2")
    assert [str(warning.message).split(":")[0] for warning in caught] == [f"ignoring {ignored}"]


@pytest.mark.parametrize("flags", ["", "--receiver paper --phase-bits 6", "--receiver sdr"])
def test_saving_is_refused_where_nothing_is_learned(run, flags, tmp_path):
    with pytest.raises(ValueError, match="nothing else learns states"):
        run(f"{flags} --save-learned {tmp_path / 'learned.json'}")


def test_a_run_starts_from_what_another_learned(run, tmp_path):
    link = "--weighting paired --phase-bits 6 --state-error 0.3,2 --ratio-db 80 --frames 300"
    path = tmp_path / "learned.json"
    first, second = run(f"{link} --save-learned {path}"), run(f"{link} --learned {path}")
    assert first["settled"] and second["acquisition_frames"] < first["acquisition_frames"] / 2
    assert second["hardware"]["learned"] == str(path)
    with pytest.raises(ValueError, match="write over the input"):
        run(f"{link} --learned {path} --save-learned {path}")


def test_a_run_that_learned_nothing_still_reports(run, tmp_path, capsys):
    with pytest.raises(ValueError, match="nothing has been learned"):
        run(f"--interferers none --phase-bits 6 --frames 3 --save-learned {tmp_path / 'a.json'}")
    assert json.loads(capsys.readouterr().out)["symbols"]


@pytest.mark.parametrize(
    ("scene", "last_dbm"),
    [
        ({"bandwidth_hz": 8e5, "antenna_error": (1, 10)}, -36),
        ({"bandwidth_hz": 8e5}, -6),
        ({"swipt_modulation": "tone", "antenna_error": (1, 10)}, -6),
    ],
    ids=str,
)
def test_compression_bites_where_the_manual_says(scene, last_dbm):
    linear = simulate(**scene, frames=60)["ser"]
    at, above = (
        simulate(**scene, frames=60, compression_db=91, ratio_db=last_dbm + 101 + more)["ser"]
        for more in (0, 10)
    )
    assert at < 2 * linear < above


def test_the_networks_noise_costs_what_friis_says():
    """Orthogonal rows of four unit weights pass 4 L N of the antennas' noise; this adds as much."""
    link = {"receiver": "paper", "method": "fourier", "adc_bits": 12, "frames": 300}
    noisy = simulate(**link, network_loss_db=20, network_noise_db=-10 + 6.02 - 20)
    assert noisy["ser"] == pytest.approx(simulate(**link, snr_db=10 - 3.01)["ser"], rel=0.03)


@pytest.mark.parametrize("receiver", ["paper", "adaptive"])
@pytest.mark.parametrize(
    "flaw",
    [
        {"coupling_db": -10, "ratio_db": 20},
        {"network_loss_db": 20, "network_noise_db": -24},
        {"weighting": "paired", "network_loss_db": 6},
        {
            "compression_db": 60,
            "ratio_db": 66,
            "swipt_modulation": "qpsk",
            "modulation": "16qam",
            "snr_db": 20,
            "streams": 1,
        },
    ],
    ids=str,
)
def test_ideal_knowledge_beats_pilots_under_each_flaw(receiver, flaw):
    settings = {"receiver": receiver, "frames": 150, **flaw}
    learned, ideal = (simulate(**settings, ideal_csi=told)["ser"] for told in (False, True))
    assert 0.5 * learned < ideal < learned
