// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// Subtracts strong sources from every channel, window by window. With references r = basis^H z,
// their filtered versions p = shapes * r, x = [r; p], and a ramp t of unit power over the window:
//
//     z = gains [x; t x] + the rest
//     out = (I - basis basis^H) (z - gains [x; t x])
//
// Each of the 2 (K + J) terms has a scalar Kalman filter of its own, so a steady term is averaged
// over many windows while one that steps is fitted to the present window alone.
namespace gr::nearfar
{

constexpr std::size_t max_subtracted = 15; // sources, and as many shapes
constexpr std::size_t max_terms = 4 * max_subtracted;

struct subtraction_model {
    std::size_t channels, sources, shapes, reach; // N, K, J; a shape has 2 reach + 1 taps
    weight* basis;                                // N x K, orthonormal
    const sample* taps;                           // J x K x taps; tap l weighs r[t + l - reach]
    weight* gains;       // N x terms; the first K columns stand for the basis, and are not read
    double* information; // per term: the energy that its gain has been averaged over
    double* unrest;      // per term: the running mean of its innovations, 1 if they are chance
    double* levels;      // per source: its reference's power when it is on
    std::uint64_t* idle; // [k]: windows since more than k sources were on
    std::uint64_t* busy; // [k]: windows in which they were
    double rest;         // the running mean of the output's power
    double chance;       // innovations from chance alone, over those of white signals
    std::size_t active;  // sources that were on in the last window
};

struct window_run {
    std::size_t count, window; // samples in all, and in each window
    std::size_t first_whole;   // samples before this one, and from `end_whole` on, lack a
    std::size_t end_whole;     // neighbour within `reach`, and are not learned from
    double alarm;              // output power, over `rest`, at which to stop before a window
    weight* bases;             // windows x N x K: takes the basis of each window, unless it is null
};

// Rows of `work` that subtract_sources needs, each of window + 2 reach samples.
std::size_t work_rows(const subtraction_model& model);

// `in` holds `reach` more samples either side of the run, and in[c][reach] is its first.
// Returns the samples written, which are fewer than run.count after an alarm.
std::size_t subtract_sources(subtraction_model& model, const window_run& run,
                             const sample* const* in, sample* const* out, sample* const* work);

// With nothing to subtract: copies windows until one has `alarm` times the power `rest`, and
// returns the samples written. `rest` is a running mean. It takes a window's power at once if that
// is `fall` times lower, or if there is no alarm.
std::size_t pass_windows(std::size_t channels, const window_run& run, double fall, double& rest,
                         const sample* const* in, sample* const* out);

} // namespace gr::nearfar
