// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// Turns the phases of a unit-modulus row towards the nearest minimum of |row * signatures|, by
// damped Gauss-Newton steps. `signatures` is antennas x sources. Returns the norm that is left.
double deepen_null(weight* row, const weight* signatures, std::size_t antennas, std::size_t sources,
                   unsigned max_steps);

} // namespace gr::nearfar
