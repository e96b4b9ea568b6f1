// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{

void bin_products(const float* left, const float* right, const float* times, std::size_t frames,
                  std::size_t bins, double* moments, std::size_t stride)
{
    floats is_real;
    for (std::size_t lane = 0; lane < lanes; ++lane)
        is_real[lane] = lane % 2 == 0;
    for (std::size_t offset = 0; offset < 2 * bins; offset += lanes) {
        floats sums[3] = {};
        for (std::size_t i = 0; i < frames; ++i) {
            const floats a = load(left + 2 * i * bins + offset);
            const floats b = load(right + 2 * i * bins + offset);
            const floats swapped = swap_pairs(a, std::make_index_sequence<lanes>{});
            const floats real = is_real > 0 ? a : swapped, imaginary = is_real > 0 ? swapped : a;
            const floats product = real * b - imaginary * times_j(b);
            sums[0] += product;
            sums[1] += times[i] * product;
            sums[2] += times[i] * times[i] * product;
        }
        for (std::size_t m = 0; m < 3; ++m)
            for (std::size_t lane = 0; lane < lanes; ++lane)
                moments[2 * m * stride + offset + lane] = sums[m][lane];
    }
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
