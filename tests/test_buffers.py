# SPDX-License-Identifier: GPL-3.0-or-later
"""Long buffers, which make calls rarer, and when they must stay short."""

import gc

import numpy as np
import pytest
from gnuradio import blocks, gr, nearfar
from gnuradio.nearfar import _scheduler
from gnuradio.nearfar.blocks.framework import runtime

USUAL = 8191  # complex items


@pytest.fixture(autouse=True)
def no_loop_is_left():
    gc.collect()
    runtime.release_unconnected(0)
    gc.collect()


def room_ahead_of(reader):
    """From the buffer itself: max_output_buffer() does not tell its size on GNU Radio 3.10.12."""
    return _scheduler.Inputs(reader.detail()).capacity()


def buffer_sizes(block, inputs=2):
    """Ahead of the block and behind it, once all of a stream has passed."""
    top, head, sink = gr.top_block(), blocks.head(8, 50_001), blocks.vector_sink_c()
    beside = blocks.null_sink(8)
    top.connect(blocks.null_source(8), head, beside)
    for port in range(inputs):
        top.connect(head, (block, port))
    top.connect(block, sink)
    top.run()
    assert len(sink.data()) == 50_001
    return room_ahead_of(beside), room_ahead_of(sink)


def canceller():
    return nearfar.analog_canceller(np.ones((1, 2)))


@pytest.mark.parametrize("make", [canceller, lambda: nearfar.adaptive_front_end(2, adcs=1)])
def test_the_buffers_either_side_are_long(make):
    assert min(buffer_sizes(make())) >= 4 * USUAL


@pytest.mark.parametrize("closer", [nearfar.null_controller, nearfar.weight_designer])
def test_a_loop_of_messages_keeps_them_short_whichever_block_is_made_first(closer):
    earlier, _closer, later = canceller(), closer(), canceller()
    assert buffer_sizes(earlier) == buffer_sizes(later) == (USUAL, USUAL)


def test_a_users_limit_holds():
    block = canceller()
    block.set_max_output_buffer(1024)
    assert buffer_sizes(block) == (USUAL, 1023)


def test_a_users_minimum_holds():
    block = canceller()
    block.set_min_output_buffer(49152)
    assert buffer_sizes(block)[1] == 49151


def test_a_limit_on_a_hier_block_around_one_holds():
    outer = gr.hier_block2("outer", gr.io_signature(2, 2, 8), gr.io_signature(1, 1, 8))
    outer.connect(outer, block := canceller(), behind := blocks.copy(8), outer)
    outer.connect((outer, 1), (block, 1))
    outer.set_max_output_buffer(1024)
    buffer_sizes(outer)
    assert room_ahead_of(behind) == 1023


def test_the_packet_receiver_takes_a_limit():
    top, head, receiver = gr.top_block(), blocks.head(8, 5000), nearfar.packet_receiver(1, 1)
    top.connect(blocks.null_source(8), head, receiver, blocks.null_sink(1))
    top.connect(head, beside := blocks.null_sink(8))
    receiver.set_max_output_buffer(4096)
    top.run()
    assert room_ahead_of(beside) == USUAL


def test_a_restart_keeps_them_long():
    top, head, block = gr.top_block(), blocks.head(8, 5000), canceller()
    top.connect(blocks.null_source(8), head, block, sink := blocks.vector_sink_c())
    top.connect(head, (block, 1))
    for run in (1, 2, 3):
        head.reset()
        top.run()
        assert room_ahead_of(block.gateway) // USUAL == room_ahead_of(sink) // USUAL == 4
        assert len(sink.data()) == 5000 * run


def test_rewiring_keeps_them_long():
    top, block = gr.top_block(), canceller()
    first, second, sink = blocks.null_source(8), blocks.null_source(8), blocks.null_sink(8)
    top.connect(first, block, sink)
    top.connect(first, (block, 1))
    top.start()
    top.lock()
    top.disconnect(first, (block, 1))
    top.connect(second, (block, 1))
    top.unlock()
    top.stop()
    top.wait()
    assert room_ahead_of(block.gateway) // USUAL == room_ahead_of(sink) // USUAL == 4


def test_a_large_array_keeps_the_usual_ones():
    assert buffer_sizes(nearfar.analog_canceller(np.ones((1, 32))), 32) == (USUAL, USUAL)
