// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

constexpr std::size_t rails = size_of<doubles>;
constexpr std::size_t tile_vectors = 32768 / sizeof(doubles); // fits the L1 cache

inline doubles widen(half_floats value)
{
    return __builtin_convertvector(value, doubles);
}

// `length` is even.
inline void add_product(const doubles* a, const doubles* b, std::size_t length, double* total)
{
    doubles real[2] = {}, imaginary[2] = {};
    for (std::size_t i = 0; i < length; i += 2) {
        for (std::size_t chain = 0; chain < 2; ++chain) {
            real[chain] += a[i + chain] * b[i + chain];
            imaginary[chain] += a[i + chain] * times_j(b[i + chain]);
        }
    }
    total[0] += sum<double>(real[0] + real[1]);
    total[1] += sum<double>(imaginary[0] + imaginary[1]);
}

} // namespace

void covariance(const float* const* in, std::size_t channels, std::size_t count, double* lower_sums)
{
    doubles tile[tile_vectors];
    const std::size_t stride = tile_vectors / channels / 2 * 2;
    for (std::size_t offset = 0; offset < 2 * count; offset += stride * rails) {
        const std::size_t valid = smaller(stride * rails, 2 * count - offset);
        const std::size_t whole = valid / rails;
        const std::size_t length = (valid + 2 * rails - 1) / (2 * rails) * 2;
        for (std::size_t channel = 0; channel < channels; ++channel) {
            const float* from = in[channel] + offset;
            doubles* to = tile + channel * stride;
            for (std::size_t i = 0; i < whole; ++i)
                to[i] = widen(load<half_floats>(from + i * rails));
            for (std::size_t i = whole; i < length; ++i)
                to[i] =
                    widen(load<half_floats>(from + whole * rails, i == whole ? valid % rails : 0));
        }
        for (std::size_t row = 0; row < channels; ++row)
            for (std::size_t column = 0; column <= row; ++column)
                add_product(tile + row * stride, tile + column * stride, length,
                            lower_sums + 2 * (row * channels + column));
    }
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
