// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

// A hash of the rail's index, so that dither does not depend on how the stream is cut.
inline floats triangular_noise(std::uint32_t key, std::uint32_t index)
{
    words state{};
    for (std::uint32_t lane = 0; lane < lanes; ++lane)
        state[lane] = lane;
    state = ((state + index) * 0x9e3779b1u) ^ key;
    state = (state ^ (state >> 16)) * 0x85ebca6bu;
    state = (state ^ (state >> 13)) * 0xc2b2ae35u;
    state ^= state >> 16;
    const ints difference = ints(state >> 16) - ints(state & 0xffffu);
    return __builtin_convertvector(difference, floats) * (1.0f / 65536);
}

template <bool Dither>
std::size_t quantize_all(const quantizer adc, const float* in, float* out, std::size_t end)
{
    const float gain = 1.0f / adc.step;
    const floats top = floats{} + adc.half_levels;
    const floats top_code = top - 1.0f;
    ints clipped{};

    const auto convert = [&](std::size_t offset, std::size_t valid) {
        floats level = load(in + offset, valid) * gain;
        if constexpr (Dither)
            level += triangular_noise(adc.dither_key,
                                      adc.dither_index + static_cast<std::uint32_t>(offset));
        const floats magnitude = floats(words(level) & 0x7fffffffu);
        clipped = magnitude <= top ? clipped : clipped + 1;
        level = level == level ? level : floats{};
        level = level < top_code ? level : top_code;
        level = level > -top ? level : -top;
        const floats whole = __builtin_convertvector(__builtin_convertvector(level, ints), floats);
        const floats centre = whole > level ? whole - 0.5f : whole + 0.5f;
        store(out + offset, centre * adc.step, valid);
    };

    std::size_t offset = 0;
    for (; offset + lanes <= end; offset += lanes)
        convert(offset, lanes);
    if (offset < end)
        convert(offset, end - offset);
    return sum<std::size_t>(clipped);
}

} // namespace

std::size_t quantize(const quantizer& adc, const float* in, float* out, std::size_t count)
{
    return adc.dither ? quantize_all<true>(adc, in, out, 2 * count)
                      : quantize_all<false>(adc, in, out, 2 * count);
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
