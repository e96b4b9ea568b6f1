# SPDX-License-Identifier: GPL-3.0-or-later
"""The error counter keeps its place, and never flatters a link."""

import numpy as np
import pytest
from gnuradio import blocks, gr, nearfar
from gnuradio.nearfar.link.frames import FrameFormat
from support import Bench, finish, make_tag, noise, through

FRAME = FrameFormat(2, "qpsk", 1024, 64)


def frames(numbers, frame=FRAME):
    return np.hstack([frame.modulation.symbols(frame.test_data(0, n)) for n in numbers])


def play(sink, *parts):
    """Restarts the flowgraph between the parts, which is all that a block sees of unlock()."""
    top, sources = gr.top_block(), [blocks.vector_source_c([]) for _ in parts[0]]
    for port, source in enumerate(sources):
        top.connect(source, (sink, port))
    for part in parts:
        for source, row in zip(sources, part, strict=True):
            source.set_data(row.tolist(), [])
        top.start()
        finish(top)
    return sink.report()


def errors_in(symbols, first):
    expected = frames(range(first, first + symbols.shape[1] // 960))
    return np.count_nonzero((symbols.real * expected.real < 0) | (symbols.imag * expected.imag < 0))


@pytest.mark.parametrize(("gap", "dead"), [(7, 0), (7, 1), (200, 300), (3000, 15), (-5, 2)])
def test_it_finds_its_place_when_good_frames_follow_bad_ones(rng, gap, dead):
    junk, good = noise(rng, 2, 960 * dead), frames(range(5 + dead + gap, 25 + dead + gap))
    report = play(nearfar.error_rate_sink(), frames(range(5)), np.hstack([junk, good]))
    assert report["frames"] == 25 + dead
    assert report["symbol_errors"] == (errors_in(junk, 5) if dead else 0)


def test_it_finds_a_transmitter_that_began_again_after_a_long_run():
    sink = nearfar.error_rate_sink()
    report = play(sink, frames(range(5)), frames(range(900, 905)), frames(range(9)))
    assert report["symbol_errors"] < 3.2 * 0.75 * 2 * 960  # the search for 900 takes three frames


def test_it_finds_its_place_in_a_noisy_link_that_was_cut_before_its_first_frame(rng):
    noisy = frames(range(9, 29)) + noise(rng, 2, 20 * 960)
    report = play(nearfar.error_rate_sink(), noisy[:, :0], noisy)
    assert report["symbol_errors"] == errors_in(noisy, 9)


@pytest.mark.parametrize(("gap", "most_lost"), [(3, 16), (500, 512)])
def test_it_finds_its_place_after_a_gap_that_nothing_announced(gap, most_lost):
    numbers = [*range(5), *range(5 + gap, 65 + gap + most_lost)]
    rates = through(frames(numbers), nearfar.error_rate_sink())[0]
    assert rates[10] > 0.3 and rates[-1] == 0


def test_frames_too_short_to_be_recognised_alone():
    short = FrameFormat(1, "bpsk", 16, 4)
    parts = frames(range(10), short), frames(range(700, 1700), short)
    rest = frames(range(1700, 1800), short)
    sink = nearfar.error_rate_sink(1, "bpsk", 16, 4)
    before = play(sink, *parts)["symbol_errors"]
    assert 0 < before < 1000 and play(sink, rest)["symbol_errors"] == before


@pytest.mark.parametrize("level", [0, 1, np.nan])
def test_a_dead_link_is_not_flattered(rng, level):
    parts = [level * noise(rng, 2, 960 * 3) for _ in range(10)]
    wrong = FRAME.modulation.decide(np.hstack(parts)) != FRAME.modulation.decide(frames(range(30)))
    report = play(nearfar.error_rate_sink(), *parts)
    assert report["symbol_errors"] == np.count_nonzero(wrong.any(axis=2))


def test_a_sound_link_costs_no_search(monkeypatch):
    good, made, make = frames(range(100)), [], FrameFormat.test_frames
    monkeypatch.setattr(FrameFormat, "test_frames", lambda *a: made.extend(a[2]) or make(*a))
    assert play(nearfar.error_rate_sink(), good[:, :9600], good[:, 9600:])["ser"] == 0
    assert made == list(range(100))


@pytest.mark.parametrize(
    ("states", "acquisition"),
    [
        ({3: "designed"}, 3),
        ({0: "acquiring", 3: "locked", 5: "acquiring", 8: "locked"}, 3),
        ({5: "acquiring", 8: "locked"}, 8),
    ],
)
def test_only_the_first_acquisition_is_counted_apart(states, acquisition):
    tags = [make_tag(960 * frame, "nearfar_state", state) for frame, state in states.items()]
    bench = Bench(frames(range(10)), sink := nearfar.error_rate_sink(), tags=tags)
    bench.run(1)
    report = sink.report()
    assert (report["acquisition_frames"], report["frames"]) == (acquisition, 10 - acquisition)
