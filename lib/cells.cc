// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <algorithm>
#include <gnuradio/nearfar/cells.h>

namespace gr::nearfar
{
namespace
{

// std::norm takes a square root and squares it again.
float power_of(sample value)
{
    return value.real() * value.real() + value.imag() * value.imag();
}

// Takes the pivot row's projection out of every row, which leaves the pivot row zero.
void eliminate(sample* rows, std::size_t streams, std::size_t frames, std::size_t pivot,
               const float* weights, std::size_t stride, float norm)
{
    const sample* along = rows + pivot * frames;
    for (std::size_t s = 0; s < streams; ++s) {
        if (s == pivot)
            continue;
        sample *row = rows + s * frames, share{};
        for (std::size_t i = 0; i < frames; ++i)
            share += weights[i * stride] * std::conj(along[i]) * row[i];
        share /= norm;
        for (std::size_t i = 0; i < frames; ++i)
            row[i] -= share * along[i];
    }
    std::fill_n(rows + pivot * frames, frames, sample{});
}

} // namespace

void cut_frames(const cell_grid& grid, const sample* const* in, std::size_t streams,
                std::size_t hop, const float* taper, const sample* means, sample* frames)
{
    for (std::size_t s = 0; s < streams; ++s) {
        const float real = means[s].real(), imaginary = means[s].imag();
        for (std::size_t i = 0; i < grid.frames; ++i, frames += grid.bins) {
            const float* from = reinterpret_cast<const float*>(in[s] + i * hop);
            float* to = reinterpret_cast<float*>(frames);
            for (std::size_t b = 0; b < grid.bins; ++b) {
                to[2 * b] = taper[b] * (from[2 * b] - real);
                to[2 * b + 1] = taper[b] * (from[2 * b + 1] - imaginary);
            }
        }
    }
}

void smoothed_power(const cell_grid& grid, const sample* cells, std::size_t streams,
                    std::size_t reach, float* work, float* power)
{
    const std::size_t bins = grid.bins, size = grid.frames * bins;
    std::fill_n(work, size, 0.f);
    for (std::size_t s = 0; s < streams; ++s)
        for (std::size_t i = 0; i < size; ++i)
            work[i] += power_of(cells[s * size + i]);
    float line[max_bins + 2 * max_smoothing];
    const float scale = 1.f / float(3 * (2 * reach + 1));
    for (std::size_t i = 0; i < grid.frames; ++i) {
        const float* here = work + i * bins;
        const float* before = i ? here - bins : here;
        const float* after = i + 1 < grid.frames ? here + bins : here;
        for (std::size_t b = 0; b < bins; ++b)
            line[b + reach] = scale * (before[b] + here[b] + after[b]);
        std::copy_n(line + bins, reach, line);
        std::copy_n(line + reach, reach, line + reach + bins);
        float* means = power + i * bins;
        std::copy_n(line, bins, means);
        for (std::size_t shift = 1; shift <= 2 * reach; ++shift)
            for (std::size_t b = 0; b < bins; ++b)
                means[b] += line[b + shift];
    }
}

void bin_moments(const cell_grid& grid, const sample* left, std::size_t lefts, const sample* right,
                 std::size_t rights, const float* times, weight* moments)
{
    const std::size_t size = grid.frames * grid.bins;
    for (std::size_t a = 0; a < lefts; ++a)
        for (std::size_t b = 0; b < rights; ++b, moments += grid.bins)
            simd::active().bin_products(reinterpret_cast<const float*>(left + a * size),
                                        reinterpret_cast<const float*>(right + b * size), times,
                                        grid.frames, grid.bins, reinterpret_cast<double*>(moments),
                                        lefts * rights * grid.bins);
}

void drop_weak_directions(const cell_grid& grid, sample* cells, std::size_t streams,
                          const float* weights, const float* floors, double share, sample* work)
{
    const std::size_t frames = grid.frames, bins = grid.bins;
    for (std::size_t f = 0; f < bins; ++f) {
        for (std::size_t i = 0; i < streams * frames; ++i)
            work[i] = cells[i * bins + f];
        double least = 0;
        for (std::size_t rank = 0; rank < streams; ++rank) {
            std::size_t pivot = 0;
            float most = 0;
            for (std::size_t s = 0; s < streams; ++s) {
                float norm = 0;
                for (std::size_t i = 0; i < frames; ++i)
                    norm += weights[i * bins + f] * power_of(work[s * frames + i]);
                if (norm > most) {
                    most = norm;
                    pivot = s;
                }
            }
            if (!(most > least)) {
                for (std::size_t i = 0; i < streams * frames; ++i)
                    cells[i * bins + f] -= work[i];
                break;
            }
            if (!rank)
                least = floors[f] + share * most;
            if (rank + 1 < streams)
                eliminate(work, streams, frames, pivot, weights + f, bins, most);
        }
    }
}

} // namespace gr::nearfar
