// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// result = mean of x x^H, channels x channels. Double precision holds a 90 dB eigenvalue spread.
void covariance(const sample* const* in, std::size_t channels, std::size_t count, weight* result);

// result[w] = mean of |x|^2, summed over the channels, in each window. The last may be shorter.
void window_powers(const sample* const* in, std::size_t channels, std::size_t count,
                   std::size_t window, double* result);

} // namespace gr::nearfar
