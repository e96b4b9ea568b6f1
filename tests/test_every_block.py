"""The faults that users of Python blocks meet, tried on every block."""

import gc
import itertools
import subprocess
import sys
import threading
import time
import weakref

import numpy as np
import pmt
import pytest
import threadpoolctl
from cases import CASES, MATRIX, antennas
from gnuradio import blocks, gr, nearfar
from gnuradio.nearfar.blocks.framework import runtime
from gnuradio.nearfar.simulation.flowgraph import Flowgraph
from support import ROOT, Bench, finish, make_tag, power_db, through, wait_until

every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)
JUNK = [
    pmt.PMT_NIL,
    pmt.intern("hello"),
    pmt.from_double(np.nan),
    pmt.cons(pmt.from_long(1), pmt.from_long(2)),
    pmt.make_vector(3, pmt.PMT_T),
    pmt.init_c64vector(5, [1j] * 5),
    pmt.to_pmt({"unknown": 1}),
    pmt.to_pmt(dict.fromkeys(("matrix", "signatures", "angles_deg", "gain_db"), "text")),
    pmt.to_pmt({key: [[1.0, 2.0], [3.0]] for key in ("matrix", "signatures", "spectrum_db")}),
]


def test_every_public_block_has_a_case():
    elsewhere = {"swipt_transmitter", "weight_designer", "pattern_sink", "kraken_source"}
    elsewhere |= {"phaser_source"}
    public = {name for name in nearfar.__all__ if hasattr(getattr(nearfar, name), "to_basic_block")}
    public |= {"power_splitter", "packet_transmitter", "packet_receiver"}
    assert public - set(CASES) == elsewhere | {"recording_source", "recording_sink"}


@every_case
def test_no_sample_is_lost_and_cuts_do_not_matter(case, monkeypatch):
    whole = through(case.inputs(), case.make())
    assert whole.shape[-1] == case.length
    for max_items in (61, 1000):
        np.testing.assert_array_equal(Bench(case.inputs(), case.make()).run(max_items), whole)
    monkeypatch.setenv("NEARFAR_PLAIN_GATEWAY", "1")
    block = case.make()
    assert not any(inner._is_raw for inner in getattr(block, "_inner_blocks", [block]))
    np.testing.assert_array_equal(through(case.inputs(), block), whole)


def test_the_cuts_in_these_tests_are_real(monkeypatch):
    block, sizes = nearfar.adc(4, 6), set()
    work = block._work
    monkeypatch.setattr(block, "_work", lambda i, o: sizes.add(o.length) or work(i, o))
    Bench(antennas(), block).run(61)
    assert max(sizes) == 61


def test_the_fast_gateway_is_in_use():
    assert nearfar.adc(1, 6)._is_raw


@every_case
@pytest.mark.parametrize("length", [0, 1, 100])
def test_streams_shorter_than_a_window(case, length):
    block = case.make()
    outputs = through(case.inputs()[:, :length], block)
    assert block.error is None
    if case.length == case.inputs().shape[1]:
        assert outputs.shape[-1] == length


@every_case
def test_upstream_tags_arrive_once_at_the_right_sample(case):
    bench = Bench(case.inputs(), case.make(), tags=[make_tag(5000, "rx_time", (12, 0.5))])
    bench.run(700)
    expected = [] if case.tag_at is None else [(case.tag_at, (12, 0.5))]
    assert all(bench.tags("rx_time", port) == expected for port in range(len(bench.sinks)))


@every_case
def test_a_flowgraph_runs_again_after_part_of_a_window(case):
    block = case.make()
    bench = Bench(case.inputs(), block, tags=[make_tag(5000, "rx_time", (12, 0.5))])
    first = bench.run().shape, bench.sinks and bench.tags("rx_time")
    for source, _ in bench.sources:
        source.rewind()
    for sink in bench.sinks:
        sink.reset()
    assert (bench.run().shape, bench.sinks and bench.tags("rx_time")) == first
    assert block.error is None


