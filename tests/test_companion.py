"""Every block, with every option, through GNU Radio Companion's own compiler."""

import inspect
import runpy
import time

import numpy as np
import pmt
import pytest
import yaml
from gnuradio import gr, nearfar
from gnuradio.grc.core.platform import Platform
from heimdall_server import Server, frame
from support import ROOT, Bench, finish, steering, through, wait_until

BLOCKS = {
    path.name.split(".")[0].removeprefix("nearfar_"): yaml.safe_load(path.read_text())
    for path in sorted((ROOT / "grc").glob("*.yml"))
}
VARIANTS = [
    (name, parameter["id"], option)
    for name, block in BLOCKS.items()
    for parameter in block["parameters"]
    for option in parameter.get("options", [])
    if option != parameter["default"]
] + [(name, "comment", "") for name in BLOCKS]
VARIANTS += [
    ("analog_canceller", "combiner", "numpy.ones((1, 4))"),
    ("analog_canceller", "matrix", "nearfar.design_nulls(64, [70]).matrix"),
    ("aoa_estimator", "resolution_deg", "0.7"),
    ("array_channel", "angles_deg", "[]"),
    ("array_channel", "keying", "[(0, 1000, 300)]"),
    ("array_channel", "echoes", "[(0, 1.5, -20, 120, 6)]"),
    ("array_channel", "bandwidth_hz", "[8e5]"),
    ("array_channel", "chain_delays", "[0, 0.1, -0.1, 0]"),
    ("array_channel", "coupling_db", "-15"),
    ("array_channel", "compression_db", "91"),
    ("adaptive_front_end", "latency_samples", "4096"),
    *(
        (name, *flaw)
        for name in ("adaptive_front_end", "analog_canceller")
        for flaw in (
            ("state_error", "(0.3, 2)"),
            ("network_loss_db", "20"),
            ("network_noise_db", "-34"),
        )
    ),
    ("analog_canceller", "backoff_db", "15"),
    *(
        (name, "ceiling_db", "0")
        for name in ("digital_canceller", "adaptive_front_end", "null_controller", "phaser_source")
    ),
    ("digital_canceller", "references", "[1, 3]"),
    ("digital_canceller", "adapt", "False"),
    *(
        (name, "hold_samples", "5000")
        for name in ("adaptive_front_end", "null_controller", "digital_canceller")
    ),
]
OUT_OF_RANGE = [
    ("adc", "bits", "25"),
    ("analog_canceller", "matrix", "numpy.ones((4, 3))"),
    ("aoa_estimator", "count", "4"),
    ("array_channel", "angles_deg", "[-10]"),
    ("array_channel", "keying", "[(1, 1000, 300)]"),
    ("array_channel", "bandwidth_hz", "[0.8]"),
    ("array_channel", "coupling_db", "15"),
    ("adaptive_front_end", "network_loss_db", "-3"),
    ("null_controller", "gain_bits", "5"),
    ("digital_canceller", "count", "4"),
    ("digital_canceller", "ceiling_db", "-5"),
    ("digital_canceller", "keep_hz", "(80e3, 140e3)"),
    ("digital_canceller", "references", "[4]"),
    ("kraken_source", "frequency_hz", "433"),
    ("phaser_source", "frequency_hz", "2.4e9"),
    ("phaser_source", "emulate", "False"),
    ("weight_designer", "antennas", "65"),
]


@pytest.fixture(scope="module")
def platform():
    parts = (gr.major_version(), gr.api_version(), gr.minor_version())
    platform = Platform(version=gr.version(), version_parts=parts, prefs=gr.prefs())
    folders = [path for path in platform.config.block_paths if "gnuradio/grc/blocks" in path]
    platform.build_library([str(ROOT / "grc"), *folders])
    return platform


@pytest.fixture(scope="module")
def application():
    qt = pytest.importorskip("PyQt5.Qt")
    return qt.QApplication.instance() or qt.QApplication([])


def add(graph, kind, name, **settings):
    block = graph.new_block(kind)
    for key, value in {"id": name, **settings}.items():
        block.params[key].set_value(str(value))
    graph.rewrite()
    return block


