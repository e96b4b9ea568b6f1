// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

struct pilot_frame {
    const sample* const* pilots; // one sequence per stream
    std::size_t streams;
    std::size_t pilot_count;
    std::size_t length; // pilots, then data
};

// Fits z = H x + n to the pilots. `whitener` (inputs x inputs) makes n white with unit power and
// `channel` (inputs x streams) is whitener * H. A dead or non-finite input gets zero weight.
void learn_link(const pilot_frame& frame, const sample* const* in, std::size_t inputs,
                weight* whitener, weight* channel);

// The unbiased ZF or MMSE filter (streams x inputs) for a whitened channel, and the power of each
// stream's remaining noise and interference.
void linear_filter(const weight* channel, std::size_t inputs, std::size_t streams, bool mmse,
                   weight* filter, double* error_power);

// Learns and equalizes frame after frame. The last may be short. Returns the symbols written.
std::size_t equalize_frames(const pilot_frame& frame, bool mmse, const sample* const* in,
                            std::size_t inputs, std::size_t count, sample* const* out);

} // namespace gr::nearfar
