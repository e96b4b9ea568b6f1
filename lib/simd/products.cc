// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

constexpr std::size_t rails = size_of<doubles>;
constexpr std::size_t most_rows = lanes == 16 ? 4 : 2; // what the register file has room for

// Lane by lane, because GCC 12 converts a whole vector in two halves.
template <std::size_t... Lane>
inline doubles load_wide(const float* from, std::index_sequence<Lane...>)
{
    return doubles{from[Lane]...};
}

inline doubles load_wide(const float* from)
{
    return load_wide(from, std::make_index_sequence<rails>{});
}

template <std::size_t Rows, std::size_t Columns>
inline void product_block(const float* const* rows, const float* const* columns, std::size_t end,
                          double* sums, std::size_t stride)
{
    doubles direct[Rows][Columns] = {}, swapped[Rows][Columns] = {};
    const std::size_t whole = end / rails * rails;
    for (std::size_t offset = 0; offset < whole; offset += rails) {
#pragma GCC unroll 2
        for (std::size_t c = 0; c < Columns; ++c) {
            const doubles b = load_wide(columns[c] + offset);
#pragma GCC unroll 4
            for (std::size_t r = 0; r < Rows; ++r) {
                const doubles a = load_wide(rows[r] + offset);
                direct[r][c] += a * b;
                swapped[r][c] += a * swap_pairs(b, std::make_index_sequence<rails>{});
            }
        }
    }
#pragma GCC unroll 4
    for (std::size_t r = 0; r < Rows; ++r) {
#pragma GCC unroll 2
        for (std::size_t c = 0; c < Columns; ++c) {
            double* to = sums + 2 * (r * stride + c);
            to[0] = sum<double>(direct[r][c]);
            to[1] = -sum<double>(times_j(swapped[r][c]));
        }
    }
    for (std::size_t offset = whole; offset < end; offset += 2) {
        for (std::size_t r = 0; r < Rows; ++r) {
            for (std::size_t c = 0; c < Columns; ++c) {
                const double real = rows[r][offset], imaginary = rows[r][offset + 1];
                const float* b = columns[c] + offset;
                sums[2 * (r * stride + c)] += real * b[0] + imaginary * b[1];
                sums[2 * (r * stride + c) + 1] += imaginary * b[0] - real * b[1];
            }
        }
    }
}

template <std::size_t Rows, std::size_t Columns>
void product_columns(const float* const* rows, std::size_t height, const float* const* columns,
                     std::size_t end, double* sums, std::size_t stride)
{
    for (; height >= Rows; height -= Rows, rows += Rows, sums += 2 * Rows * stride)
        product_block<Rows, Columns>(rows, columns, end, sums, stride);
    if constexpr (Rows > 1)
        product_columns<Rows - 1, Columns>(rows, height, columns, end, sums, stride);
}

} // namespace

void products(const float* const* rows, std::size_t height, const float* const* columns,
              std::size_t width, std::size_t count, double* sums, std::size_t stride)
{
    for (; width >= 2; width -= 2, columns += 2, sums += 4)
        product_columns<most_rows, 2>(rows, height, columns, 2 * count, sums, stride);
    if (width)
        product_columns<most_rows, 1>(rows, height, columns, 2 * count, sums, stride);
}

double precise_energy(const float* in, std::size_t count)
{
    constexpr std::size_t chains = 4; // hides the latency of the additions
    const std::size_t end = 2 * count;
    doubles sums[chains] = {};
    std::size_t offset = 0;
    for (; offset + chains * rails <= end; offset += chains * rails) {
#pragma GCC unroll 4
        for (std::size_t chain = 0; chain < chains; ++chain) {
            const doubles value = load_wide(in + offset + chain * rails);
            sums[chain] += value * value;
        }
    }
    double total = sum<double>((sums[0] + sums[1]) + (sums[2] + sums[3]));
    for (; offset < end; ++offset)
        total += double{in[offset]} * in[offset];
    return total;
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
