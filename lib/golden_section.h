// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

namespace gr::nearfar
{

struct bracketed_peak {
    double low, high;
    double place, height;
};

// Narrows the interval around a function's one maximum until it is `width` wide (Kiefer, 1953).
template <typename Function>
bracketed_peak golden_section(Function function, double low, double high, double width)
{
    constexpr double golden = 0.3819660112501051; // (3 - sqrt(5)) / 2
    double best = low + golden * (high - low), top = function(best);
    while (high - low > width) {
        const double trial = best + golden * ((high - best > best - low ? high : low) - best);
        const double found = function(trial);
        if (found > top) {
            (trial > best ? low : high) = best;
            best = trial;
            top = found;
        } else {
            (trial > best ? high : low) = trial;
        }
    }
    return {low, high, best, top};
}

} // namespace gr::nearfar
