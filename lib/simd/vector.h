// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "kernels.h"
#include <utility>

namespace gr::nearfar::simd::NEARFAR_PATH
{

multiply_kernel multiply;
energy_kernel energy;
energy_kernel peak;
quantize_kernel quantize;
filter_kernel add_filtered;
filter_at_kernel filter_at;
product_power_kernel add_product_power;
scale_kernel add_scaled;
convolve_kernel convolve;
wave_kernel add_moving;
moments_kernel add_products;
bin_products_kernel bin_products;

constexpr std::size_t lanes = NEARFAR_VECTOR_BYTES / sizeof(float);
constexpr std::size_t most_channels = 128;

using floats = float __attribute__((vector_size(NEARFAR_VECTOR_BYTES)));
using half_floats = float __attribute__((vector_size(NEARFAR_VECTOR_BYTES / 2)));
using doubles = double __attribute__((vector_size(NEARFAR_VECTOR_BYTES)));
using ints = std::int32_t __attribute__((vector_size(NEARFAR_VECTOR_BYTES)));
using words = std::uint32_t __attribute__((vector_size(NEARFAR_VECTOR_BYTES)));

template <typename Vector>
constexpr std::size_t size_of = sizeof(Vector) / sizeof(Vector{}[0]);

inline std::size_t smaller(std::size_t a, std::size_t b)
{
    return a < b ? a : b;
}

// Reads `valid` floats and fills the rest with zeros.
template <typename Vector = floats>
inline Vector load(const float* from, std::size_t valid = size_of<Vector>)
{
    Vector value{};
    __builtin_memcpy(&value, from, valid * sizeof(float));
    return value;
}

inline void store(float* to, floats value, std::size_t valid = lanes)
{
    __builtin_memcpy(to, &value, valid * sizeof(float));
}

template <typename Vector, std::size_t... Lane>
inline Vector swap_pairs(Vector value, std::index_sequence<Lane...>)
{
    return Vector{value[Lane ^ 1]...};
}

// j * value, for interleaved complex numbers.
template <typename Vector>
inline Vector times_j(Vector value)
{
    Vector signs{};
    for (std::size_t lane = 0; lane < size_of<Vector>; ++lane)
        signs[lane] = lane % 2 ? 1 : -1;
    return swap_pairs(value, std::make_index_sequence<size_of<Vector>>{}) * signs;
}

template <typename Total, typename Vector>
inline Total sum(Vector value)
{
    Total total = 0;
    for (std::size_t lane = 0; lane < size_of<Vector>; ++lane)
        total += value[lane];
    return total;
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
