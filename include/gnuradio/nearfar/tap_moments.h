// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// What the digital canceller's filters are learned from. The references are r = basis^H z, what
// lies outside them is e = z - basis r, and row k L + l of X is r[k] advanced by l - reach samples.
namespace gr::nearfar
{

constexpr std::size_t max_taps = 255;

struct tap_window {
    std::size_t channels, sources, reach; // N, K; L = 2 reach + 1
    std::size_t count;                    // samples; `in` holds `reach` more either side
    const weight* basis;                  // N x K, orthonormal
    const weight* filters;                // F, N x K L
    const sample* const* left;            // what the canceller has left of the window, or null
};

// moments = the mean of v v^H for v = [X; t r; e - F X], with t from -1 to 1 over the window.
// It leaves out clicks: a few samples of `left` that are far out, as where an ADC clipped. They
// would pass for a change.
// outside = the L x L Toeplitz matrix of e's autocorrelation, summed over the channels. e is
// tapered for it, which keeps a band in its place.
// `work` has 2 K + N + 1 rows of count + 2 reach samples.
void tap_moments(const tap_window& window, const sample* const* in, sample* const* work,
                 weight* moments, weight* outside);

// Takes out of a size x size matrix of moments M what the rows `fixed` explain:
//
//     shares = M[fixed, fixed]^-1 M[fixed, :]        M -= M[:, fixed] shares
//
// There are at most 2 max_subtracted such rows.
void explain_away(weight* moments, std::size_t size, const std::size_t* fixed, std::size_t count,
                  weight* shares);

} // namespace gr::nearfar
