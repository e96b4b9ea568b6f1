import itertools
import signal
import socket
import struct
import subprocess
import sys
import time

import numpy as np
import pytest
from gnuradio import blocks, gr, nearfar
from heimdall_server import Server, frame
from support import Bench, finish, noise, wait_until


@pytest.fixture
def parts(rng):
    return noise(rng, 4, 5, 6000).astype(np.complex64)


def start(server, **options):
    source = nearfar.kraken_source(
        "127.0.0.1", data_port=server.data_port, control_port=server.control_port, **options
    )
    bench = Bench([], source)
    bench.top.start()
    return source, bench


def stop_after(bench, samples):
    try:
        wait_until(lambda: all(len(sink.data()) >= samples for sink in bench.sinks), 10)
    finally:
        bench.top.stop()
        finish(bench.top, 3)


def test_data_frames_pass_and_the_rest_become_tags(parts, complaints):
    replies = [
        frame(parts[3], 0, synced=0),
        frame(parts[3], 1, synced=0),
        frame(parts[0], 2),
        frame(parts[1], 3, overdrive=0b100),
        frame(parts[3], 4, kind=3),
        frame(parts[3], 4, kind=1),
        frame(parts[2], 5, frequency=868_000_000),
    ]
    with Server(replies) as server:
        _, bench = start(server)
        stop_after(bench, 18_000)
    np.testing.assert_array_equal(bench.outputs(), np.hstack(parts[:3]))
    assert bench.tags("nearfar_gap", 4) == [(12_000, 1)]
    assert bench.tags("nearfar_overdrive") == [(6000, 0b100)]
    assert bench.tags("rx_freq") == [(0, 433e6), (12_000, 868e6)]
    assert bench.tags("rx_rate") == [(0, 1.2e6)]
    starts = [(0, (1_700_000_002, 0.245)), (12_000, (1_700_000_005, 0.245))]  # frames last 5 ms
    assert bench.tags("rx_time") == starts
    assert not server.violations and not server.commands
    assert len(complaints()) == 1 and "not in sync" in complaints()[0]


def test_retuning(parts, complaints):
    def paced():
        for index in itertools.count():
            time.sleep(0.01)
            tuned = [c for c in server.commands if c.startswith(b"FREQ")][-1]
            yield frame(parts[0, :, :10], index, frequency=struct.unpack_from("<Q", tuned, 4)[0])

    with Server(paced()) as server:
        source, bench = start(server, frequency_hz=433e6, gain_db=20)
        wait_until(lambda: len(server.commands) == 3 and bench.sinks[0].data())
        source.set_frequency_hz(868)
        source.set_frequency_hz(868e6)
        wait_until(lambda: len(server.commands) == 4)
        stop_after(bench, 1)
        wait_until(lambda: len(server.commands) == 5)
    expected = [
        b"INIT",
        b"FREQ" + struct.pack("<Q", 433_000_000),
        b"GAIN" + struct.pack("<5I", *[197] * 5),
        b"FREQ" + struct.pack("<Q", 868_000_000),
        b"EXIT",
    ]
    assert server.commands == [command.ljust(128, b"\0") for command in expected]
    assert "hertz" in complaints()[0]


@pytest.mark.parametrize("fault", ["dropped", "bad sync word", "huge length", "stalled"])
def test_it_reconnects_with_one_message(parts, complaints, fault):
    broken = {
        "dropped": None,
        "bad sync word": frame(parts[3, :, :8], sync=1),
        "huge length": frame(parts[3, :, :8], length=0xFFFFFFFF),
        "stalled": frame(parts[3])[:2000],
    }[fault]
    with Server([frame(parts[0], 0), broken, broken, frame(parts[1], 1)]) as server:
        _, bench = start(server, timeout_s=0.3)
        stop_after(bench, 12_000)
    np.testing.assert_array_equal(bench.outputs(), np.hstack(parts[:2]))
    assert bench.tags("nearfar_gap") == [(6000, -1)]
    assert len(complaints()) == 1 and "reconnecting" in complaints()[0]
    assert not server.killed


