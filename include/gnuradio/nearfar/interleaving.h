// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// out[c][t] = in[t * channels + c]
void deinterleave(const sample* in, std::size_t channels, std::size_t count, sample* const* out);

// out = (in - zero) / full_scale, for `count` samples of two rails each.
template <typename Rail>
void convert_rails(const Rail* in, std::size_t count, float zero, float full_scale, sample* out)
{
    auto* rails = reinterpret_cast<float*>(out);
    for (std::size_t i = 0; i < 2 * count; ++i)
        rails[i] = (static_cast<float>(in[i]) - zero) / full_scale;
}

// out[t * channels + c] = in[c][t]
void interleave(const sample* const* in, std::size_t channels, std::size_t count, sample* out);

} // namespace gr::nearfar