def harness(platform, name, settings):
    """The block between noise sources and null sinks."""
    graph = platform.make_flow_graph()
    graph.import_data(platform.parse_flow_graph(platform.config.default_flow_graph))
    kind = "qt_gui" if name == "pattern_sink" else "no_gui"
    for key, value in {"id": "generated", "generate_options": kind, "run_options": "run"}.items():
        graph.options_block.params[key].set_value(value)
    block = add(graph, f"nearfar_{name}", "subject", **settings)
    for index, port in enumerate(block.active_sinks):
        if port.domain == "stream":
            data = (
                "[1, 0, 0, 1, 1]"
                if port.dtype == "byte"
                else f"[1j ** (n * n // {index + 2}) for n in range(97)]"
            )
            source = add(
                graph, "blocks_vector_source_x", f"in_{index}", type=port.dtype, vector=data
            )
            graph.connect(source.sources[0], port)
        elif not port.optional:
            graph.connect(add(graph, "blocks_message_strobe", "strobe", period=10).sources[0], port)
    for index, port in enumerate(block.active_sources):
        if port.domain == "stream":
            sink = add(graph, "blocks_null_sink", f"out_{index}", type=port.dtype, vlen=port.vlen)
            graph.connect(port, sink.sinks[0])
    graph.rewrite()
    graph.validate()
    return graph


def surroundings(name, option, server):
    if name == "kraken_source":
        return {"data_port": server.data_port, "control_port": server.control_port}
    if name == "recording_source":
        np.zeros(256, np.float32).tofile("in.bin")
        if option in ("cf32", "cf64", "cs16", "cs8", "cu8"):
            return {"path": "in.bin"}
        rails = {"columns": (8, 64), "samples": (4, 64), "last-axis": (4, 64, 2), "real": (4, 64)}
        shape = {"0": (4, 4), "1": (4, 4), "2": (4, 1, 4)}.get(option, (4, 64))
        array = np.ones(rails[option]) if option in rails else np.ones(shape, np.complex64)
        if option == "variables":
            np.savez("in.npz", i=array.real, q=array.imag)
            return {"path": "in.npz", "variable": "i,q"}
        np.save("in.npy", array)
        return {"path": "in.npy"}
    if name == "recording_sink":
        return {"path": "out.npy"}
    return {"angles_deg": "[70]"} if name == "weight_designer" else {}


@pytest.mark.filterwarnings("ignore::gnuradio.nearfar.errors.NearfarWarning")
@pytest.mark.parametrize(("name", "key", "option"), VARIANTS)
def test_every_option_generates_and_runs(
    platform, application, tmp_path, monkeypatch, name, key, option
):
    monkeypatch.chdir(tmp_path)
    with Server([frame(np.ones((5, 100)))]) as server:
        settings = {**surroundings(name, option or "-", server), key: option}

        graph = harness(platform, name, settings)
        assert graph.is_valid(), graph.get_error_messages()
        graph.grc_file_path = str(tmp_path / "generated.grc")
        platform.Generator(graph, str(tmp_path)).write()
        top = runpy.run_path("generated.py")["generated"]()
        top.start()
        try:
            if option == "pdus" or name in ("weight_designer", "pattern_sink", "packet_receiver"):
                time.sleep(0.05)
            elif hasattr(top, "out_0"):
                wait_until(lambda: top.out_0.nitems_read(0), 10)
            else:
                wait_until(lambda: top.subject._read, 10)
        finally:
            top.stop()
            finish(top)
    assert top.subject.error is None


@pytest.mark.parametrize(("name", "key", "option"), [v for v in VARIANTS if v[1] != "comment"])
def test_every_option_reaches_the_block(platform, name, key, option):
    usual, changed = (
        harness(platform, name, settings).get_block("subject").templates.render("make")
        for settings in ({}, {key: option})
    )
    assert changed != usual


def generated(platform, graph, folder):
    graph.rewrite()
    graph.validate()
    assert graph.is_valid(), graph.get_error_messages()
    name = graph.get_option("id")
    graph.grc_file_path = str(folder / f"{name}.grc")
    platform.Generator(graph, str(folder)).write()
    return runpy.run_path(str(folder / f"{name}.py"))[name]()


@pytest.mark.parametrize(("antennas", "rows", "combiners"), [(8, 6, 2), (8, 5, 0), (2, 2, 0)])
def test_the_canceller_takes_its_ports_from_numbers(platform, tmp_path, antennas, rows, combiners):
    sizes = {"antennas": antennas, "rows": rows, "combiners": combiners}
    graph = harness(platform, "analog_canceller", {"weights_from": "message", **sizes})
    shown = graph.get_block("subject")
    assert (len(shown.active_sinks), len(shown.active_sources)) == (antennas + 1, rows + combiners)
    block = generated(platform, graph, tmp_path).subject
    assert block.matrix().shape == (rows, antennas)
    assert block.output_signature().max_streams() == rows + combiners
    sizes["combiners"] = antennas - rows + 1
    graph = harness(platform, "analog_canceller", {"weights_from": "message", **sizes})
    assert "Assertion" in "".join(graph.get_error_messages())


