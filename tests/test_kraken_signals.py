"""Heimdall outlives a flowgraph's process, however that ends."""

import itertools
import os
import signal
import subprocess
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
from heimdall_server import Server, frame
from support import ROOT, wait_until
from test_kraken import start, stop_after

PLAIN = """
import sys, time
from gnuradio import blocks, gr, nearfar
top, sink = gr.top_block(), blocks.null_sink(8)
ports = dict(data_port=int(sys.argv[2]), control_port=int(sys.argv[4]))
source = nearfar.kraken_source("127.0.0.1", gain_db=20, **ports)
for port in range(5):
    top.connect((source, port), (sink, port))
top.run()
"""
FLOWGRAPH = """
options:
  parameters: {{id: {kind}, generate_options: {kind}, run_options: run, output_language: python}}
  states: {{}}
blocks:
- {{name: port, id: parameter, parameters: {{type: intx, value: '1'}}, states: {{}}}}
- {{name: control, id: parameter, parameters: {{type: intx, value: '1'}}, states: {{}}}}
- name: radio
  id: nearfar_kraken_source
  parameters: {{host: 127.0.0.1, gain_db: '20', data_port: port, control_port: control}}
  states: {{}}
- {{name: sink, id: blocks_null_sink, parameters: {{num_inputs: '5'}}, states: {{}}}}
connections: {connections}
metadata: {{file_format: 1}}
"""


@pytest.fixture(scope="module")
def programs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("programs")
    (folder / "plain.py").write_text(PLAIN)
    connections = [["radio", str(port), "sink", str(port)] for port in range(5)]
    for kind in ("no_gui", "qt_gui"):
        (folder / f"{kind}.grc").write_text(FLOWGRAPH.format(kind=kind, connections=connections))
    environment = {**os.environ, "GRC_BLOCKS_PATH": str(ROOT / "grc"), "HOME": str(folder)}
    subprocess.run(["grcc", "-o", folder, *folder.glob("*.grc")], check=True, env=environment)
    return folder


class HoldingServer(Server):
    """Holds one answer back until it is told: to a command, or to a later request for a frame."""

    def __init__(self, held):
        self._countdown = {"acknowledgement": 1, "frame": 5}[held]
        self.is_holding, self.release = threading.Event(), threading.Event()
        super().__init__(frame(np.ones((5, 100_000)), index) for index in itertools.count())

    def _work_for_a_frame(self):
        self._countdown -= 1
        if not self._countdown:
            self.is_holding.set()
            self.release.wait(30)


def children(pid):
    lists = Path(f"/proc/{pid}/task").glob("*/children")
    return {int(child) for each in lists for child in each.read_text().split()}


def signal_all(pid, number):
    """As a service manager does."""
    for each in (*children(pid), pid):
        os.kill(each, number)


@pytest.mark.parametrize(
    ("program", "number", "send", "held", "status"),
    [
        ("plain", signal.SIGTERM, signal_all, "frame", -signal.SIGTERM),
        ("plain", signal.SIGTERM, os.kill, "acknowledgement", -signal.SIGTERM),
        ("plain", signal.SIGKILL, os.killpg, "frame", -signal.SIGKILL),
        ("no_gui", signal.SIGTERM, os.kill, "frame", 0),
        ("qt_gui", signal.SIGINT, os.killpg, "frame", 0),
        ("qt_gui", signal.SIGHUP, os.killpg, "frame", -signal.SIGHUP),
    ],
)
def test_a_signal_ends_the_program_and_spares_heimdall(
    programs, program, number, send, held, status
):
    with HoldingServer(held) as server:
        ports = ["--port", str(server.data_port), "--control", str(server.control_port)]
        with subprocess.Popen(
            [sys.executable, programs / f"{program}.py", *ports],
            env={**os.environ, "HOME": str(programs)},
            stdout=subprocess.PIPE,
            start_new_session=True,
        ) as process:
            try:
                assert server.is_holding.wait(60)
                send(process.pid, number)
                if not status:  # its own handler runs, and it waits for what it is owed
                    threading.Timer(0.7, server.release.set).start()
                process.communicate(timeout=10)
            finally:
                process.kill()
                server.release.set()
        assert process.returncode == status
        wait_until(lambda: server.farewells or server.killed, 10)
        stop_after(start(server, gain_db=20)[1], 1)  # both ports serve the next client
        assert not server.killed and not server.violations


def test_a_flowgraph_leaves_no_process_and_no_handler_behind():
    def state():
        return children(os.getpid()), [signal.getsignal(each) for each in signal.Signals]

    before, handlers = state()
    with Server(frame(np.ones((5, 100)), index) for index in itertools.count()) as server:
        _, bench = start(server, gain_db=20)
        wait_until(lambda: len(server.commands) == 2)
        guards, meanwhile = state()
        stop_after(bench, 1)
        wait_until(lambda: state()[0] <= before, 10)
    assert len(guards - before) == 2 and meanwhile == handlers


def test_it_streams_and_says_so_when_no_guard_can_start(monkeypatch, complaints):
    monkeypatch.setattr(sys, "executable", "/no/such/python")
    with Server([frame(np.ones((5, 100)))]) as server:
        stop_after(start(server, gain_db=20)[1], 100)
    assert len(complaints()) == 1 and "may kill Heimdall" in complaints()[0]
