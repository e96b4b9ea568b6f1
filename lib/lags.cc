// SPDX-License-Identifier: GPL-3.0-or-later
#include "golden_section.h"
#include <algorithm>
#include <cmath>
#include <gnuradio/nearfar/lags.h>
#include <limits>

namespace gr::nearfar
{
namespace
{

constexpr double two_pi = 6.283185307179586;
constexpr double tie = 0.98;              // a repeating signal has peaks this alike
constexpr double bracket = 2e-3;          // samples, within which the peak is a parabola
constexpr std::size_t fewest_sums = 1024; // near the peak the phase hardly moves within one

// Calls visit(rank, bin, S(f) exp(2 pi j f lag)) from the lowest frequency up.
template <typename Visit>
inline void each_turned(const weight* cross, std::size_t bins, double lag, Visit visit)
{
    constexpr std::size_t run = 64; // bins that share one sine and cosine
    const double step = two_pi * lag / static_cast<double>(bins);
    const std::size_t negative = bins / 2;
    weight within[run] = {1};
    const weight next = std::polar(1.0, step);
    for (std::size_t i = 1; i < run; ++i)
        within[i] = within[i - 1] * next;
    for (std::size_t rank = 0; rank < bins;) {
        const std::size_t end = std::min(rank + run, rank < negative ? negative : bins);
        const std::size_t bin = rank < negative ? rank + bins - negative : rank - negative;
        const weight start =
            std::polar(1.0, step * (static_cast<double>(rank) - static_cast<double>(negative)));
        for (std::size_t i = 0; i < end - rank; ++i)
            visit(rank + i, bin + i, cross[bin + i] * (start * within[i]));
        rank = end;
    }
}

// What rotates `sum` onto the positive real axis.
weight to_real(weight sum)
{
    return std::polar(1.0, -std::arg(sum));
}

double whole_lag(const weight* correlation, std::size_t bins, std::size_t longest)
{
    const auto size = static_cast<std::ptrdiff_t>(bins);
    const auto reach = static_cast<std::ptrdiff_t>(longest);
    const auto power = [=](std::ptrdiff_t lag) {
        return std::norm(correlation[lag < 0 ? lag + size : lag < size ? lag : lag - size]);
    };
    double highest = 0;
    for (std::ptrdiff_t lag = -reach; lag <= reach; ++lag)
        highest = std::max(highest, power(lag));
    for (std::ptrdiff_t distance = 0; distance <= reach; ++distance) {
        for (const std::ptrdiff_t lag : {-distance, distance}) {
            const double own = power(lag);
            if (own == highest ||
                (own >= tie * tie * highest && own >= power(lag - 1) && own >= power(lag + 1)))
                return static_cast<double>(lag);
        }
    }
    return 0;
}

// |sum of terms[k] exp(j k angle)|^2, by Horner's rule in four chains. `count` is a multiple of 4.
double power_at(const weight* terms, std::size_t count, double angle)
{
    const weight z = std::polar(1.0, angle), z4 = std::polar(1.0, 4 * angle);
    weight chains[4] = {};
    for (std::size_t k = count; k > 0; k -= 4)
        for (std::size_t chain = 0; chain < 4; ++chain)
            chains[chain] = chains[chain] * z4 + terms[k - 4 + chain];
    return std::norm(chains[0] + z * (chains[1] + z * (chains[2] + z * chains[3])));
}

// Between -1 and 1: a golden-section search, then the vertex of a parabola.
template <typename Height>
double peak_of(Height height)
{
    const auto [low, high, best, top] = golden_section(height, -1, 1, bracket);
    const double before = height(best - bracket), after = height(best + bracket);
    const double bend = 2 * top - before - after;
    return bend > 0 ? std::clamp(best + bracket * (after - before) / (2 * bend), low, high) : best;
}

bool fits_better(const weight* ours, const weight* theirs, std::size_t count)
{
    weight our_sum, their_sum;
    for (std::size_t i = 0; i < count; ++i) {
        our_sum += ours[i];
        their_sum += theirs[i];
    }
    const weight our_turn = to_real(our_sum), their_turn = to_real(their_sum);
    double variance = 0;
    for (std::size_t i = 0; i < count; ++i) {
        const weight z = ours[i] * our_turn, other = theirs[i] * their_turn;
        const double power = std::norm(z) + std::numeric_limits<double>::min();
        const double scatter = z.imag() * ((z * std::conj(other)).imag() / power);
        variance += scatter * scatter;
    }
    return std::abs(our_sum) > std::abs(their_sum) * (1 + 1e-9) + std::sqrt(variance);
}

} // namespace

void turn(const weight* cross, std::size_t bins, double lag, weight* out)
{
    each_turned(cross, bins, lag, [=](std::size_t, std::size_t bin, weight z) { out[bin] = z; });
}

double best_lag(const weight* cross, const weight* correlation, std::size_t bins,
                std::size_t longest)
{
    const double whole = whole_lag(correlation, bins, longest);
    const std::size_t width = std::max<std::size_t>(bins / fewest_sums, 1);
    weight sums[2 * fewest_sums + 4] = {};
    std::size_t count = 0, filled = 0;
    each_turned(cross, bins, whole, [&](std::size_t, std::size_t, weight z) {
        sums[count] += z;
        if (++filled == width) {
            filled = 0;
            ++count;
        }
    });
    const double step = two_pi * static_cast<double>(width) / static_cast<double>(bins);
    return whole +
           peak_of([&](double lag) { return power_at(sums, count / 4 * 4 + 4, step * lag); });
}

double lag_error(const weight* cross, std::size_t bins, double lag)
{
    const double step = two_pi / static_cast<double>(bins);
    const auto frequency = [=](std::size_t rank) {
        return step * static_cast<double>(static_cast<std::ptrdiff_t>(rank - bins / 2));
    };
    weight sum, moment;
    each_turned(cross, bins, lag, [&](std::size_t rank, std::size_t, weight z) {
        sum += z;
        moment += z * frequency(rank);
    });
    const weight rotation = to_real(sum);
    const double centre = (moment * rotation).real() / (sum == weight{} ? 1 : std::abs(sum));
    double curvature = 0, variance = 0;
    each_turned(cross, bins, lag, [&](std::size_t rank, std::size_t, weight z) {
        const double offset = frequency(rank) - centre;
        const weight slope = z * rotation * offset;
        curvature += slope.real() * offset;
        variance += slope.imag() * slope.imag();
    });
    return curvature > 0 ? std::sqrt(variance) / curvature
                         : std::numeric_limits<double>::infinity();
}

std::size_t parts_in_favour(const weight* cross, std::size_t bins, double lag, double rival,
                            weight* work)
{
    weight *ours = work, *theirs = work + bins;
    auto* running = reinterpret_cast<double*>(work + 2 * bins);
    each_turned(cross, bins, lag, [=](std::size_t rank, std::size_t, weight z) { ours[rank] = z; });
    each_turned(cross, bins, rival,
                [=](std::size_t rank, std::size_t, weight z) { theirs[rank] = z; });
    double total = 0;
    for (std::size_t rank = 0; rank < bins; ++rank)
        running[rank] = total += std::sqrt(std::norm(ours[rank]));

    std::size_t votes = 0, first = 0;
    for (std::size_t part = 1; part <= band_parts; ++part) {
        const double level = total * static_cast<double>(part) / band_parts;
        const double* cut = std::lower_bound(running, running + bins, level);
        const std::size_t end = part < band_parts ? static_cast<std::size_t>(cut - running) : bins;
        votes += fits_better(ours + first, theirs + first, end - first);
        first = end;
    }
    return votes;
}

} // namespace gr::nearfar
