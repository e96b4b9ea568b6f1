// SPDX-License-Identifier: GPL-3.0-or-later
#include <algorithm>
#include <gnuradio/nearfar/leak.h>
#include <limits>

namespace gr::nearfar
{
namespace
{

constexpr double dependent = 1e-14; // of the references' energy: one with less left adds nothing

using rails = double __attribute__((vector_size(sizeof(weight))));

inline rails rails_of(weight value)
{
    return rails{value.real(), value.imag()};
}

// sum of a conj(b)
inline weight inner(const weight* a, const weight* b, std::size_t size)
{
    rails alike = {}, crossed = {};
    for (std::size_t i = 0; i < size; ++i) {
        alike += rails_of(a[i]) * rails_of(b[i]);
        crossed += rails_of(a[i]) * rails{b[i].imag(), b[i].real()};
    }
    return {alike[0] + alike[1], crossed[1] - crossed[0]};
}

inline double energy_of(const weight* values, std::size_t size)
{
    return inner(values, values, size).real();
}

inline void subtract(weight* from, weight gain, const weight* values, std::size_t size)
{
    for (std::size_t i = 0; i < size; ++i)
        from[i] -= gain * values[i];
}

} // namespace

double unexplained(cell_shape shape, const weight* rows, weight* references, double nulled,
                   weight* residual)
{
    const std::size_t count = shape.references, cells = shape.cells, size = shape.size;
    const double for_chance = static_cast<double>(size) / static_cast<double>(size - count);
    double before = 0, after = 0;
    for (std::size_t cell = 0; cell < cells; ++cell) {
        const auto at = [&](std::size_t channel) { return (channel * cells + cell) * size; };
        const auto row = [&](std::size_t i) { return rows + at(i); };
        const auto basis = [&](std::size_t k) { return references + at(k); };
        // Gram-Schmidt makes the references orthogonal, so that each one's gain stands alone.
        double available = 0, scales[max_antennas];
        for (std::size_t k = 0; k < count; ++k)
            available += scales[k] = energy_of(basis(k), size);
        for (std::size_t k = 0; k < count; ++k) {
            for (std::size_t j = 0; j < k; ++j)
                subtract(basis(k), inner(basis(k), basis(j), size) * scales[j], basis(j), size);
            const double left = k ? energy_of(basis(k), size) : scales[k];
            scales[k] = left > dependent * available ? 1 / left : 0;
        }
        double energy = 0, explained = 0;
        for (std::size_t i = 0; i < shape.rows; ++i) {
            energy += energy_of(row(i), size);
            for (std::size_t k = 0; k < count; ++k)
                explained += std::norm(inner(row(i), basis(k), size)) * scales[k];
        }
        before += energy;
        if (!(explained < nulled * available)) {
            after += energy;
            continue;
        }
        after += for_chance * std::max(energy - explained, 0.0);
        for (std::size_t i = 0; residual && i < shape.rows; ++i)
            for (std::size_t k = 0; k < count; ++k)
                subtract(residual + at(i), inner(row(i), basis(k), size) * scales[k], basis(k),
                         size);
    }
    return after / std::max(before, std::numeric_limits<double>::min());
}

} // namespace gr::nearfar
