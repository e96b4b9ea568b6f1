import itertools
import struct
import time

import numpy as np
import pytest
from gnuradio import nearfar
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
    assert bench.tags("rx_time") == [(0, (1_700_000_002, 0.25)), (12_000, (1_700_000_005, 0.25))]
    assert not server.violations and not server.commands
    assert len(complaints()) == 1 and "not in sync" in complaints()[0]


def test_retuning(parts, complaints):
    def paced():
        for index in itertools.count():
            time.sleep(0.01)
            yield frame(parts[0, :, :10], index)

    with Server(paced()) as server:
        source, bench = start(server, frequency_hz=433e6, gain_db=20)
        wait_until(lambda: len(server.commands) == 3)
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
