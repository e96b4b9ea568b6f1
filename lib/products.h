// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include "simd/kernels.h"
#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// sums[r * stride + c] = sum over t of rows[r][t] conj(columns[c][t]), in double precision.
inline void products(const sample* const* rows, std::size_t height, const sample* const* columns,
                     std::size_t width, std::size_t count, weight* sums, std::size_t stride)
{
    simd::active().products(reinterpret_cast<const float* const*>(rows), height,
                            reinterpret_cast<const float* const*>(columns), width, count,
                            reinterpret_cast<double*>(sums), stride);
}

inline double precise_energy(const sample* in, std::size_t count)
{
    return simd::active().precise_energy(reinterpret_cast<const float*>(in), count);
}

// Scales the lower triangle of a Hermitian matrix, and fills in the upper.
inline void complete_hermitian(weight* matrix, std::size_t size, double scale)
{
    for (std::size_t row = 0; row < size; ++row) {
        for (std::size_t column = 0; column < row; ++column)
            matrix[column * size + row] = std::conj(matrix[row * size + column] *= scale);
        matrix[row * size + row] = matrix[row * size + row].real() * scale;
    }
}

} // namespace gr::nearfar
