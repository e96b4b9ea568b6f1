# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmarks are fair: like buffers, own samples, and jobs that are really done."""

import gc
import json
import subprocess
import sys

import numpy as np
import pmt
import pytest
from gnuradio import blocks, nearfar
from gnuradio.nearfar import _scheduler
from gnuradio.nearfar.blocks.framework import runtime
from gnuradio.nearfar.evaluation.bench import commands, files, jobs, peers
from gnuradio.nearfar.evaluation.bench.harness import rate_of
from gnuradio.nearfar.simulation.flowgraph import Flowgraph

USUAL, LONG = 8191, 32767  # complex items

pytestmark = pytest.mark.filterwarnings(
    "ignore::PendingDeprecationWarning", "ignore::DeprecationWarning"
)


@pytest.fixture(autouse=True)
def no_loop_is_left():
    """While one is alive, neither side gets long buffers."""
    gc.collect()
    runtime.release_unconnected(0)
    gc.collect()


@pytest.fixture
def fed(monkeypatch):
    """Each block that has been fed, after its sources."""
    seen, feed = [], Flowgraph.feed

    def spy(graph, sources, block, outputs=0):
        seen.append((sources, block))
        return feed(graph, sources, block, outputs)

    monkeypatch.setattr(Flowgraph, "feed", spy)
    return seen


def room_ahead_of(block):
    return _scheduler.Inputs(getattr(block, "gateway", block).detail()).capacity()


def rooms_either_side(fed, run):
    """Ahead of the first block and the sink. No buffer may feed two inputs."""
    fed.clear()
    run()
    for sources, _ in fed:
        assert len({(id(source), port) for source, port in sources}) == len(sources)
    return room_ahead_of(fed[0][1]), room_ahead_of(fed[-1][1])


def jobs_named(word, folder):
    found = [job for job in jobs.all_jobs(folder, 0.001) if word in job.work + job.peer]
    assert found
    return found


def test_every_contests_peer_has_our_buffers(fed):
    for contest in peers.contests():
        if contest.theirs and "4 x 4" not in contest.work:  # that one takes seconds per frame
            ours, theirs = (
                rooms_either_side(fed, lambda build=build: rate_of(build(), 0.001))
                for build in (contest.ours, contest.theirs)
            )
            assert ours[0] >= LONG
            # A block that states a long decimation gets a page more than it asks for.
            np.testing.assert_allclose(theirs, ours, rtol=0.02, err_msg=contest.work)
            if contest.peer == "stock blocks":
                assert min(room_ahead_of(block) for _, block in fed) >= LONG


def test_the_peer_keeps_the_usual_buffers_where_we_do(fed):
    for build in (peers.our_canceller, peers.stock_canceller):
        assert rooms_either_side(fed, lambda b=build: rate_of(b(32), 0.001)) == (USUAL, USUAL)


def test_every_jobs_peer_has_long_buffers_and_a_file_for_each_input(fed, tmp_path, monkeypatch):
    opened, file_source = [], blocks.file_source
    monkeypatch.setattr(
        blocks, "file_source", lambda size, path: opened.append(path) or file_source(size, path)
    )
    for job in jobs_named("multiply_matrix_cc", tmp_path):
        job.ours()  # writes the files, with flowgraphs of its own
        opened.clear()
        assert rooms_either_side(fed, job.theirs) == (LONG, LONG), job.work
        starts = {np.fromfile(path, np.complex64, 4096).tobytes() for path in opened}
        assert len(starts) == len(fed[0][0])


def test_music_is_timed_with_a_listener():
    (contest,) = (each for each in peers.contests() if each.peer == "pyArgus")
    rig = contest.ours()
    rate_of(rig, 0.001)
    assert pmt.length(rig.metered.gateway.message_subscribers(pmt.intern("estimate"))) == 1


@pytest.mark.parametrize("name", ["6-bit shifters", "typical hardware"])
def test_the_stepped_receivers_lock_with_six_bits(fed, tmp_path, monkeypatch, name):
    made = []

    def front_end(*arguments, **options):
        made.append((nearfar.adaptive_front_end(*arguments, **options), options["phase_bits"]))
        return made[-1][0]

    monkeypatch.setattr(jobs, "adaptive_front_end", front_end)
    jobs_named(name, tmp_path)[0].ours()
    ((block, bits),) = made
    assert (block.status()["state"], bits) == ("locked", 6)


def test_cancel_and_its_peer_both_write_the_cleaned_rows(tmp_path, monkeypatch):
    powers_db = []

    def looked_at(command):
        def run(*arguments):
            cost = command(*arguments)
            (data,) = (path for path in arguments[-1].parent.iterdir() if "meta" not in path.name)
            rows = np.fromfile(data, np.complex64)
            assert rows.size == 3 * job.samples
            powers_db.append(10 * np.log10(np.mean(np.abs(rows) ** 2)))
            return cost

        return run

    monkeypatch.setattr(commands, "nearfar", looked_at(commands.nearfar))
    monkeypatch.setattr(commands, "numpy_peer", looked_at(commands.numpy_peer))
    for job in jobs_named("cancel -o", tmp_path):
        assert jobs.measure(job, 1).keys() == {"work", "peer", "ours_msps", "peer_msps", "ratio"}
    assert len(powers_db) == 4 and max(powers_db) < 10  # from 40 dB


def test_the_scan_has_emissions_to_find(tmp_path):
    (job,) = jobs_named("--scan", tmp_path)
    assert jobs.measure(job, 1)["ratio"] > 0
    line = ["aoa", tmp_path / "survey.cf32", "--channels", str(files.CHANNELS), "--scan", "--json"]
    found = json.loads(subprocess.check_output([sys.executable, "-m", "gnuradio.nearfar", *line]))
    np.testing.assert_allclose(sorted(found["angles_deg"]), np.linspace(35, 145, 6), atol=0.5)
