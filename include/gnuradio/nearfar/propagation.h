// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

// The simulated air, in double precision: a weak stream may lie 130 dB under a strong one, and
// only the last step rounds to a stream's samples. Each call covers `count` instants t.
namespace gr::nearfar
{

using precise = std::complex<double>;

// Signals that lie `stride` apart. A stride of 0 repeats one signal.
template <typename Value>
struct signal_rows {
    Value* first;
    std::size_t stride;

    Value* operator[](std::size_t row) const { return first + row * stride; }
};

// out[n][t] += sum over m of matrix[n][m] in[m][t]
void add_mixed(const weight* matrix, std::size_t rows, std::size_t columns,
               signal_rows<const precise> in, signal_rows<precise> out, std::size_t count);

// out[t] = sum over l of taps[l] in[t - l], so `in` has length - 1 samples before it.
void convolve(const double* taps, std::size_t length, const precise* in, precise* out,
              std::size_t count);

// Angles and phases are in turns, and their rates in turns per sample.
struct plane_wave {
    weight gain;
    double azimuth;
    double drift;
    double phase;
    double doppler;
};

// out[n][t] += gain exp(2 pi j (x_n cos a + y_n sin a + phase + doppler t)) envelopes[n][t],
// with a = 2 pi (azimuth + drift t). `positions` holds each antenna's x and y, in wavelengths.
void add_wave(const plane_wave& wave, const double* positions, std::size_t antennas,
              signal_rows<const precise> envelopes, signal_rows<precise> out, std::size_t count);

// signals[n][t] = gains[n] (signals[n][t] + deviation noise[t][n])
void add_chain_noise(const weight* gains, std::size_t antennas, double deviation,
                     const precise* noise, signal_rows<precise> signals, std::size_t count);

// out[t] = in[t] / sqrt(1 + |in[t]|^2 / saturation), which may be infinite.
void compress(double saturation, const precise* in, sample* out, std::size_t count);

} // namespace gr::nearfar
