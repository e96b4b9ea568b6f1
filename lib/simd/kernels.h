// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstddef>
#include <cstdint>

// The files in this folder are compiled once per instruction set. They call no inline function of
// the standard library, because the linker could hand an AVX-512 copy of it to portable code.
// Complex values are pairs of floats or doubles, and `count` counts pairs.
namespace gr::nearfar::simd
{

struct quantizer {
    float step;
    float half_levels;
    bool dither;
    std::uint32_t dither_key;
    std::uint32_t dither_index; // of the first rail
};

// A plane_wave, its gain in two parts, at the antenna in (x, y).
struct moving_wave {
    double real, imaginary, x, y, azimuth, drift, phase, doppler;
};

using scale_kernel = void(double real, double imaginary, const double* in, double* out,
                          std::size_t count);
using convolve_kernel = void(const double* taps, std::size_t length, const double* in, double* out,
                             std::size_t count);
using wave_kernel = void(const moving_wave&, const double* in, double* out, std::size_t count);
using multiply_kernel = void(const double* matrix, std::size_t rows, std::size_t columns,
                             const float* const* in, float* const* out, std::size_t first,
                             std::size_t count);
using energy_kernel = double(const float* in, std::size_t count);
using quantize_kernel = std::size_t(const quantizer&, const float* in, float* out,
                                    std::size_t count);
// out[t] += sum over l of taps[l] in[t + l]
using filter_kernel = void(const float* taps, std::size_t length, const float* in, float* out,
                           std::size_t count);
// out[i] = sum over l of taps[l] in[offsets[i] + l], for real taps that are each given twice.
// `length` and `count` are multiples of 8.
using filter_at_kernel = void(const float* paired_taps, std::size_t length, const float* in,
                              const std::size_t* offsets, float* out, std::size_t count);
// power[i] += sum over rows of |sum over k of left[row][k] right[k stride + i]|^2.
// `count` is a multiple of 32.
using product_power_kernel = void(const float* left, std::size_t rows, std::size_t inner,
                                  const float* right, std::size_t stride, float* power,
                                  std::size_t count);
// Over samples [first, end): adds each channel to `totals`, and for each row >= column the rails'
// products II, QQ, IQ and QI to `products`, which is channels x channels x 4.
using moments_kernel = void(const float* const* in, std::size_t channels, std::size_t first,
                            std::size_t end, double* totals, double* products);
// For two arrays of frames x bins, and m < 3: moments[m stride + f] = sum over i of
// times[i]^m conj(left[i][f]) right[i][f]. `bins` is a multiple of 8.
using bin_products_kernel = void(const float* left, const float* right, const float* times,
                                 std::size_t frames, std::size_t bins, double* moments,
                                 std::size_t stride);

struct kernel_set {
    const char* name;
    multiply_kernel* multiply;
    energy_kernel* energy;
    energy_kernel* peak; // the largest rail, in size; a NaN is passed over
    quantize_kernel* quantize;
    filter_kernel* add_filtered;
    filter_at_kernel* filter_at;
    product_power_kernel* add_product_power;
    scale_kernel* add_scaled;
    convolve_kernel* convolve;
    wave_kernel* add_moving;
    moments_kernel* add_products;
    bin_products_kernel* bin_products;
};

const kernel_set& active();

} // namespace gr::nearfar::simd
