// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

constexpr std::size_t max_dimensions = 2 * max_streams;

// min |target - triangle * x|^2, where x[i] = 2 k - (levels - 1) for k in [0, levels).
// `triangle` is upper triangular, and may have zero rows when there are more streams than inputs.
struct lattice {
    const double* triangle;
    std::size_t dimensions;
    unsigned bits; // levels = 2^bits
};

// Exact search for `count` targets (count x dimensions); writes each k. Unless null, `margins`
// (count x dimensions x bits) gets the max-log log P(1)/P(0) of k's Gray label, high bit first.
void sphere_search(const lattice& grid, const double* targets, std::size_t count,
                   std::uint8_t* indices, float* margins);

} // namespace gr::nearfar