@pytest.mark.parametrize("length", [500, 3000, 7000])
@pytest.mark.parametrize("options", [{}, {"adcs": 2}], ids=str)
def test_the_front_end_runs_again_whichever_window_was_cut_short(length, options):
    block = nearfar.adaptive_front_end(**options)
    bench = Bench(antennas()[:, :length], block)
    for turn in range(1, 4):
        assert bench.run().shape[1] == turn * length and block.error is None
        for source, _ in bench.sources:
            source.rewind()


def test_dropping_a_running_flowgraph_ends_it(monkeypatch):
    # A command that ran earlier in this process has sent GNU Radio's own notes to stderr.
    monkeypatch.delenv("GR_CONF_LOG_LOG_FILE", raising=False)
    code = """
import gc, time
from cases import CASES
from gnuradio import blocks, gr, nearfar
from gnuradio.nearfar.blocks.framework import runtime
from support import Bench, wait_until

for case in CASES.values():
    Bench(case.inputs(), case.make(), repeat=True, pace=1e5).top.start()
    gc.collect()
    wait_until(lambda: not runtime.is_any_running())

class InACycle(gr.top_block):
    def __init__(self):
        super().__init__()
        self.me = self
        self.connect(nearfar.swipt_transmitter(), blocks.null_sink(8))
        self.start()

InACycle()
gc.collect()
wait_until(lambda: not runtime.is_any_running())
"""
    line = [sys.executable, "-c", code]
    result = subprocess.run(line, capture_output=True, cwd=ROOT / "tests", timeout=100)
    assert (result.returncode, result.stderr) == (0, b"")


@every_case
def test_a_block_held_only_by_its_flowgraph_survives(case):
    bench = Bench(case.inputs(), case.make())
    runtime.release_unconnected(grace_s=0)
    gc.collect()
    assert bench.run().shape[-1] == case.length


def test_a_block_is_freed_with_its_flowgraph():
    block = nearfar.adc(4, 6)
    through(antennas(), block)
    reference = weakref.ref(block)
    del block

    def is_freed():
        gc.collect()
        runtime.release_unconnected(grace_s=0)
        return reference() is None

    wait_until(is_freed, 5)


def test_a_sweep_does_not_pile_up_buffers():
    def mappings():
        with open("/proc/self/maps") as maps:
            return sum("SYSV" in line or "gnuradio-" in line for line in maps)

    before, most = mappings(), 0
    for _ in range(100):
        through(antennas()[:, :10], nearfar.adc(4, 6), nearfar.adaptive_front_end())
        most = max(most, mappings())
        time.sleep(0.01)
    assert most - before < 1500  # all hundred would hold 4800


@every_case
def test_locks_and_restarts_with_setters_called_from_another_thread(case, complaints):
    block, done = case.make(), threading.Event()

    def meddle():
        while not done.wait(0.002):
            for name, good, _ in case.setters:
                getattr(block, f"set_{name}")(good)

    def progress():
        return len(bench.sinks[0].data()) if bench.sinks else block._read

    def wait_for_progress():
        before = progress()
        wait_until(lambda: progress() > before)

    bench = Bench(case.inputs(), block, repeat=True, pace=20 * case.inputs().shape[1])
    meddler = threading.Thread(target=meddle)
    meddler.start()
    try:
        for _ in range(2):
            bench.top.start()
            for _ in range(2):
                wait_for_progress()
                bench.top.lock()
                bench.top.unlock()
            wait_for_progress()
            bench.top.stop()
            finish(bench.top)
    finally:
        done.set()
        meddler.join()
    assert block.error is None and not complaints()


