// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <algorithm>
#include <gnuradio/nearfar/covariance.h>

namespace gr::nearfar
{

void covariance(const sample* const* in, std::size_t channels, std::size_t count, weight* result)
{
    std::fill_n(result, channels * channels, weight{});
    if (count == 0)
        return;
    simd::active().covariance(reinterpret_cast<const float* const*>(in), channels, count,
                              reinterpret_cast<double*>(result));
    const double scale = 1.0 / static_cast<double>(count);
    for (std::size_t row = 0; row < channels; ++row) {
        for (std::size_t column = 0; column < row; ++column) {
            result[row * channels + column] *= scale;
            result[column * channels + row] = std::conj(result[row * channels + column]);
        }
        result[row * channels + row] = result[row * channels + row].real() * scale;
    }
}

} // namespace gr::nearfar
