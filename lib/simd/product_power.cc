// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

constexpr std::size_t width = lanes == 16 ? 4 : 2; // what the register file has room for

template <std::size_t Rows>
inline void add_tile(const float* left, std::size_t inner, const float* right, std::size_t stride,
                     floats* squares)
{
    floats by_real[Rows][width] = {}, by_imaginary[Rows][width] = {};
    for (std::size_t k = 0; k < inner; ++k) {
#pragma GCC unroll 4
        for (std::size_t part = 0; part < width; ++part) {
            const floats value = load(right + 2 * k * stride + part * lanes);
#pragma GCC unroll 2
            for (std::size_t row = 0; row < Rows; ++row) {
                by_real[row][part] += left[2 * (row * inner + k)] * value;
                by_imaginary[row][part] += left[2 * (row * inner + k) + 1] * value;
            }
        }
    }
#pragma GCC unroll 2
    for (std::size_t row = 0; row < Rows; ++row) {
#pragma GCC unroll 4
        for (std::size_t part = 0; part < width; ++part) {
            const floats entry = by_real[row][part] + times_j(by_imaginary[row][part]);
            squares[part] += entry * entry;
        }
    }
}

} // namespace

void add_product_power(const float* left, std::size_t rows, std::size_t inner, const float* right,
                       std::size_t stride, float* power, std::size_t count)
{
    for (std::size_t first = 0; first < count; first += width * lanes / 2) {
        floats squares[width] = {};
        std::size_t row = 0;
        for (; row + 2 <= rows; row += 2)
            add_tile<2>(left + 2 * row * inner, inner, right + 2 * first, stride, squares);
        if (row < rows)
            add_tile<1>(left + 2 * row * inner, inner, right + 2 * first, stride, squares);
        float rails[width * lanes];
        __builtin_memcpy(rails, squares, sizeof(rails));
        for (std::size_t i = 0; i < width * lanes / 2; ++i)
            power[first + i] += rails[2 * i] + rails[2 * i + 1];
    }
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
