// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// Applies the digital canceller's weights, window by window. For the channels z at time t:
//
//     r = beams z                                  the references
//     p = filters * r + image_filters * conj(r)    their filtered copies
//     out = gains [z; p; 1; t r; t p]
//     s = monitors [r; 1]                          each source by itself, for its power alone
namespace gr::nearfar
{

constexpr std::size_t max_subtracted = 15; // references, and as many filtered copies
constexpr std::size_t max_taps = 255;
constexpr std::size_t power_block = 32; // samples in each measurement of a power

struct subtraction_weights {
    std::size_t channels, sources, copies; // N, K, J
    std::size_t reach, image_reach;        // tap l weighs r[t + l - reach]; image_reach <= reach
    const weight* beams;                   // K x N
    const sample* filters;                 // J x K x (2 reach + 1)
    const sample* image_filters;           // J x K x (2 image_reach + 1)
    const weight* gains;                   // N x columns. With no columns, out = z
    std::size_t columns;                   // N + J + 1, and K + J more if the gains move
    const weight* monitors;                // K x (K + 1)
    const double* on_powers;               // K: a block of s with more power counts as on
};

struct window_run {
    std::size_t count, window; // samples in all, and in each window
    double first_time;         // t of the first sample, in samples
    double least, most;        // limits on a window's output power, summed over the channels
    double most_in_block;      // and on that of its loudest block
};

struct run_result {
    std::size_t count;  // samples before the first window that broke a limit
    double power, peak; // of the last window that was computed, and of its loudest block
};

// Rows of `work` that subtract_windows needs, each of window + 2 reach samples.
std::size_t work_rows(const subtraction_weights& weights);

// `in` holds `reach` more samples either side of the run, and in[c][reach] is its first.
// `blocks_on` is windows x K, and takes the number of blocks in which each source was on.
run_result subtract_windows(const subtraction_weights& weights, const window_run& run,
                            const sample* const* in, sample* const* out, sample* const* work,
                            std::int64_t* blocks_on);

} // namespace gr::nearfar