@pytest.mark.parametrize("name", ["adaptive_front_end", "analog_canceller", "null_controller"])
@pytest.mark.parametrize(("key", "states"), [("gain_bits", 8), ("gain_table", 2)])
def test_a_stepped_gain_reaches_the_block(platform, tmp_path, name, key, states):
    table = tmp_path / "gain.csv"
    table.write_text("state,gain_db,phase_deg\nlow,-6,0\nhigh,0,3\n")
    gain = {key: table if key == "gain_table" else 3}
    graph = harness(platform, name, {"weighting": "gain-phase", "phase_bits": 5, **gain})
    block = generated(platform, graph, tmp_path).subject
    hardware = block._emulation if name == "analog_canceller" else block._controller.network
    assert [len(stage.values) for stage in hardware.weighting.stages] == [32, states]


def test_a_stored_canceller_that_left_its_matrix_at_the_default(platform, tmp_path):
    graph = platform.make_flow_graph(str(ROOT / "tests/stored/default_matrix.grc"))
    top = generated(platform, graph, tmp_path)
    assert top.canceller.matrix().tolist() == [[1, -1, 1, -1], [1, 1, -1, -1], [1, -1, -1, 1]]
    top.start()
    wait_until(lambda: np.abs(top.canceller.matrix() @ steering(4, 70)).max() < 1e-9)
    top.stop()
    finish(top)


def test_a_stored_canceller_with_its_own_matrix_and_combiner(platform, tmp_path):
    graph = platform.make_flow_graph(str(ROOT / "tests/stored/own_matrix.grc"))
    top = generated(platform, graph, tmp_path)
    assert np.abs(top.canceller.matrix() @ steering(4, 70)).max() < 1e-9
    top.set_aligned(steering(4, 120)[:, 0].conj())
    top.disconnect_all()
    outputs = through(steering(4, [120] * 10), top.canceller)
    np.testing.assert_allclose(np.abs(outputs[:, 0]), [0, 0, 0, 4], atol=0.2)


@pytest.mark.parametrize(("name", "key", "value"), OUT_OF_RANGE)
def test_companion_flags_a_bad_parameter(platform, name, key, value):
    assert "Assertion" in "".join(harness(platform, name, {key: value}).get_error_messages())


@pytest.mark.parametrize("name", BLOCKS)
def test_each_file_matches_its_block(name):
    block, description = getattr(nearfar, name), BLOCKS[name]
    ids = {parameter["id"] for parameter in description["parameters"]}
    assert set(inspect.signature(block).parameters) <= ids
    callbacks = {call.split("(")[0] for call in description["templates"].get("callbacks", [])}
    setters = inspect.getmembers(block, lambda f: "nearfar" in str(getattr(f, "__module__", "")))
    ours = {member for member, _ in setters if not hasattr(gr.block, member)}
    assert callbacks == {member for member in ours if member.startswith("set_")}
    assert description["category"] == "[Near-Far]" and description["asserts"]
    assert "Parameters:" in description["documentation"]


def pattern_pixels(sink):
    image = sink.widget().grab().toImage()
    pixels = np.frombuffer(image.constBits().asstring(image.byteCount()), np.uint32)
    return np.count_nonzero(pixels == 0xFF1F77B4)


def test_the_pattern_sink_draws_what_it_is_sent_and_survives_junk(application, complaints):
    from gnuradio.nearfar.blocks.pattern_widget import caption

    sink = nearfar.pattern_sink(title="<b>50%</b>")
    designer, bench = nearfar.weight_designer(angles_deg=[70], phase_bits=6), Bench([])
    bench.top.msg_connect(designer, "weights", sink, "in")
    send = bench.sender(sink, "in")
    assert not pattern_pixels(sink)
    bench.top.start()
    for message in ("junk", {"matrix": [[1, 2, 3]]}, {"spectrum_db": "x"}, {"angles_deg": [70.0]}):
        send(pmt.to_pmt(message))
    wait_until(lambda: {"matrix", "angles_deg"} <= set(sink._shown))
    bench.top.stop()
    finish(bench.top)
    angles, gains = sink._picture()["pattern"]
    assert angles[np.argmin(gains)] == pytest.approx(70, abs=0.6) and len(complaints()) == 3
    assert caption(sink._shown).startswith("<b>50%</b>   |   bearing 70.0°   |   null depth 4")
    assert pattern_pixels(sink) > 100
    figures = {"null_depth_db": 43.0, "null_depth_is_bound": True, "range_lost_db": 26.0}
    sink._on_message(pmt.to_pmt(figures))
    assert caption(sink._shown).endswith("null depth ≥ 43 dB   |   leak takes 26 dB of ADC range")
