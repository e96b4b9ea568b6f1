// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// out[t] = sum over l of taps[l] in[t + l]. A sample's result does not depend on where in a call
// it falls.
void filter(const sample* taps, std::size_t length, const sample* in, sample* out,
            std::size_t count);

} // namespace gr::nearfar
