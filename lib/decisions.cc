// SPDX-License-Identifier: GPL-3.0-or-later
#include "slicer.h"
#include <gnuradio/nearfar/decisions.h>

namespace gr::nearfar
{

void decide_bytes(const constellation& points, const sample* const* in, std::size_t streams,
                  std::size_t count, std::uint8_t* out)
{
    constexpr std::size_t batch = 64; // instants, decided in a loop that the compiler vectorises
    const slicer nearest(points);
    const unsigned bits = points.bits, per_symbol = bits * static_cast<unsigned>(points.rails);
    const unsigned unused = 2 * bits - per_symbol; // Q's, on one rail
    const auto label = [&](float rail) {
        const int level = nearest(rail);
        return static_cast<std::uint32_t>(level ^ (level >> 1));
    };
    for (std::size_t first = 0; first < count; first += batch) {
        const std::size_t length = std::min(batch, count - first);
        std::uint32_t words[batch] = {};
        for (std::size_t m = 0; m < streams; ++m) {
            const auto* rails = reinterpret_cast<const float*>(in[m] + first);
            for (std::size_t t = 0; t < length; ++t)
                words[t] = words[t] << per_symbol |
                           (label(rails[2 * t]) << bits | label(rails[2 * t + 1])) >> unused;
        }
        const auto per_instant = static_cast<unsigned>(streams) * per_symbol;
        std::uint64_t pending = 0;
        unsigned held = 0;
        for (std::size_t t = 0; t < length; ++t) {
            pending = pending << per_instant | words[t];
            for (held += per_instant; held >= 8; held -= 8)
                *out++ = static_cast<std::uint8_t>(pending >> (held - 8));
        }
    }
}

} // namespace gr::nearfar
