// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <algorithm>
#include <gnuradio/nearfar/subtraction.h>

namespace gr::nearfar
{
namespace
{

void multiply(const weight* matrix, std::size_t rows, std::size_t columns, const sample* const* in,
              sample* const* out, std::size_t count)
{
    simd::active().multiply(reinterpret_cast<const double*>(matrix), rows, columns,
                            reinterpret_cast<const float* const*>(in),
                            reinterpret_cast<float* const*>(out), 0, count);
}

void add_filtered(const sample* taps, std::size_t reach, const sample* centre, sample* out,
                  std::size_t count)
{
    simd::active().add_filtered(reinterpret_cast<const float*>(taps), 2 * reach + 1,
                                reinterpret_cast<const float*>(centre - reach),
                                reinterpret_cast<float*>(out), count);
}

double energy(const sample* in, std::size_t count)
{
    return simd::active().energy(reinterpret_cast<const float*>(in), count);
}

void ramp(const sample* in, float first_time, sample* out, std::size_t count)
{
    const float* from = reinterpret_cast<const float*>(in);
    float* to = reinterpret_cast<float*>(out);
    for (int i = 0; i < static_cast<int>(count); ++i) {
        const float time = first_time + static_cast<float>(i);
        to[2 * i] = time * from[2 * i];
        to[2 * i + 1] = time * from[2 * i + 1];
    }
}

struct work_space {
    sample* const* references;
    sample* const* spare; // conj(r), and later s
    sample* const* copies;
    sample* const* ramps;
    sample* ones;

    work_space(const subtraction_weights& w, sample* const* rows)
        : references(rows), spare(references + w.sources), copies(spare + w.sources),
          ramps(copies + w.copies), ones(ramps[w.sources + w.copies])
    {
    }
};

void filter_references(const subtraction_weights& w, const work_space& work, std::size_t count)
{
    for (std::size_t k = 0; k < w.sources; ++k)
        std::transform(work.references[k], work.references[k] + count + 2 * w.reach, work.spare[k],
                       [](sample value) { return std::conj(value); });
    for (std::size_t j = 0; j < w.copies; ++j) {
        std::fill_n(work.copies[j], count, sample{});
        for (std::size_t k = 0; k < w.sources; ++k) {
            const std::size_t pair = j * w.sources + k;
            add_filtered(w.filters + pair * (2 * w.reach + 1), w.reach,
                         work.references[k] + w.reach, work.copies[j], count);
            add_filtered(w.image_filters + pair * (2 * w.image_reach + 1), w.image_reach,
                         work.spare[k] + w.reach, work.copies[j], count);
        }
    }
}

void apply(const subtraction_weights& w, const work_space& work, const sample* const* padded,
           sample* const* out, float first_time, std::size_t count)
{
    const sample* terms[max_ports];
    std::size_t used = 0;
    for (std::size_t n = 0; n < w.channels; ++n)
        terms[used++] = padded[n] + w.reach;
    if (!w.columns) {
        for (std::size_t n = 0; n < w.channels; ++n)
            std::copy_n(terms[n], count, out[n]);
        return;
    }
    if (w.sources)
        multiply(w.beams, w.sources, w.channels, padded, work.references, count + 2 * w.reach);
    if (w.copies)
        filter_references(w, work, count);
    for (std::size_t j = 0; j < w.copies; ++j)
        terms[used++] = work.copies[j];
    terms[used++] = work.ones;
    for (std::size_t i = 0; used < w.columns; ++i) {
        ramp(i < w.sources ? work.references[i] + w.reach : work.copies[i - w.sources], first_time,
             work.ramps[i], count);
        terms[used++] = work.ramps[i];
    }
    multiply(w.gains, w.channels, w.columns, terms, out, count);
}

void count_blocks_on(const subtraction_weights& w, const work_space& work, std::size_t count,
                     std::int64_t* blocks_on)
{
    const sample* terms[max_subtracted + 1];
    for (std::size_t k = 0; k < w.sources; ++k)
        terms[k] = work.references[k] + w.reach;
    terms[w.sources] = work.ones;
    multiply(w.monitors, w.sources, w.sources + 1, terms, work.spare, count);
    for (std::size_t k = 0; k < w.sources; ++k) {
        blocks_on[k] = 0;
        for (std::size_t first = 0; first < count; first += power_block) {
            const std::size_t length = std::min(power_block, count - first);
            blocks_on[k] += energy(work.spare[k] + first, length) > w.on_powers[k] * double(length);
        }
    }
}

void measure(const sample* const* out, std::size_t channels, std::size_t count, run_result& result)
{
    result.power = result.peak = 0;
    for (std::size_t first = 0; first < count; first += power_block) {
        double total = 0;
        for (std::size_t n = 0; n < channels; ++n)
            total += energy(out[n] + first, std::min(power_block, count - first));
        result.power += total / double(count);
        result.peak = std::max(result.peak, total / power_block);
    }
}

} // namespace

std::size_t work_rows(const subtraction_weights& weights)
{
    return 3 * weights.sources + 2 * weights.copies + 1;
}

run_result subtract_windows(const subtraction_weights& weights, const window_run& run,
                            const sample* const* in, sample* const* out, sample* const* rows,
                            std::int64_t* blocks_on)
{
    const work_space work(weights, rows);
    std::fill_n(work.ones, std::min(run.window, run.count), sample{1});
    run_result result{0, 0, 0};
    const sample* padded[max_antennas];
    sample* results[max_antennas];
    while (result.count < run.count) {
        const std::size_t count = std::min(run.window, run.count - result.count);
        for (std::size_t n = 0; n < weights.channels; ++n) {
            padded[n] = in[n] + result.count;
            results[n] = out[n] + result.count;
        }
        apply(weights, work, padded, results, float(run.first_time + double(result.count)), count);
        measure(results, weights.channels, count, result);
        if (weights.sources)
            count_blocks_on(weights, work, count, blocks_on);
        // Written so that a NaN breaks the limits.
        if (!(run.least <= result.power && result.power <= run.most &&
              result.peak <= run.most_in_block))
            break;
        result.count += count;
        blocks_on += weights.sources;
    }
    return result;
}

} // namespace gr::nearfar
