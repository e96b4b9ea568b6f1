import csv
import socket
from dataclasses import replace

import numpy as np
import pytest
from gnuradio import nearfar
from gnuradio.nearfar.evaluation import sweeps
from gnuradio.nearfar.evaluation.bench import peers
from gnuradio.nearfar.evaluation.bench.harness import rate_of, scene_samples
from gnuradio.nearfar.evaluation.figures import all_figures, make_figures, reach
from gnuradio.nearfar.evaluation.figures.links import simulate
from support import report, through


def shrunk(figure):
    if hasattr(figure, "cases"):
        return replace(figure, cases=figure.cases[:2], seeds=range(1), frames=20)
    if hasattr(figure, "ratios_db"):
        return replace(figure, ratios_db=[0, 60], common={**figure.common, "frames": 12})
    return replace(figure, curves=[curve._replace(draws=4, per_job=2) for curve in figure.curves])


def tables(folder):
    return {path.name: path.read_text() for path in folder.glob("*.csv")}


def test_every_figure_is_the_same_on_a_cluster_and_resumes(tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    every = all_figures(False, 0)
    figures = [shrunk(every[name]) for name in every if not name.startswith("phaser")]
    written = make_figures(figures, tmp_path / "local", lambda *_: None)
    assert len(written) == 22 and all(path.stat().st_size for path in written)

    local = {"host": "127.0.0.1", "dashboard_address": None, "local_directory": tmp_path / "dask"}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        make_figures(figures, tmp_path / "cluster", lambda *_: None, cluster.scheduler_address)
    assert tables(tmp_path / "cluster") == tables(tmp_path / "local")

    next((tmp_path / "local" / ".cache").iterdir()).write_text("cut sho")
    progress = []
    make_figures(figures, tmp_path / "local", lambda done, total: progress.append(total - done))
    assert progress == [1, 0] and tables(tmp_path / "cluster") == tables(tmp_path / "local")


def test_the_largest_ratio_is_where_the_link_stops_working():
    ratio = reach.largest_ratio(1, 3, frames=80, phase_noise_deg=0.1)
    scene = {"interferers": reach.random_angles(3, 1), "seed": 3, "frames": 80}
    at, above = (simulate(**scene, phase_noise_deg=0.1, ratio_db=ratio + x)["ser"] for x in (0, 5))
    assert at <= 1.3 * simulate(**scene, receiver="paper")["ser"] < above
    for first in (ratio - 10, ratio + 10):
        assert reach.largest_ratio(1, 3, first_db=first, frames=80, phase_noise_deg=0.1) == ratio


def test_a_link_that_settles_late_or_never_does_not_work():
    assert reach.works(1.3, frames=100, latency_samples=8192)
    assert not reach.works(1e9, frames=100, latency_samples=1 << 20)
    late = {"receiver": "sdr", "adc_bits": 12, "ratio_db": 30, "frames": 100}
    assert reach.works(1.3, **late, keying=[(0, 1 << 20, 1 << 19, 50 * 1024)])
    assert not reach.works(1e9, **late, keying=[(0, 1 << 20, 1 << 19, 90 * 1024)])


def test_an_absent_scheduler_is_named(tmp_path):
    pytest.importorskip("distributed")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        with pytest.raises(nearfar.NearfarError, match="no Dask scheduler"):
            sweeps.run_jobs([sweeps.Job(dict, {})], tmp_path, lambda *_: None, address)


def test_the_command_reproduces_the_papers_searches(tmp_path):
    report("figures", "--only", "condition_by_search", "-o", tmp_path)
    with (tmp_path / "condition_by_search.csv").open() as file:
        rows = {
            row["curve"]: row for row in csv.DictReader(file) if row["condition_number"] == "30"
        }
    assert [float(rows[name]["mean_iterations"]) for name in ("exhaustive", "greedy")] == [66, 18]
    assert (
        0.03 < float(rows["exhaustive"]["ci95_low"]) < float(rows["exhaustive"]["ci95_high"]) < 0.06
    )
    assert (
        float(rows["auto"]["median"])
        < float(rows["greedy"]["median"])
        < float(rows["random"]["median"])
    )


@pytest.mark.parametrize("expanded", [False, True])
def test_the_benchmarks_brute_force_does_the_same_job(expanded):
    samples = scene_samples(2, 2, (), "16qam", 20, frames=3)
    ours = through(samples, nearfar.mimo_decoder(2, 2, "16qam", "ml"))
    np.testing.assert_allclose(through(samples, peers._BruteForce(2, expanded)), ours, atol=1e-6)


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning", "ignore::DeprecationWarning")
def test_every_contest_runs():
    for contest in peers.contests():
        if "4 x 4" not in contest.work:  # its brute force takes seconds per frame
            assert all(
                rate_of(build(), 0.01) > 0 for build in (contest.ours, contest.theirs) if build
            )
