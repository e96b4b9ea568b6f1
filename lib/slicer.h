// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// The index of the level nearest to one rail of a symbol. NaN decides for the lowest.
class slicer
{
public:
    explicit slicer(const constellation& points)
        : scale(static_cast<float>(0.5 / points.half_step)),
          levels(static_cast<float>(1u << points.bits))
    {
    }

    int operator()(float rail) const
    {
        return static_cast<int>(std::min(levels - 1, std::max(0.0f, rail * scale + levels / 2)));
    }

private:
    float scale, levels;
};

} // namespace gr::nearfar
