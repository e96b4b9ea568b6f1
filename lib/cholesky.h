// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <gnuradio/nearfar/types.h>

// Matrices here are a few rows wide and solved once per frame, where a LAPACK call costs more
// than the arithmetic.
namespace gr::nearfar
{

// Stack space that is not cleared; an array of std::complex would be, on every call.
template <typename T, std::size_t Size>
union scratch {
    scratch() {}
    T at[Size];
};

inline double conjugate(double x)
{
    return x;
}

inline weight conjugate(weight x)
{
    return std::conj(x);
}

// Replaces the lower triangle of a Hermitian matrix by L, where matrix = L L^H. The floor on each
// pivot keeps a singular matrix usable.
template <typename T>
void cholesky(T* matrix, std::size_t size)
{
    for (std::size_t row = 0; row < size; ++row) {
        T* current = matrix + row * size;
        const double floor = std::max(1e-14 * std::real(current[row]), 1e-200);
        for (std::size_t column = 0; column <= row; ++column) {
            const T* earlier = matrix + column * size;
            T rest = current[column];
            for (std::size_t k = 0; k < column; ++k)
                rest -= current[k] * conjugate(earlier[k]);
            current[column] = column < row ? rest / std::real(earlier[column])
                                           : T(std::sqrt(std::max(std::real(rest), floor)));
        }
    }
}

// Replaces `vector` by (L L^H)^-1 vector.
template <typename T>
void cholesky_solve(const T* lower, std::size_t size, T* vector)
{
    for (std::size_t row = 0; row < size; ++row) {
        for (std::size_t k = 0; k < row; ++k)
            vector[row] -= lower[row * size + k] * vector[k];
        vector[row] /= std::real(lower[row * size + row]);
    }
    for (std::size_t row = size; row-- > 0;) {
        for (std::size_t k = row + 1; k < size; ++k)
            vector[row] -= conjugate(lower[k * size + row]) * vector[k];
        vector[row] /= std::real(lower[row * size + row]);
    }
}

} // namespace gr::nearfar
