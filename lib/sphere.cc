// SPDX-License-Identifier: GPL-3.0-or-later
#include <algorithm>
#include <cmath>
#include <gnuradio/nearfar/sphere.h>
#include <limits>

namespace gr::nearfar
{
namespace
{

unsigned gray_bit(int index, unsigned bit)
{
    return static_cast<unsigned>((index ^ (index >> 1)) >> bit) & 1u;
}

// Depth-first Schnorr-Euchner search: nearest candidates first, so the radius shrinks early.
class searcher
{
public:
    explicit searcher(const lattice& grid) : grid(grid), top((1 << grid.bits) - 1)
    {
        for (std::size_t i = 0; i < grid.dimensions; ++i) {
            const double pivot = grid.triangle[i * grid.dimensions + i];
            inverse_pivot[i] = std::abs(pivot) > 1e-100 ? 1 / pivot : 0.0;
            excluded[i] = 0;
        }
    }

    double run(const double* new_target)
    {
        target = new_target;
        radius = std::numeric_limits<double>::infinity();
        std::fill_n(best, grid.dimensions, 0);
        descend(grid.dimensions - 1, 0.0);
        return radius;
    }

    int best[max_dimensions];
    unsigned excluded[max_dimensions]; // a bit per level that the search may not use

private:
    void descend(std::size_t depth, double distance)
    {
        const double* row = grid.triangle + depth * grid.dimensions;
        double rest = target[depth];
        for (std::size_t k = depth + 1; k < grid.dimensions; ++k)
            rest -= row[k] * (2 * path[k] - top);

        const double centre = std::clamp((rest * inverse_pivot[depth] + top) / 2, 0.0, 1.0 * top);
        int below = static_cast<int>(centre), above = below + 1;
        while (below >= 0 || above <= top) {
            const bool down = above > top || (below >= 0 && centre - below <= above - centre);
            const int index = down ? below-- : above++;
            const double error = rest - row[depth] * (2 * index - top);
            const double total = distance + error * error;
            if (!(total < radius))
                return;
            if (excluded[depth] >> index & 1u)
                continue;
            path[depth] = index;
            if (depth == 0) {
                radius = total;
                std::copy_n(path, grid.dimensions, best);
                return;
            }
            descend(depth - 1, total);
        }
    }

    const lattice grid;
    const int top;
    const double* target = nullptr;
    double radius = 0;
    double inverse_pivot[max_dimensions];
    int path[max_dimensions];
};

// Each bit's margin is the extra distance to the best point that has the bit flipped.
void measure_margins(searcher& search, const lattice& grid, const double* target,
                     const std::uint8_t* decided, double distance, float* margins)
{
    for (std::size_t i = 0; i < grid.dimensions; ++i) {
        for (unsigned bit = grid.bits; bit-- > 0;) {
            const unsigned value = gray_bit(decided[i], bit);
            for (int index = 0; index < 1 << grid.bits; ++index)
                if (gray_bit(index, bit) == value)
                    search.excluded[i] |= 1u << index;
            const double margin = search.run(target) - distance;
            search.excluded[i] = 0;
            *margins++ = static_cast<float>(value ? margin : -margin);
        }
    }
}

} // namespace

void sphere_search(const lattice& grid, const double* targets, std::size_t count,
                   std::uint8_t* indices, float* margins)
{
    searcher search(grid);
    const std::size_t size = grid.dimensions, bits = size * grid.bits;
    for (std::size_t n = 0; n < count; ++n, targets += size, indices += size) {
        if (!std::all_of(targets, targets + size, [](double x) { return std::isfinite(x); })) {
            std::fill_n(indices, size, 0);
            if (margins)
                std::fill_n(margins + n * bits, bits, 0.0f);
            continue;
        }
        const double distance = search.run(targets);
        std::copy_n(search.best, size, indices);
        if (margins)
            measure_margins(search, grid, targets, indices, distance, margins + n * bits);
    }
}

} // namespace gr::nearfar
