// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// For N channels y and u = [y; conj(y)], in one pass and in double precision:
//     total = sum of y                                  N
//     of_means = (sum of u) (sum of u)^H / count        2N x 2N
//     whole = (sum of u u^H) - of_means                 2N x 2N
struct energies {
    double all;   // the sum of |y|^2
    double probe; // that of |y - total / count|^2 over the first `probe` samples
};
energies sum_moments(const sample* const* in, std::size_t channels, std::size_t count,
                     std::size_t probe, weight* total, weight* of_means, weight* whole);

} // namespace gr::nearfar
