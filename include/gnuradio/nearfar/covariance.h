// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// result = mean of x x^H, channels x channels. Double precision holds a 90 dB eigenvalue spread.
void covariance(const sample* const* in, std::size_t channels, std::size_t count, weight* result);

} // namespace gr::nearfar
