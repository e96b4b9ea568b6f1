// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// A lag of t samples turns the cross-spectrum S(f) = X(f) X_ref(f)* by exp(-2 pi j f t).
// `cross` holds S in `bins` bins, in the FFT's order.
namespace gr::nearfar
{

constexpr std::size_t band_parts = 8;

// out = S(f) exp(2 pi j f lag)
void turn(const weight* cross, std::size_t bins, double lag, weight* out);

// The t, within `longest` samples, that maximises |sum of S(f) exp(2 pi j f t)|. `correlation` is
// the inverse FFT of S. Of peaks that are nearly alike, as a repeating signal's, the nearest wins.
double best_lag(const weight* cross, const weight* correlation, std::size_t bins,
                std::size_t longest);

// The standard deviation of best_lag. With z the turned S(f), rotated to a real sum, and w the
// angular frequency from the band's centre, it is |Im(z) w| / sum(Re(z) w^2).
double lag_error(const weight* cross, std::size_t bins, double lag);

// Cuts the band into `band_parts` of equal sum |S|, and counts those in which `lag` fits better
// than `rival`. With z and z' the part turned by each and rotated to a real sum, sum(z) must exceed
// sum(z') by the scatter of their difference, |Im(z) sin(arg z - arg z')|. `work` holds 3 x bins.
std::size_t parts_in_favour(const weight* cross, std::size_t bins, double lag, double rival,
                            weight* work);

} // namespace gr::nearfar
