// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// How many of one channel's finite samples are clipped, without knowing full scale.
//
// A converter confines I and Q to a square, and what it clips piles up on the square's sides. A
// gain or a phase applied since has only scaled and turned the square. So the sides are sought
// along the axes, and then along the longest straight part of the samples' outline.
std::size_t count_clipped(const sample* in, std::size_t count);

} // namespace gr::nearfar
