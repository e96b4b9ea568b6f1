"""Helpers that the tests share."""

import json
import subprocess
import sys
import threading
import time
from importlib.util import find_spec
from pathlib import Path

import numpy as np
import pmt
import pytest
from gnuradio import blocks, gr
from gnuradio.nearfar.evaluation.bench.harness import Replay

ROOT = Path(__file__).parent.parent
_RECORDINGS = ROOT.parent / "shared" / "recordings"
_SOURCES = {"c": blocks.vector_source_c, "u": blocks.vector_source_b}


needs_sigmf = pytest.mark.skipif(not find_spec("sigmf"), reason="needs the sigmf package")


def measured(name):
    path = _RECORDINGS / name
    if not path.exists():
        pytest.skip(f"the measured data {name} is not in ../shared/recordings")
    return path


def noise(rng, *shape):
    return (rng.standard_normal(shape) + 1j * rng.standard_normal(shape)) / np.sqrt(2)


def steering(antennas, angles_deg, spacing=0.5):
    steps = 2 * np.pi * spacing * np.cos(np.radians(np.atleast_1d(angles_deg)))
    return np.exp(1j * np.outer(np.arange(antennas), steps))


def plane_waves(rng, signatures, count, level_db=30):
    waves = 10 ** (level_db / 20) * signatures @ noise(rng, signatures.shape[1], count)
    return (waves + noise(rng, len(signatures), count)).astype(np.complex64)


def power_db(samples):
    return 10 * np.log10(np.mean(np.abs(np.asarray(samples, complex)) ** 2))


def suppression_db(inputs, rows):
    return power_db(inputs) + 10 * np.log10(len(inputs)) - power_db(rows)


def make_tag(offset, key, value):
    return gr.tag_utils.python_to_tag((offset, pmt.intern(key), pmt.to_pmt(value), pmt.PMT_F))


def wait_until(condition, seconds=30):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "timed out"
        time.sleep(0.005)


def finish(top, seconds=120):
    waiter = threading.Thread(target=top.wait, daemon=True)
    waiter.start()
    waiter.join(seconds)
    hung = waiter.is_alive()
    top.stop()
    assert not hung, "the flowgraph hung"


class Bench:
    """Vector sources into a chain of blocks into vector sinks."""

    def __init__(self, samples, *chain, tags=(), repeat=False, pace=None):
        self.top = gr.top_block()
        ends = [
            (_SOURCES[row.dtype.kind](row.tolist(), repeat, 1, list(tags)), 0) for row in samples
        ]
        if repeat and samples.dtype.kind == "c":  # one source, so that a restart keeps them in step
            source = Replay(samples.astype(np.complex64))
            ends = [(source, port) for port in range(len(samples))]
        if pace:
            throttle = blocks.throttle(8 if samples.dtype.kind == "c" else 1, pace)
            throttle.set_max_noutput_items(500)
            self.top.connect(ends[0], throttle)
            ends[0] = (throttle, 0)
        self.sources = ends
        # A vector source with tags writes all of its data at once, or never.
        self._limited = [*(block for block, _ in ends if not tags), *chain]
        for block in chain:
            for port, end in enumerate(ends):
                self.top.connect(end, (block, port))
            ends = [(block, port) for port in range(block.output_signature().max_streams())]
        self.sinks = []
        for block, port in ends:
            size = block.output_signature().sizeof_stream_item(port)
            kinds = {1: blocks.vector_sink_b, 8: blocks.vector_sink_c}
            self.sinks.append(kinds[size]() if size in kinds else blocks.vector_sink_f(size // 4))
            self.top.connect((block, port), self.sinks[-1])

    def sender(self, block, port):
        self._sender = gr.basic_block("sender", None, None)
        self._sender.message_port_register_out(pmt.intern("out"))
        self.top.msg_connect(self._sender, "out", block, port)
        return lambda message: self._sender.message_port_pub(pmt.intern("out"), message)

    def listen(self, block, port):
        store = blocks.message_debug()
        self.top.msg_connect(block, port, store, "store")
        return lambda: [pmt.to_python(store.get_message(i)) for i in range(store.num_messages())]

    def start(self, max_items=None):
        # GNU Radio 3.10.5 ignores the limit that top_block.start() takes.
        for block in self._limited if max_items else ():
            if not isinstance(block, gr.hier_block2):
                block.set_max_noutput_items(max_items)
        self.top.start()

    def run(self, max_items=None):
        self.start(max_items)
        finish(self.top)
        return self.outputs()

    def outputs(self):
        return np.array([sink.data() for sink in self.sinks])

    def tags(self, key, port=0):
        found = [tag for tag in self.sinks[port].tags() if str(tag.key) == key]
        return [(tag.offset, pmt.to_python(tag.value)) for tag in found]


def through(samples, *chain):
    return Bench(samples, *chain).run()


def command(*arguments, **options):
    line = [sys.executable, "-m", "gnuradio.nearfar", *map(str, arguments)]
    return subprocess.run(line, capture_output=True, text=True, timeout=300, **options)


def report(*arguments, **options):
    result = command(*arguments, "--json", **options)
    assert result.returncode == 0, result.stderr
    return json.loads(result.stdout)
