// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// Packs the Gray labels of the nearest points into bytes, high bit first: I then Q, of each stream
// in turn, instant by instant. NaN decides for the lowest level. `count` is a multiple of 8,
// and an instant holds at most 32 bits.
void decide_bytes(const constellation& points, const sample* const* in, std::size_t streams,
                  std::size_t count, std::uint8_t* out);

} // namespace gr::nearfar
