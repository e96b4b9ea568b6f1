// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <cmath>
#include <gnuradio/nearfar/propagation.h>

namespace gr::nearfar
{
namespace
{

constexpr double turn = 6.283185307179586;

void add_scaled(weight gain, const precise* in, precise* out, std::size_t count)
{
    simd::active().add_scaled(gain.real(), gain.imag(), reinterpret_cast<const double*>(in),
                              reinterpret_cast<double*>(out), count);
}

} // namespace

void add_mixed(const weight* matrix, std::size_t rows, std::size_t columns,
               signal_rows<const precise> in, signal_rows<precise> out, std::size_t count)
{
    for (std::size_t row = 0; row < rows; ++row)
        for (std::size_t column = 0; column < columns; ++column)
            add_scaled(matrix[row * columns + column], in[column], out[row], count);
}

void convolve(const double* taps, std::size_t length, const precise* in, precise* out,
              std::size_t count)
{
    simd::active().convolve(taps, length, reinterpret_cast<const double*>(in),
                            reinterpret_cast<double*>(out), count);
}

void add_wave(const plane_wave& wave, const double* positions, std::size_t antennas,
              signal_rows<const precise> envelopes, signal_rows<precise> out, std::size_t count)
{
    const weight towards = std::polar(1.0, turn * wave.azimuth);
    for (std::size_t n = 0; n < antennas; ++n) {
        const double x = positions[2 * n], y = positions[2 * n + 1];
        if (wave.drift == 0 && wave.doppler == 0) {
            const double phase = x * towards.real() + y * towards.imag() + wave.phase;
            add_scaled(wave.gain * std::polar(1.0, turn * phase), envelopes[n], out[n], count);
            continue;
        }
        simd::active().add_moving({wave.gain.real(), wave.gain.imag(), x, y, wave.azimuth,
                                   wave.drift, wave.phase, wave.doppler},
                                  reinterpret_cast<const double*>(envelopes[n]),
                                  reinterpret_cast<double*>(out[n]), count);
    }
}

void add_chain_noise(const weight* gains, std::size_t antennas, double deviation,
                     const precise* noise, signal_rows<precise> signals, std::size_t count)
{
    for (std::size_t n = 0; n < antennas; ++n) {
        const weight gain = gains[n];
        precise* signal = signals[n];
        for (std::size_t t = 0; t < count; ++t)
            signal[t] = gain * (signal[t] + deviation * noise[t * antennas + n]);
    }
}

void compress(double saturation, const precise* in, sample* out, std::size_t count)
{
    if (std::isinf(saturation))
        for (std::size_t t = 0; t < count; ++t)
            out[t] = sample(in[t]);
    else
        for (std::size_t t = 0; t < count; ++t)
            out[t] = sample(in[t] * std::sqrt(saturation / (saturation + std::norm(in[t]))));
}

} // namespace gr::nearfar
