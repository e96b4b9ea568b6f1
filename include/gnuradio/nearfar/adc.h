// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/multiply.h>

namespace gr::nearfar
{

// A bank of mid-rise I/Q converters. Outputs keep the units of the inputs.
struct adc_bank {
    std::size_t channels;
    unsigned bits;
    double fixed_full_scale; // per rail; 0 selects the AGC
    double backoff;          // AGC: full scale over the rms of a rail
    bool follows_peaks;      // AGC: a burst that would be clipped raises the full scale to its peak
    bool dither;             // triangular, +-1 LSB
    std::uint32_t seed;

    std::uint64_t position;              // samples converted so far
    std::uint64_t clipped[max_antennas]; // rails out of range or not finite
    double full_scale[max_antennas];     // of the latest window
    double raised[max_antennas];         // how many times a peak raised it
    double quiet_limit[max_antennas];    // convert() returns after a window whose full scale
    double loud_limit[max_antennas];     // leaves these bounds,
    bool level_changed;                  // and sets this
};

// Converts `count` samples in AGC windows of `window`, after `network` if that is not null. Each
// window passes every stage while it is in cache. Returns the number of samples converted.
std::size_t convert(adc_bank& adc, const weight_schedule* network, const sample* const* in,
                    sample* const* out, std::size_t count, std::size_t window);

} // namespace gr::nearfar