@pytest.mark.parametrize("max_items", [None, 333])
def test_a_link_stays_aligned_through_locks_and_restarts(max_items):
    errors = nearfar.error_rate_sink()
    chain = [nearfar.it_transmitter(), nearfar.array_channel(4, 2, [], snr_db=40)]
    chain += [nearfar.analog_canceller(MATRIX), nearfar.adc(3, 10), nearfar.mimo_decoder(), errors]
    bench = Bench([], *chain)
    bench.start(max_items)
    for turn in range(8):
        seen = errors.report()["frames"]
        wait_until(lambda seen=seen: errors.report()["frames"] > seen + 5)
        steps = (bench.top.stop, bench.top.wait, bench.top.start)
        for step in steps if turn % 2 else (bench.top.lock, bench.top.unlock):
            step()
    bench.top.stop()
    finish(bench.top)
    assert errors.report()["ser"] < 1e-3


@every_case
def test_bad_settings_and_messages_are_logged_once_and_change_nothing(case, complaints):
    block = case.make()
    for name, _, bad in case.setters:
        before = len(complaints())
        for _ in range(3):
            getattr(block, f"set_{name}")(bad)
        assert len(complaints()) == before + 1
    before = len(complaints())
    for port, message in itertools.product(case.ports, JUNK * 20):
        block._post(pmt.intern(port), message)
    np.testing.assert_array_equal(
        through(case.inputs(), block), through(case.inputs(), case.make())
    )
    assert bool(case.ports) <= len(complaints()) - before <= len(JUNK)


@pytest.mark.parametrize(
    ("make", "port"),
    [
        (nearfar.weight_designer, "estimate"),
        (lambda: nearfar.packet_transmitter(data="pdus"), "pdus"),
    ],
)
def test_message_only_inputs_survive_junk(make, port, complaints):
    block = make()
    bench = Bench([], block)
    send = bench.sender(block, port)
    bench.top.start()
    for message in JUNK * 5:
        send(message)
    wait_until(complaints)
    time.sleep(0.1)
    bench.top.stop()
    finish(bench.top)
    assert len(complaints()) == len(set(complaints())) <= len(JUNK)
    assert all("last good state" in line for line in complaints())


