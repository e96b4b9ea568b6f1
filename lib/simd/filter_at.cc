// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

constexpr std::size_t width = 8; // outputs at once, which share the taps and hide the latency
constexpr std::size_t per_vector = lanes / 2;

// Adds neighbouring complex values: a's sums fill the first half, and b's the second.
template <std::size_t... Lane>
inline floats fold(floats a, floats b, std::index_sequence<Lane...>)
{
    return floats{(Lane < lanes / 2 ? a : b)[(Lane / 2 * 4 + Lane % 2) % lanes]...} +
           floats{(Lane < lanes / 2 ? a : b)[(Lane / 2 * 4 + Lane % 2) % lanes + 2]...};
}

// One vector, in which the complex values of each of Count vectors have been added up in turn.
template <std::size_t Count>
inline floats totals(const floats* sums)
{
    if constexpr (Count == 1)
        return *sums;
    else
        return fold(totals<Count / 2>(sums), totals<Count / 2>(sums + Count / 2),
                    std::make_index_sequence<lanes>{});
}

} // namespace

void filter_at(const float* paired_taps, std::size_t length, const float* in,
               const std::size_t* offsets, float* out, std::size_t count)
{
    for (std::size_t first = 0; first < count; first += width) {
        const float* from[width];
#pragma GCC unroll 8
        for (std::size_t i = 0; i < width; ++i)
            from[i] = in + 2 * offsets[first + i];
        floats sums[width] = {};
        for (std::size_t rail = 0; rail < 2 * length; rail += lanes) {
            const floats taps = load(paired_taps + rail);
#pragma GCC unroll 8
            for (std::size_t i = 0; i < width; ++i)
                sums[i] += taps * load(from[i] + rail);
        }
#pragma GCC unroll 4
        for (std::size_t i = 0; i < width; i += per_vector)
            store(out + 2 * (first + i), totals<per_vector>(sums + i));
    }
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
