// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <algorithm>
#include <gnuradio/nearfar/filter.h>

namespace gr::nearfar
{

void filter(const sample* taps, std::size_t length, const sample* in, sample* out,
            std::size_t count)
{
    std::fill_n(out, count, sample{});
    simd::active().add_filtered(reinterpret_cast<const float*>(taps), length,
                                reinterpret_cast<const float*>(in), reinterpret_cast<float*>(out),
                                count);
}

} // namespace gr::nearfar
