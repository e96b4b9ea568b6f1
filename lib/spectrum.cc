// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include "golden_section.h"
#include <gnuradio/nearfar/spectrum.h>

namespace gr::nearfar
{
namespace
{

struct peak {
    double height;
    double azimuth;
};

struct response {
    const angle_grid& grid;
    const weight* factor;
    std::size_t rank;
    bool reciprocal;

    double of(const weight* steering) const
    {
        double power = 0;
        for (std::size_t row = 0; row < rank; ++row) {
            weight sum{};
            for (std::size_t n = 0; n < grid.antennas; ++n)
                sum += factor[row * grid.antennas + n] * steering[n];
            power += std::norm(sum);
        }
        return reciprocal ? 1 / std::max(power, 1e-300) : power;
    }

    double operator()(double azimuth) const
    {
        const double x = 2 * M_PI * std::cos(azimuth), y = 2 * M_PI * std::sin(azimuth);
        scratch<weight, max_antennas> steering;
        for (std::size_t n = 0; n < grid.antennas; ++n)
            steering.at[n] =
                std::polar(1.0, x * grid.positions[2 * n] + y * grid.positions[2 * n + 1]);
        return of(steering.at);
    }
};

// Keeps the `room` highest peaks, highest first.
void keep_highest(peak* kept, std::size_t& count, std::size_t room, peak candidate)
{
    std::size_t place = count;
    for (; place > 0 && kept[place - 1].height < candidate.height; --place)
        if (place < room)
            kept[place] = kept[place - 1];
    if (place < room)
        kept[place] = candidate;
    count = std::min(count + 1, room);
}

} // namespace

std::size_t scan_spectrum(const angle_grid& grid, const weight* factor, std::size_t rank,
                          bool reciprocal, double* spectrum, std::size_t wanted, double* peaks)
{
    const response curve{grid, factor, rank, reciprocal};
    for (std::size_t point = 0; point < grid.points; ++point)
        spectrum[point] = curve.of(grid.steering + point * grid.antennas);

    // A sharp peak between two grid points looks low, so refine one more than is wanted.
    peak coarse[max_antennas + 1], fine[max_antennas];
    std::size_t candidates = 0, found = 0;
    const std::size_t last = grid.points - 1;
    for (std::size_t point = 0; point <= last && wanted > 0; ++point) {
        const std::size_t before = point > 0 ? point - 1 : grid.full_circle ? last : 1;
        const std::size_t after = point < last ? point + 1 : grid.full_circle ? 0 : last - 1;
        if (spectrum[point] > spectrum[before] && spectrum[point] >= spectrum[after])
            keep_highest(coarse, candidates, wanted + 1,
                         {spectrum[point], grid.step * static_cast<double>(point)});
    }
    for (std::size_t i = 0; i < candidates; ++i) {
        double low = coarse[i].azimuth - grid.step, high = coarse[i].azimuth + grid.step;
        if (!grid.full_circle) {
            low = std::max(low, 0.0);
            high = std::min(high, M_PI);
        }
        const bracketed_peak top = golden_section(curve, low, high, 1e-8);
        keep_highest(fine, found, wanted, {top.height, top.place});
    }
    for (std::size_t i = 0; i < found; ++i)
        peaks[i] = std::fmod(fine[i].azimuth + 2 * M_PI, 2 * M_PI);
    return found;
}

} // namespace gr::nearfar
