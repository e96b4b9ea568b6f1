// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <algorithm>
#include <gnuradio/nearfar/covariance.h>
#include <gnuradio/nearfar/moments.h>
#include <vector>

namespace gr::nearfar
{
namespace
{

// For a pair of channels, the sums of their rails' products.
struct rail_sums {
    double ii, qq, iq, qi;

    weight plain() const { return {ii + qq, qi - iq}; }  // y conj(y')
    weight pseudo() const { return {ii - qq, qi + iq}; } // y y'
};

rail_sums sums_at(const double* products, std::size_t channels, std::size_t row, std::size_t column)
{
    const double* sums = products + 4 * (row * channels + column);
    return {sums[0], sums[1], sums[2], sums[3]};
}

} // namespace

void window_powers(const sample* const* in, std::size_t channels, std::size_t count,
                   std::size_t window, double* result)
{
    for (std::size_t first = 0; first < count; first += window) {
        const std::size_t length = std::min(window, count - first);
        double total = 0;
        for (std::size_t n = 0; n < channels; ++n)
            total += simd::active().energy(reinterpret_cast<const float*>(in[n] + first), length);
        *result++ = total / static_cast<double>(length);
    }
}

void covariance(const sample* const* in, std::size_t channels, std::size_t count, weight* result)
{
    double totals[2 * max_ports] = {};
    thread_local std::vector<double> work;
    work.assign(4 * channels * channels, 0);
    double* products = work.data();
    simd::active().add_products(reinterpret_cast<const float* const*>(in), channels, 0, count,
                                totals, products);
    const double share = 1 / static_cast<double>(std::max<std::size_t>(count, 1));
    for (std::size_t row = 0; row < channels; ++row) {
        for (std::size_t column = 0; column <= row; ++column) {
            const weight mean = sums_at(products, channels, row, column).plain() * share;
            result[column * channels + row] = std::conj(mean);
            result[row * channels + column] = row == column ? mean.real() : mean;
        }
    }
}

energies sum_moments(const sample* const* in, std::size_t channels, std::size_t count,
                     std::size_t probe, weight* total, weight* of_means, weight* whole)
{
    // The sums of rails' products wait in `of_means`: four for each pair of channels.
    const std::size_t size = 2 * channels;
    std::fill_n(total, channels, weight{});
    std::fill_n(of_means, size * size, weight{});
    auto* products = reinterpret_cast<double*>(of_means);
    const auto add = [&](std::size_t first, std::size_t end) {
        simd::active().add_products(reinterpret_cast<const float* const*>(in), channels, first, end,
                                    reinterpret_cast<double*>(total), products);
    };

    probe = std::min(probe, count);
    add(0, probe);
    weight early[max_ports];
    energies energy{};
    for (std::size_t channel = 0; channel < channels; ++channel) {
        early[channel] = total[channel];
        energy.probe += sums_at(products, channels, channel, channel).plain().real();
    }
    add(probe, count);

    const double share = 1 / static_cast<double>(std::max<std::size_t>(count, 1));
    for (std::size_t row = 0; row < channels; ++row) {
        const weight mean = total[row] * share;
        energy.all += sums_at(products, channels, row, row).plain().real();
        energy.probe += static_cast<double>(probe) * std::norm(mean) -
                        2 * (early[row] * std::conj(mean)).real();
        for (std::size_t column = 0; column <= row; ++column) {
            const rail_sums sums = sums_at(products, channels, row, column);
            const weight plain = sums.plain(), pseudo = sums.pseudo();
            whole[column * size + row] = std::conj(plain);
            whole[row * size + column] = plain;
            whole[row * size + channels + column] = whole[column * size + channels + row] = pseudo;
        }
    }
    for (std::size_t row = 0; row < channels; ++row) {
        for (std::size_t column = 0; column < size; ++column) {
            const std::size_t at = row * size + column;
            const std::size_t mirrored = (channels + row) * size + (column + channels) % size;
            const weight other =
                column < channels ? std::conj(total[column]) : total[column - channels];
            of_means[at] = total[row] * other * share;
            whole[at] -= of_means[at];
            of_means[mirrored] = std::conj(of_means[at]);
            whole[mirrored] = std::conj(whole[at]);
        }
    }
    return energy;
}

} // namespace gr::nearfar