def test_a_server_that_comes_up_late(parts, complaints):
    with Server([frame(parts[0])], listening=False) as server:
        _, bench = start(server)
        wait_until(complaints)
        server.listen()
        stop_after(bench, 6000)
    assert len(complaints()) == 1


@pytest.mark.parametrize("listening", [False, True])
def test_an_absent_or_stalled_server_does_not_hold_the_flowgraph(listening):
    with Server([], listening) as server:
        _, bench = start(server, timeout_s=600, give_up_s=None)
        time.sleep(0.2)
        bench.top.stop()
        finish(bench.top, 3)
        source, bench = start(server, timeout_s=0.2, give_up_s=0.3)
        finish(bench.top, 10)
    assert "out_data_iface_type" in str(source.error)


def test_the_wrong_number_of_channels_ends_the_flowgraph(parts):
    with Server([frame(parts[0, :4])]) as server:
        source, bench = start(server)
        finish(bench.top, 10)
    assert "sends 4 channels" in str(source.error)


def test_a_reconfigured_flowgraph_streams_on_and_tags_the_gap(parts):
    with Server(frame(parts[0], n) for n in itertools.count()) as server:
        _, bench = start(server)
        wait_until(lambda: bench.sinks[0].nitems_read(0))
        bench.top.lock()
        bench.top.unlock()
        wait_until(lambda: bench.sinks[0].nitems_read(0) > 20_000)
        bench.top.stop()
        finish(bench.top, 3)
    assert [value for _, value in bench.tags("nearfar_gap")] == [-1]


def slow_frames(seconds, **fields):
    samples = np.ones((5, 1000))
    return (frame(samples, n, rate=round(1000 / seconds), **fields) for n in itertools.count())


def assert_left_properly(server):
    wait_until(lambda: server.farewells or server.killed, 10)
    assert server.farewells == [b"q"] and not server.killed and not server.violations


def test_the_test_server_dies_of_a_rude_client():
    with Server(slow_frames(0.1), frame_s=0.1, stale=None) as server:
        with socket.create_connection(("127.0.0.1", server.data_port)) as link:
            link.sendall(b"streaming")
        wait_until(lambda: server.killed, 10)
        with pytest.raises(ConnectionRefusedError):
            socket.create_connection(("127.0.0.1", server.data_port))


@pytest.mark.parametrize("way", ["stop", "head", "exception", "wrong channels"])
def test_it_takes_leave_when_the_flowgraph_ends(way):
    with Server(slow_frames(0.15), frame_s=0.15) as server:
        channels = 4 if way == "wrong channels" else 5
        source = nearfar.kraken_source("127.0.0.1", channels, data_port=server.data_port)
        if way == "exception":
            source._tag = None
        top, sink = gr.top_block(), blocks.null_sink(8)
        for port in range(channels):
            top.connect(
                (source, port), blocks.head(8, 500 if way == "head" else 1 << 40), (sink, port)
            )
        top.start()
        if way == "stop":
            wait_until(lambda: sink.nitems_read(0) and server.is_busy)
            top.stop()
        finish(top, 10)
        assert_left_properly(server)


def test_it_takes_the_acknowledgement_that_it_is_owed():
    with Server(slow_frames(0.3), frame_s=0.3) as server:
        _, bench = start(server, gain_db=20)
        wait_until(lambda: server.commands)
        stop_after(bench, 0)
        wait_until(lambda: server.killed or server.commands[-1].startswith(b"EXIT"), 10)
        assert_left_properly(server)


SCRIPT = """
import gc, signal, sys, time
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job inherits it ignored
from gnuradio import blocks, gr, nearfar
top, sink = gr.top_block(), blocks.null_sink(8)
source = nearfar.kraken_source("127.0.0.1", data_port=int(sys.argv[1]))
for port in range(5):
    top.connect((source, port), (sink, port))
top.start()
while not sink.nitems_read(0):
    time.sleep(0.01)
print(flush=True)
"""


