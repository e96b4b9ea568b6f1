// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <algorithm>
#include <cmath>
#include <gnuradio/nearfar/adc.h>
#include <limits>

namespace gr::nearfar
{
namespace
{

constexpr double burst_crest = 6; // a Gaussian rail passes this once in 500 million samples

constexpr unsigned bits_to_spare = 10; // with fewer, coarser steps cost more than clipping does

// Of two samples at most. Clipping spoils only those, and making room would coarsen all the rest.
bool is_impulse(const float* rails, std::size_t count, double peak)
{
    const auto is_high = [peak](float rail) { return 8 * std::abs(rail) > peak; };
    return std::count_if(rails, rails + 2 * count, is_high) <= 4;
}

double rail_rms(const float* rails, std::size_t count)
{
    const double energy = simd::active().energy(rails, count);
    if (std::isfinite(energy) && energy > 1e-25)
        return std::sqrt(energy / static_cast<double>(2 * count));

    // A NaN, or a level whose square leaves single precision: measure the finite rails slowly.
    double total = 0;
    std::size_t finite = 0;
    for (std::size_t i = 0; i < 2 * count; ++i) {
        if (std::isfinite(rails[i])) {
            total += static_cast<double>(rails[i]) * rails[i];
            ++finite;
        }
    }
    return finite ? std::sqrt(total / static_cast<double>(finite)) : 0.0;
}

void convert_window(adc_bank& adc, std::size_t channel, const sample* in, sample* out,
                    std::size_t count)
{
    const auto* rails = reinterpret_cast<const float*>(in);
    double wanted = adc.fixed_full_scale;
    adc.raised[channel] = 1;
    if (wanted <= 0) {
        const double rms = rail_rms(rails, count);
        const bool may_raise = adc.follows_peaks && adc.bits >= bits_to_spare;
        const double peak = may_raise ? simd::active().peak(rails, count) : 0;
        wanted = adc.backoff * rms;
        if (std::isfinite(peak) && peak > std::max(burst_crest * rms, wanted) &&
            !is_impulse(rails, count, peak)) {
            adc.raised[channel] = peak / wanted;
            wanted = peak;
        }
    }
    adc.full_scale[channel] = std::min<double>(wanted, std::numeric_limits<float>::max());

    const auto half_levels = static_cast<float>(1u << (adc.bits - 1));
    const auto step = static_cast<float>(adc.full_scale[channel] / half_levels);
    if (step < std::numeric_limits<float>::min()) {
        adc.clipped[channel] += static_cast<std::uint64_t>(
            std::count_if(rails, rails + 2 * count, [](float x) { return !std::isfinite(x); }));
        std::fill_n(out, count, sample{});
        return;
    }
    const auto key = static_cast<std::uint32_t>((adc.seed * max_antennas + channel) * 0x632be5abu);
    const simd::quantizer settings{step, half_levels, adc.dither, key,
                                   static_cast<std::uint32_t>(2 * adc.position)};
    adc.clipped[channel] +=
        simd::active().quantize(settings, rails, reinterpret_cast<float*>(out), count);
}

} // namespace

std::size_t convert(adc_bank& adc, const weight_schedule* network, const sample* const* in,
                    sample* const* out, std::size_t count, std::size_t window)
{
    std::size_t done = 0;
    adc.level_changed = false;
    while (done < count && !adc.level_changed) {
        const std::size_t length = std::min(window, count - done);
        if (network)
            multiply(*network, in, out, done, length);
        for (std::size_t channel = 0; channel < adc.channels; ++channel) {
            const sample* analog = network ? out[channel] : in[channel];
            convert_window(adc, channel, analog + done, out[channel] + done, length);
            adc.level_changed |= adc.full_scale[channel] < adc.quiet_limit[channel] ||
                                 adc.full_scale[channel] > adc.loud_limit[channel];
        }
        adc.position += length;
        done += length;
    }
    return done;
}

} // namespace gr::nearfar
