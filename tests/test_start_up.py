# SPDX-License-Identifier: GPL-3.0-or-later
"""A command imports the slow libraries only when it uses them."""

import subprocess
import sys

SCIPY = ("fft", "io", "linalg", "ndimage", "optimize", "signal", "spatial", "special", "stats")
SLOW = {*(f"scipy.{part}" for part in SCIPY), "gnuradio.blocks", "matplotlib", "PyQt5", "h5py"}


def slow_imports(code):
    line = [sys.executable, "-c", f"import sys; {code}; print(); print(*sys.modules)"]
    return SLOW & {*subprocess.check_output(line, text=True).splitlines()[-1].split()}


def test_the_commands_start_without_them():
    commands = "aoa, calibrate, cancel, clean, design, scan, simulate"
    assert slow_imports(f"from gnuradio.nearfar.cli import {commands}") <= {"gnuradio.blocks"}


def test_a_simulation_runs_without_them():
    code = "from gnuradio.nearfar.cli import main; assert not main(['simulate', '--frames', '20'])"
    assert slow_imports(code) <= {"scipy.linalg"}


def test_a_block_has_what_it_needs_before_samples_flow():
    assert "scipy.linalg" in slow_imports("from gnuradio.nearfar import digital_canceller")
