// SPDX-License-Identifier: GPL-3.0-or-later
#include <algorithm>
#include <cmath>
#include <gnuradio/nearfar/clipping.h>
#include <limits>
#include <utility>

namespace gr::nearfar
{
namespace
{

constexpr double rounding = 2e-6; // of complex64, after a multiplication or two
constexpr double strip = 0.01;    // of the peak: how far inside a side samples count for comparison
// A quantized tone's top level holds up to 1 / (sqrt(2) - 1) times the next one's samples.
constexpr std::size_t pile = 4;
// Different values on the sides; a constellation or a periodic tone repeats a few.
constexpr std::size_t fewest = 8;
constexpr std::size_t outermost = 128;
constexpr std::size_t sides = 4;
constexpr double infinity = std::numeric_limits<double>::infinity();

// The samples, turned so that the square's sides lie along the axes.
struct square {
    const sample* in;
    std::size_t count;
    weight rotation;

    weight at(std::size_t i) const { return weight(in[i]) * rotation; }
};

inline double towards(std::size_t side, weight value)
{
    const double rail = side < 2 ? value.real() : value.imag();
    return side % 2 ? -rail : rail;
}

// Whether far more samples lie on a side, at `edge`, than just inside it.
bool is_piled(const square& samples, std::size_t side, double edge, double peak)
{
    std::size_t on_side = 0, beside = 0;
    double nearest = infinity;
    for (std::size_t i = 0; i < samples.count; ++i) {
        const double depth = edge - towards(side, samples.at(i));
        if (depth <= rounding * peak)
            ++on_side;
        else
            nearest = std::min(nearest, depth);
    }
    const double reach = std::max(1.5 * nearest, strip * peak);
    for (std::size_t i = 0; i < samples.count; ++i)
        beside += edge - towards(side, samples.at(i)) <= reach;
    return 1 < on_side && on_side < samples.count && on_side > pile * (beside - on_side);
}

std::size_t piled_up(const square& samples, double peak)
{
    const double tolerance = rounding * peak;
    double edges[sides], seconds[sides];
    std::fill_n(edges, sides, -infinity);
    std::fill_n(seconds, sides, -infinity);
    for (std::size_t i = 0; i < samples.count; ++i) {
        const weight value = samples.at(i);
#pragma GCC unroll 4
        for (std::size_t side = 0; side < sides; ++side) {
            if (const double rail = towards(side, value); rail > seconds[side]) {
                seconds[side] = std::min(rail, edges[side]);
                edges[side] = std::max(rail, edges[side]);
            }
        }
    }
    bool piled[sides];
    for (std::size_t side = 0; side < sides; ++side)
        piled[side] =
            edges[side] - seconds[side] <= tolerance && is_piled(samples, side, edges[side], peak);
    if (std::count(piled, piled + sides, true) == 0)
        return 0;

    weight seen[fewest];
    std::size_t found = 0, different = 0;
    for (std::size_t i = 0; i < samples.count; ++i) {
        const weight value = samples.at(i);
        bool is_clipped = false;
        for (std::size_t side = 0; side < sides; ++side)
            is_clipped |= piled[side] && edges[side] - towards(side, value) <= tolerance;
        found += is_clipped;
        if (is_clipped && different < fewest) {
            const weight cell{std::rint(value.real() / tolerance),
                              std::rint(value.imag() / tolerance)};
            if (std::find(seen, seen + different, cell) == seen + different)
                seen[different++] = cell;
        }
    }
    return different == fewest ? found : 0;
}

// Fills `outer` with the samples of greatest magnitude, and returns the peak.
double find_outermost(const sample* in, std::size_t count, weight* outer)
{
    using entry = std::pair<double, std::size_t>;
    entry kept[4 * outermost];
    std::size_t size = 0;
    double least = -1, most = 0;
    const auto prune = [&] {
        std::nth_element(kept, kept + outermost - 1, kept + size,
                         [](const entry& a, const entry& b) { return a.first > b.first; });
        size = outermost;
        least = kept[outermost - 1].first;
    };
    for (std::size_t i = 0; i < count; ++i) {
        const double power = std::norm(weight(in[i]));
        kept[size] = {power, i};
        size += !(power <= least);
        if (size == std::size(kept))
            prune();
    }
    prune();
    for (std::size_t i = 0; i < outermost; ++i) {
        outer[i] = in[kept[i].second];
        most = std::max(most, kept[i].first);
    }
    return std::sqrt(most);
}

// The direction of the convex hull's longest side, by Andrew's monotone chain.
weight longest_side(weight* points)
{
    std::sort(points, points + outermost, [](weight a, weight b) {
        return std::pair(a.real(), a.imag()) < std::pair(b.real(), b.imag());
    });
    weight longest, chain[outermost];
    std::size_t edges = 0;
    for (int half = 0; half < 2; ++half) {
        std::size_t size = 0;
        for (std::size_t i = 0; i < outermost; ++i) {
            const auto turns_left = [&](weight from, weight via) {
                return (std::conj(via - from) * (points[i] - from)).imag() > 0;
            };
            while (size > 1 && !turns_left(chain[size - 2], chain[size - 1]))
                --size;
            chain[size++] = points[i];
        }
        for (std::size_t i = 1; i < size; ++i, ++edges)
            if (std::norm(chain[i] - chain[i - 1]) > std::norm(longest))
                longest = chain[i] - chain[i - 1];
        std::reverse(points, points + outermost);
    }
    return edges < 3 ? 1 : longest / std::abs(longest); // with fewer, all are on one line
}

} // namespace

std::size_t count_clipped(const sample* in, std::size_t count)
{
    if (count < outermost)
        return 0;
    weight outer[outermost];
    const double peak = find_outermost(in, count, outer);
    if (peak == 0)
        return 0;
    const std::size_t upright = piled_up({in, count, 1}, peak);
    return upright ? upright : piled_up({in, count, std::conj(longest_side(outer))}, peak);
}

} // namespace gr::nearfar
