// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

constexpr std::size_t width = lanes == 16 ? 8 : 4; // vectors at once, as registers allow
constexpr std::size_t hop = lanes / 2;             // samples in a vector

// Taps that lie a vector apart weigh the same vectors but for one, so they are taken in a row:
// unaligned loads cost more than the arithmetic.
template <std::size_t Parts>
inline void filter_tile(const float* taps, std::size_t length, const float* in, float* out,
                        std::size_t valid)
{
    floats by_real[Parts] = {}, by_imaginary[Parts] = {};
    for (std::size_t first = 0; first < smaller(hop, length); ++first) {
        floats values[Parts] = {};
#pragma GCC unroll 8
        for (std::size_t part = 1; part < Parts; ++part)
            values[part] = load(in + 2 * first + (part - 1) * lanes, valid);
        for (std::size_t tap = first; tap < length; tap += hop) {
#pragma GCC unroll 8
            for (std::size_t part = 0; part < Parts; ++part) {
                values[part] = part + 1 < Parts ? values[(part + 1) % Parts]
                                                : load(in + 2 * tap + part * lanes, valid);
                by_real[part] += taps[2 * tap] * values[part];
                by_imaginary[part] += taps[2 * tap + 1] * values[part];
            }
        }
    }
#pragma GCC unroll 8
    for (std::size_t part = 0; part < Parts; ++part) {
        float* to = out + part * lanes;
        store(to, load(to, valid) + by_real[part] + times_j(by_imaginary[part]), valid);
    }
}

} // namespace

void add_filtered(const float* taps, std::size_t length, const float* in, float* out,
                  std::size_t count)
{
    const std::size_t end = 2 * count;
    std::size_t offset = 0;
    for (; offset + width * lanes <= end; offset += width * lanes)
        filter_tile<width>(taps, length, in + offset, out + offset, lanes);
    for (; offset < end; offset += lanes)
        filter_tile<1>(taps, length, in + offset, out + offset, smaller(lanes, end - offset));
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
