"""Runs what grcc generated, in a process of its own because Qt and radio drivers are global.

usage: run_generated.py SCRIPT UNTIL ARGUMENTS_JSON [ACTION UNTIL]...
Each UNTIL is an expression in `top` that must come true; each ACTION is a statement.
The outputs of the blocks named in $TAPS are kept, and `tapped(name)` gives them.
"""

import json
import os
import runpy
import sys
import time
from pathlib import Path
from unittest import mock

import numpy as np
from gnuradio import blocks, gr, uhd
from gnuradio.nearfar.evaluation.bench.harness import Replay
from PyQt5 import Qt


class FakeUsrp(gr.hier_block2):
    """No test may let UHD look for devices, which it does by broadcast."""

    def __init__(self, *_):
        super().__init__("usrp", gr.io_signature(0, 0, 0), gr.io_signature(4, 4, 8))
        self.driver = mock.Mock(**{"get_time_now.return_value": uhd.time_spec(5.0)})
        self.driver.set_center_freq.side_effect = self._tune
        self.tunings = {}
        source = Replay(np.load("usrp.npy"))
        for port in range(4):
            self.connect((source, port), (self, port))

    def _tune(self, request, channel):
        """As on TwinRX boards, only the one that exports its oscillator knows that it is off."""
        request = request if hasattr(request, "dsp_freq") else uhd.tune_request(request)
        manual = uhd.tune_request.POLICY_MANUAL
        rf_hz = request.rf_freq if request.rf_freq_policy == manual else request.target_freq
        dsp_hz = 50e6 + (0.15 if channel < 2 else 0)
        if request.dsp_freq_policy == manual:
            dsp_hz = request.dsp_freq
        self.tunings[channel] = (rf_hz, dsp_hz)
        return mock.Mock(actual_dsp_freq=dsp_hz)

    def __getattr__(self, name):
        is_driver = name.startswith(("set_", "get_", "clear_"))
        return getattr(self.driver, name) if is_driver else super().__getattr__(name)


def is_under(lower, upper):
    below, above = lower.geometry(), upper.geometry()
    return above.left() < below.center().x() < above.right() and below.top() > above.bottom()


def tap(top, name):
    block = getattr(top, name)
    kinds = {1: blocks.vector_sink_b, 4: blocks.vector_sink_f, 8: blocks.vector_sink_c}
    sink = kinds[block.output_signature().sizeof_stream_item(0)]()
    top.connect(block, sink)
    return sink


def main(script, until, arguments, *steps):
    uhd.usrp_source = FakeUsrp
    application = Qt.QApplication([])
    module = runpy.run_path(script)
    top = module[Path(script).stem](**json.loads(arguments))
    module.get("snippets_main_after_init", lambda _: None)(top)
    taps = {name: tap(top, name) for name in os.environ.get("TAPS", "").split()}
    top.start()
    top.show()
    names = {"top": top, "np": np, "is_under": is_under}
    names["tapped"] = lambda name: np.array(taps[name].data())
    try:
        for action, condition in zip(["", *steps[::2]], [until, *steps[1::2]], strict=True):
            exec(action, names)
            deadline = time.monotonic() + 40
            while not eval(condition, names):
                assert time.monotonic() < deadline, f"never true: {condition}"
                application.processEvents()
                time.sleep(0.01)
        application.processEvents()
        scroll = top.top_scroll
        hidden = (scroll.horizontalScrollBar().maximum(), scroll.verticalScrollBar().maximum())
        assert hidden == (0, 0), f"the window opens too small by {hidden} pixels"
    finally:
        top.stop()
        top.wait()


if __name__ == "__main__":
    main(*sys.argv[1:])