@pytest.mark.parametrize(
    "ending",
    ["pass", "top.wait()", "time.sleep(60)", "del top, source, sink; gc.collect()"],
    ids=["exit", "Ctrl-C in wait", "Ctrl-C elsewhere", "collected"],
)
def test_it_takes_leave_when_python_ends(ending):
    """The frames claim to be brief, so that stopping the block does not wait for one."""

    def replies():
        for reply in slow_frames(0.001):
            yield reply
            time.sleep(0.6)

    with Server(replies()) as server:
        line = [sys.executable, "-c", SCRIPT + ending, str(server.data_port)]
        with subprocess.Popen(line, stdout=subprocess.PIPE) as process:
            try:
                process.stdout.readline()
                if ending in ("top.wait()", "time.sleep(60)"):
                    time.sleep(0.05)
                    process.send_signal(signal.SIGINT)
                assert process.wait(20) in (0, 1, -signal.SIGINT)
            finally:
                process.kill()
        assert_left_properly(server)


@pytest.mark.parametrize("gives_up", [False, True])
def test_a_frame_that_comes_after_all_hope_does_not_kill_the_server(parts, gives_up):
    def replies():
        yield frame(parts[0], 0)
        time.sleep(0.7)
        yield from (frame(parts[1], n) for n in (1, 2))

    with Server(replies()) as server:
        source, bench = start(server, timeout_s=0.15, give_up_s=0.3 if gives_up else None)
        if gives_up:
            finish(bench.top, 10)
            assert "stalled" in str(source.error)
        else:
            stop_after(bench, 12_000)
        wait_until(lambda: server.farewells or server.killed, 10)
    assert not server.killed and not server.violations


@pytest.mark.parametrize("options", [{}, {"gain_db": 20}])
def test_frames_longer_than_the_timeout(complaints, options):
    stale = next(slow_frames(0.25)) if options else None
    with Server(slow_frames(0.25), frame_s=0.25, stale=stale) as server:
        _, bench = start(server, timeout_s=0.1, **options)
        stop_after(bench, 1000)
    assert server.connections == 1 and not complaints()


@pytest.mark.parametrize(("old_frames", "passed"), [(3, 0), (18, 2)])
def test_frames_from_before_a_retune_are_dropped(parts, complaints, old_frames, passed):
    replies = [frame(parts[0], n) for n in range(old_frames)]
    with Server([*replies, frame(parts[1], old_frames, frequency=868_000_000)]) as server:
        _, bench = start(server, frequency_hz=868e6)
        stop_after(bench, 6000 * (passed + 1))
    np.testing.assert_array_equal(bench.outputs(), np.hstack([parts[0]] * passed + [parts[1]]))
    assert bench.tags("rx_freq")[-1] == (6000 * passed, 868e6)
    assert ["stays at 433000000" in text for text in complaints()] == [True] * bool(passed)


def test_endless_calibration_draws_one_warning(complaints):
    with Server(slow_frames(0.01, kind=3), frame_s=0.01) as server:
        _, bench = start(server, timeout_s=0.2)
        wait_until(complaints, 10)
        time.sleep(0.1)
        stop_after(bench, 0)
    assert len(complaints()) == 1 and "only calibration" in complaints()[0]


def test_a_closed_control_port_is_named(complaints):
    with Server(slow_frames(0.01)) as server, Server([], listening=False) as absent:
        server.control_port = absent.control_port
        source, bench = start(server, gain_db=20, give_up_s=0.4)
        finish(bench.top, 10)
    assert f"control port {absent.control_port}" in str(source.error)
    assert sum("reconnecting" in text for text in complaints()) == 1 and not server.killed


def test_a_recorded_frames_time_is_its_start(parts, tmp_path):
    (tmp_path / "frames.iqf").write_bytes(frame(parts[0], rate=4000))  # 1.5 s
    bench = Bench([], nearfar.recording_source(tmp_path / "frames.iqf"))
    bench.run()
    assert bench.tags("rx_time") == [(0, (1_699_999_998, 0.75))]
