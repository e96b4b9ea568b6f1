// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// Each frame has a random stream of its own: the PCG64 generator that NumPy's
// default_rng(words) starts. NumPy takes longer to start one than to draw a frame's data from it.
namespace gr::nearfar
{

struct uint128 {
    std::uint64_t high;
    std::uint64_t low;
};

// state <- multiplier * state + increment, modulo 2^128
struct frame_stream {
    uint128 state;
    uint128 increment;
};

frame_stream start_stream(const std::uint32_t* words, std::size_t count);

// The top `bits` of each of the stream's first bytes, as NumPy's integers(2^bits, dtype=uint8).
void draw_levels(frame_stream stream, unsigned bits, std::uint8_t* levels, std::size_t count);

} // namespace gr::nearfar
