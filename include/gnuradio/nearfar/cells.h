// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// Sums over short-time spectra. Each is streams x frames x bins, and one value of it is a cell.
namespace gr::nearfar
{

constexpr std::size_t max_bins = 1024, max_smoothing = 16;

struct cell_grid {
    std::size_t frames, bins; // bins is a multiple of 16, up to max_bins
};

// frames[s][i][b] = taper[b] (in[s][i hop + b] - means[s])
void cut_frames(const cell_grid& grid, const sample* const* in, std::size_t streams,
                std::size_t hop, const float* taper, const sample* means, sample* frames);

// The cells' power, summed over the streams and averaged over one frame and `reach` bins either
// side: frames x bins. The bins wrap round, and the first and last frames stand in for their
// missing neighbours. `reach` is at most max_smoothing, and `work` is frames x bins.
void smoothed_power(const cell_grid& grid, const sample* cells, std::size_t streams,
                    std::size_t reach, float* work, float* power);

// moments[m][a][b][f] = sum over i of times[i]^m conj(left[a][i][f]) right[b][i][f], for m < 3.
void bin_moments(const cell_grid& grid, const sample* left, std::size_t lefts, const sample* right,
                 std::size_t rights, const float* times, weight* moments);

// Lowers the rank of the streams in each bin, by Gram-Schmidt with pivoting over the frames, under
// the inner product sum over i of weights[i][f] conj(a[i]) b[i]. After the first pivot, it stops at
// one whose squared norm is not over floors[f] + share x the first's, and takes what then remains
// out of `cells`. `work` is streams x frames.
void drop_weak_directions(const cell_grid& grid, sample* cells, std::size_t streams,
                          const float* weights, const float* floors, double share, sample* work);

} // namespace gr::nearfar
