// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// Channels x cells x samples.
struct cell_shape {
    std::size_t rows;
    std::size_t references;
    std::size_t cells;
    std::size_t size;
};

// In each cell, fits the rows Y by the K references X in least squares, Y X^+ X. The fit is leak if
// it has under `nulled` times the energy of X; a louder one is another signal.
//
// Returns the share of the rows' energy that is no leak. What a cell of n samples has left after a
// fit counts n / (n - K) times, for what chance has explained. Overwrites the references, and takes
// the leak out of `residual`, a copy of the rows, if that is given.
double unexplained(cell_shape shape, const weight* rows, weight* references, double nulled,
                   weight* residual);

} // namespace gr::nearfar
