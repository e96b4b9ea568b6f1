// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <algorithm>
#include <cmath>
#include <gnuradio/nearfar/types.h>
#include <limits>

namespace gr::nearfar
{

constexpr std::size_t max_dimensions = 2 * max_streams;

// The points triangle * x, where x[i] = 2 k - top for k from 0 to top. The triangle is upper, and
// has zero rows when there are more streams than inputs.
struct lattice {
    std::size_t size;
    int top;
    double triangle[max_dimensions][max_dimensions];
    double inverse_pivot[max_dimensions];
    double reach[max_dimensions]; // the largest value that each row can take
};

// Depth-first Schnorr-Euchner search: nearest candidates first, so the radius shrinks early.
class sphere_search
{
public:
    explicit sphere_search(const lattice& grid) : grid(grid) {}

    // Returns the squared distance to the nearest point, whose k are then in `best`.
    double run(const double* new_target)
    {
        target = new_target;
        radius = std::numeric_limits<double>::infinity();
        // Without this bound, a target far outside the lattice would have every point tried.
        double total = 0;
        for (std::size_t i = 0; i < grid.size; ++i) {
            unavoidable[i] = total;
            const double outside = std::max(std::abs(target[i]) - grid.reach[i], 0.0);
            total += outside * outside;
        }
        descend(grid.size - 1, 0.0);
        return radius;
    }

    int best[max_dimensions] = {};
    unsigned excluded[max_dimensions] = {}; // a bit per k that the search may not use

private:
    void descend(std::size_t depth, double distance)
    {
        const double* row = grid.triangle[depth];
        const int top = grid.top;
        double rest = target[depth];
        for (std::size_t k = depth + 1; k < grid.size; ++k)
            rest -= row[k] * (2 * path[k] - top);

        const double centre =
            std::clamp((rest * grid.inverse_pivot[depth] + top) / 2, 0.0, 1.0 * top);
        int below = static_cast<int>(centre), above = below + 1;
        while (below >= 0 || above <= top) {
            const bool down = above > top || (below >= 0 && centre - below <= above - centre);
            const int index = down ? below-- : above++;
            const double error = rest - row[depth] * (2 * index - top);
            const double total = distance + error * error;
            if (!(total + unavoidable[depth] < radius))
                return;
            if (excluded[depth] >> index & 1u)
                continue;
            path[depth] = index;
            if (depth == 0) {
                radius = total;
                std::copy_n(path, grid.size, best);
                return;
            }
            descend(depth - 1, total);
        }
    }

    const lattice& grid;
    const double* target = nullptr;
    double radius = 0;
    double unavoidable[max_dimensions] = {}; // the least that the rows under each will add
    int path[max_dimensions] = {};
};

} // namespace gr::nearfar
