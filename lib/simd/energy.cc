// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{

double energy(const float* in, std::size_t count)
{
    constexpr std::size_t chains = 4; // hides the latency of the additions
    const std::size_t end = 2 * count;
    floats sums[chains] = {};
    std::size_t offset = 0;
    for (; offset + chains * lanes <= end; offset += chains * lanes) {
        for (std::size_t chain = 0; chain < chains; ++chain) {
            const floats value = load(in + offset + chain * lanes);
            sums[chain] += value * value;
        }
    }
    floats total = (sums[0] + sums[1]) + (sums[2] + sums[3]);
    for (; offset < end; offset += lanes) {
        const floats value = load(in + offset, smaller(lanes, end - offset));
        total += value * value;
    }
    return sum<double>(total);
}

double peak(const float* in, std::size_t count)
{
    floats most = {};
    for (std::size_t offset = 0; offset < 2 * count; offset += lanes) {
        const bool is_whole = offset + lanes <= 2 * count;
        const floats value = is_whole ? load(in + offset) : load(in + offset, 2 * count - offset);
        const floats size = value < 0 ? -value : value;
        most = size > most ? size : most;
    }
    float result = 0;
    for (std::size_t lane = 0; lane < lanes; ++lane)
        result = most[lane] > result ? most[lane] : result;
    return result;
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
