// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// Evenly spaced azimuths from 0, in radians, with their steering vectors.
struct angle_grid {
    const double* positions; // antennas x 2, in wavelengths
    const weight* steering;  // points x antennas
    std::size_t antennas;
    std::size_t points;
    double step;
    bool full_circle; // otherwise both ends are mirrors, as for a linear array
};

// spectrum = |factor * a|^2, or its reciprocal, over the grid; `factor` is rank x antennas.
// Writes up to `wanted` peak azimuths, refined off the grid, highest first. Returns their number.
std::size_t scan_spectrum(const angle_grid& grid, const weight* factor, std::size_t rank,
                          bool reciprocal, double* spectrum, std::size_t wanted, double* peaks);

} // namespace gr::nearfar