@pytest.mark.parametrize("name", [name for name in CASES if "transmitter" not in name])
@pytest.mark.parametrize("fault", [np.nan, np.inf, 0, 3e38])
@pytest.mark.filterwarnings("ignore:the reference is a tone")
def test_blocks_recover_after_bad_samples(name, fault):
    case = CASES[name]
    samples = case.inputs().copy()
    samples[:, 100:2100] = fault
    samples[0, 2100:3000] = fault
    block = case.make()
    outputs, clean = through(samples, block), through(case.inputs(), case.make())
    assert block.error is None
    tail = slice(-(case.length // 8), None)
    assert np.isfinite(outputs[..., tail]).all()
    if name.startswith(("adaptive", "digital")):  # they remember, but must null and pass again
        rows = slice(max(1, len(outputs) - 1))
        assert abs(power_db(outputs[rows, tail]) - power_db(clean[rows, tail])) < 3
    elif name != "error_rate_sink":  # whose rate remembers too
        np.testing.assert_array_equal(outputs[..., tail], clean[..., tail])


@every_case
def test_an_exception_ends_the_whole_flowgraph_with_its_cause(case, monkeypatch, caplog):
    def explode(*_):
        raise ZeroDivisionError("the cause")

    inputs, block = case.inputs(), case.make()
    if isinstance(block, nearfar.power_splitter):
        pytest.skip("it has no Python inside")
    # Not on the class, or the bench's own source would be the one to fail.
    monkeypatch.setattr(getattr(block, "_inner_blocks", [block])[-1], "_work", explode)
    bench = Bench(inputs, block, repeat=True)
    bench.top.connect(blocks.null_source(8), blocks.throttle(8, 1e4), blocks.null_sink(8))
    bench.top.start()
    finish(bench.top, 20)
    assert "stopped the flowgraph: the cause" in caplog.text and "ZeroDivisionError" in caplog.text
    assert isinstance(block.error, ZeroDivisionError)


@pytest.mark.parametrize("stage", ["framer", "synchronizer", "decoder", "deframer"])
def test_a_flowgraph_raises_what_failed_inside_a_hier_block(stage, monkeypatch):
    transmitter, receiver = nearfar.packet_transmitter(), nearfar.packet_receiver(2)
    owner = transmitter if stage == "framer" else receiver
    inner = owner._inner_blocks[0] if stage == "framer" else getattr(owner, f"_{stage}")
    monkeypatch.setattr(inner, "_process", lambda *_: 1 / 0)
    graph = Flowgraph()
    graph.connect(blocks.vector_source_b([7] * 2000), transmitter)
    graph.feed(graph.feed([(transmitter, 0), (transmitter, 1)], receiver, 1), blocks.null_sink(1))
    with pytest.raises(ZeroDivisionError):
        graph.finish()
    assert [block for block in (transmitter, receiver) if block.error] == [owner]


def test_an_exception_in_a_message_handler_ends_only_its_own_flowgraph(monkeypatch):
    bystander = Bench(antennas(), nearfar.analog_canceller(MATRIX), repeat=True, pace=1e5)
    estimator, designer = nearfar.aoa_estimator(), nearfar.weight_designer()
    monkeypatch.setattr(designer, "_redesign", lambda *_: 1 / 0)
    bench = Bench(antennas(), estimator, repeat=True)
    bench.top.msg_connect(estimator, "estimate", designer, "estimate")
    bystander.top.start()
    bench.top.start()
    finish(bench.top, 20)
    assert isinstance(designer.error, ZeroDivisionError)
    before = len(bystander.sinks[0].data())
    wait_until(lambda: len(bystander.sinks[0].data()) > before)
    bystander.top.stop()
    finish(bystander.top)


def test_leaving_python_with_a_flowgraph_running_is_clean(tmp_path):
    code = """
from gnuradio import blocks, gr, nearfar
top, sink = gr.top_block(), nearfar.recording_sink("out.npy", 1)
top.connect(blocks.null_source(8), blocks.throttle(8, 1e6), nearfar.adc(1, 6), sink)
top.start()
while not sink.nitems_read(0):
    pass
"""
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, cwd=tmp_path)
    assert (result.returncode, result.stderr) == (0, b"")
    assert np.load(tmp_path / "out.npy").size


def test_inputs_of_unequal_length_end_with_the_shortest():
    top, block, sink = gr.top_block(), nearfar.adc(2, 8), blocks.vector_sink_c()
    top.connect(blocks.vector_source_c([1j] * 5000), (block, 0), sink)
    top.connect(blocks.vector_source_c([1j] * 1500), (block, 1), blocks.null_sink(8))
    top.start()
    finish(top)
    assert len(sink.data()) == 1500


def test_small_buffers_do_not_stall_a_windowed_block():
    upstream, block = nearfar.analog_canceller(np.eye(4)), nearfar.adaptive_front_end(window=4096)
    upstream.set_max_output_buffer(512)
    block.set_max_output_buffer(512)
    assert through(antennas(), upstream, block).shape == antennas().shape


def test_blas_has_one_thread_while_blocks_run():
    def threads():
        pools = threadpoolctl.threadpool_info()
        return {pool["num_threads"] for pool in pools if pool["user_api"] == "blas"}

    with threadpoolctl.threadpool_limits(2):
        before, bench = threads(), Bench(antennas(), nearfar.adc(4, 6), repeat=True, pace=1e5)
        bench.top.start()
        wait_until(lambda: bench.sinks[0].data())
        during = threads()
        bench.top.stop()
        finish(bench.top)
        assert before == threads() == {2} and during == {1}


def test_memory_stays_flat():
    code = (
        "from gnuradio.nearfar.evaluation.bench.sections import memory;"
        "print(next(memory(1, 1, 1e8))['growth_mib'])"
    )
    result = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    assert float(result.stdout) < 3, result.stderr
