// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// One best stream from the cancelled channels, with a phase and level that do not step.
//
// The channels are u = P W y: the antennas y through the analog network W and the canceller's
// projection P = I - basis basis^H. Steps of W would turn the wanted signal, so it is combined
// where they do not exist:
//
//     y' = (P W)^+ u        out = w^H y'
//
// y' is the antennas less the strong sources, and its noise is white. w is its principal
// eigenvector, which is maximum-ratio combining, turned to the phase of the w before it.
namespace gr::nearfar
{

struct combiner {
    std::size_t channels, antennas; // N, M
    weight* covariance;             // M x M, of y', with that of earlier windows
    weight* weights;                // w
};

// Part of a window during which W stands still.
struct mixed_piece {
    const weight* mixing; // N x M
    std::size_t first, count;
};

// Combines one window. `basis` is N x `sources`.
void combine_window(combiner& state, const weight* basis, std::size_t sources,
                    const mixed_piece* pieces, std::size_t piece_count, const sample* const* in,
                    sample* out);

} // namespace gr::nearfar
