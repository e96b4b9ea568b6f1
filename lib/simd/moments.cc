// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

constexpr std::size_t rails = size_of<doubles>;
constexpr std::size_t group = 4;          // channels whose sums stay in registers
constexpr std::size_t tile_floats = 4096; // of a channel, so that many of them fit the L2 cache
constexpr auto each_rail = std::make_index_sequence<rails>{};

template <std::size_t... Lane>
inline doubles widened(const float* from, std::index_sequence<Lane...>)
{
    return doubles{from[Lane]...};
}

inline void add_rails(doubles value, double* sums)
{
    for (std::size_t lane = 0; lane < rails; ++lane)
        sums[lane % 2] += value[lane];
}

// `Rows` channels from `top` against those from `left`: a whole group, or else themselves.
template <std::size_t Rows, bool OnDiagonal>
void add_block(const float* const* in, std::size_t channels, std::size_t top, std::size_t left,
               std::size_t first, std::size_t end, double* totals, double* products)
{
    constexpr std::size_t columns = OnDiagonal ? Rows : group;
    doubles sums[Rows] = {}, alike[Rows][columns] = {}, crossed[Rows][columns] = {};
    const auto add = [&](auto fetch) __attribute__((always_inline)) {
        doubles others[columns];
#pragma GCC unroll 4
        for (std::size_t column = 0; column < columns; ++column)
            others[column] = fetch(in[left + column]);
#pragma GCC unroll 4
        for (std::size_t row = 0; row < Rows; ++row) {
            const doubles own = OnDiagonal ? others[row] : fetch(in[top + row]);
            const doubles swapped = swap_pairs(own, each_rail);
            sums[row] += own;
#pragma GCC unroll 4
            for (std::size_t column = 0; column < (OnDiagonal ? row + 1 : columns); ++column) {
                alike[row][column] += own * others[column];
                crossed[row][column] += swapped * others[column];
            }
        }
    };
    std::size_t at = first;
    for (; at + rails <= end; at += rails)
        add([at](const float* from) { return widened(from + at, each_rail); });
    if (at < end) {
        add([at, end](const float* from) {
            return __builtin_convertvector(load<half_floats>(from + at, end - at), doubles);
        });
    }
#pragma GCC unroll 4
    for (std::size_t row = 0; row < Rows; ++row) {
        if (OnDiagonal)
            add_rails(sums[row], totals + 2 * (top + row));
#pragma GCC unroll 4
        for (std::size_t column = 0; column < (OnDiagonal ? row + 1 : columns); ++column) {
            double* to = products + 4 * ((top + row) * channels + left + column);
            add_rails(alike[row][column], to);
            add_rails(swap_pairs(crossed[row][column], each_rail), to + 2);
        }
    }
}

} // namespace

void add_products(const float* const* in, std::size_t channels, std::size_t first, std::size_t end,
                  double* totals, double* products)
{
    constexpr decltype(&add_block<1, true>) diagonals[group] = {
        add_block<1, true>, add_block<2, true>, add_block<3, true>, add_block<4, true>};
    for (std::size_t at = 2 * first; at < 2 * end; at += tile_floats) {
        const std::size_t stop = smaller(at + tile_floats, 2 * end);
        for (std::size_t left = 0; left < channels; left += group) {
            diagonals[smaller(channels - left, group) - 1](in, channels, left, left, at, stop,
                                                           totals, products);
            for (std::size_t top = left + group; top < channels; top += 2) {
                const auto add = top + 1 < channels ? add_block<2, false> : add_block<1, false>;
                add(in, channels, top, left, at, stop, totals, products);
            }
        }
    }
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
