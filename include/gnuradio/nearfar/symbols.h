// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// A symbol is one level index for each rail, I then Q. `count` counts symbols.
namespace gr::nearfar
{

// rail = (2 index - (levels - 1)) half_step
void modulate(const constellation& points, const std::uint8_t* indices, sample* symbols,
              std::size_t count);

// The nearest levels. NaN decides for the lowest.
void decide_levels(const constellation& points, const sample* symbols, std::uint8_t* indices,
                   std::size_t count);

struct error_count {
    std::uint32_t symbols;
    std::uint32_t bits;
};

// An index i carries the bits of i xor (i >> 1), of which there are at most three.
error_count count_errors(std::size_t rails, const std::uint8_t* decided, const std::uint8_t* sent,
                         std::size_t count);

} // namespace gr::nearfar
