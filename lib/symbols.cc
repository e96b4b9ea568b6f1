// SPDX-License-Identifier: GPL-3.0-or-later
#include "slicer.h"
#include <gnuradio/nearfar/symbols.h>

namespace gr::nearfar
{

void modulate(const constellation& points, const std::uint8_t* indices, sample* symbols,
              std::size_t count)
{
    const int top = (1 << points.bits) - 1;
    const auto rail = [top, step = points.half_step](std::uint8_t index) {
        return static_cast<float>((2 * index - top) * step);
    };
    if (points.rails == 1)
        for (std::size_t i = 0; i < count; ++i)
            symbols[i] = rail(indices[i]);
    else
        for (std::size_t i = 0; i < 2 * count; ++i)
            reinterpret_cast<float*>(symbols)[i] = rail(indices[i]);
}

void decide_levels(const constellation& points, const sample* symbols, std::uint8_t* indices,
                   std::size_t count)
{
    const auto nearest = [slice = slicer(points)](float rail) {
        return static_cast<std::uint8_t>(slice(rail));
    };
    if (points.rails == 1)
        for (std::size_t i = 0; i < count; ++i)
            indices[i] = nearest(symbols[i].real());
    else
        for (std::size_t i = 0; i < 2 * count; ++i)
            indices[i] = nearest(reinterpret_cast<const float*>(symbols)[i]);
}

error_count count_errors(std::size_t rails, const std::uint8_t* decided, const std::uint8_t* sent,
                         std::size_t count)
{
    std::uint32_t symbols = 0, bits = 0;
    for (std::size_t i = 0; i < rails * count; ++i) {
        const std::uint8_t apart = decided[i] ^ sent[i], wrong = apart ^ apart >> 1;
        bits += static_cast<std::uint8_t>((wrong & 1) + (wrong >> 1 & 1) + (wrong >> 2));
    }
    if (rails == 1)
        for (std::size_t i = 0; i < count; ++i)
            symbols += decided[i] != sent[i];
    else
        for (std::size_t i = 0; i < count; ++i)
            symbols += (decided[2 * i] != sent[2 * i]) | (decided[2 * i + 1] != sent[2 * i + 1]);
    return {symbols, bits};
}

} // namespace gr::nearfar
