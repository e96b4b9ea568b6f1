# SPDX-License-Identifier: GPL-3.0-or-later
"""A full disk, and output that is not a terminal."""

import io
import os
import resource
import sys
from contextlib import contextmanager

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.cli import main
from gnuradio.nearfar.cli.progress import progress_bar
from gnuradio.nearfar.io import plots  # noqa: F401 - its font cache needs the disk
from support import Bench, noise, plane_waves, steering


@pytest.fixture(autouse=True)
def _in_scratch(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("gnuradio.nearfar.cli._route_messages", lambda: None)


@contextmanager
def room_for(size):
    """Like a full disk, a limit on a file's size lets a write succeed in part."""
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    "line",
    [
        "cancel x.npy -o out.npy",
        "cancel x.npy -o out.cf32",
        "clean x.npy -o out.cs16",
        "calibrate x.npy -o out.json",
        "design -o out.csv",
        "design --plot out.png",
    ],
)
def test_a_full_disk_names_the_file_and_leaves_none(rng, capsys, line):
    np.save("x.npy", plane_waves(rng, steering(4, 60), 4096))
    with room_for(150):
        assert main(line.split()) == 1
    said = capsys.readouterr().err
    assert f"cannot write {line.split()[-1]}: " in said and "free some space" in said
    assert os.listdir() == ["x.npy"]


@pytest.mark.parametrize("line", ["design", "design --antennas 64 --json"])
def test_a_full_standard_output_is_named(capsys, monkeypatch, line):
    with open("printed", "w") as file, room_for(50):
        monkeypatch.setattr(sys, "stdout", file)
        assert main(line.split()) == 1
    assert "cannot write standard output" in capsys.readouterr().err


@pytest.mark.parametrize("name", ["a.npy", "a.cf32", "a.sigmf-meta", "a.sigmf-collection"])
def test_the_sink_keeps_what_it_wrote_before_the_disk_filled(rng, name):
    if "sigmf" in name:
        pytest.importorskip("sigmf")
    samples, sink = noise(rng, 2, 150_000).astype(np.complex64), nearfar.recording_sink(name, 2)
    bench = Bench(samples, sink)
    with room_for(1_100_003):  # GNU Radio's buffers are files too
        bench.run()
    assert isinstance(sink.error, OSError) and str(sink.error).startswith("cannot write a")
    kept = nearfar.open_recording(name, channels=2).read()
    assert kept.shape[1] > 30_000
    np.testing.assert_array_equal(kept, samples[:, : kept.shape[1]])


@pytest.mark.parametrize("is_terminal", [False, True])
def test_progress_is_drawn_only_on_a_terminal(monkeypatch, is_terminal):
    class Stream(io.StringIO):
        def isatty(self):
            return is_terminal

    clock = iter(range(0, 1000, 2))
    monkeypatch.setattr("tqdm.std.time", lambda: next(clock))
    monkeypatch.setattr(sys, "stderr", stream := Stream())
    with progress_bar(10, "sample") as advance:
        advance(5)
    assert bool(stream.getvalue()) == is_terminal
