// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include "sphere_search.h"
#include <gnuradio/nearfar/likelihood.h>
#include <gnuradio/nearfar/multiply.h>
#include <numeric>

namespace gr::nearfar
{
namespace
{

constexpr std::size_t tile = 64;

// The link as a real lattice: target = Re(projection * z), and dimension i is rail order[i].
struct problem {
    lattice grid;
    std::size_t order[max_dimensions];
    scratch<weight, max_dimensions * max_antennas> projection;
};

double real_dot(const weight* a, const weight* b, std::size_t size)
{
    double sum = 0;
    for (std::size_t i = 0; i < size; ++i)
        sum += a[i].real() * b[i].real() + a[i].imag() * b[i].imag();
    return sum;
}

// Gram-Schmidt, weakest column first: the search starts at the last, and prunes best if it is
// clean.
void triangulate(const whitened_link& link, const constellation& points, problem& result)
{
    const std::size_t size = link.streams * points.rails, inputs = link.inputs;
    scratch<weight, max_dimensions * max_antennas> columns;
    const auto column = [&](std::size_t place) {
        return columns.at + result.order[place] * inputs;
    };
    std::iota(result.order, result.order + size, std::size_t{0});
    for (std::size_t rail = 0; rail < size; ++rail)
        for (std::size_t i = 0; i < inputs; ++i)
            column(rail)[i] = link.channel[i * link.streams + rail / points.rails] *
                              (rail % points.rails ? weight(0, 1) : weight(1));
    const double negligible = 1e-24 * real_dot(columns.at, columns.at, size * inputs) + 1e-60;

    lattice& grid = result.grid;
    grid.size = size;
    grid.top = (1 << points.bits) - 1;
    for (std::size_t place = 0; place < size; ++place) {
        const auto energy = [&](std::size_t k) { return real_dot(column(k), column(k), inputs); };
        std::size_t weakest = place;
        for (std::size_t k = place + 1; k < size; ++k)
            weakest = energy(k) < energy(weakest) ? k : weakest;
        std::swap(result.order[place], result.order[weakest]);
        for (std::size_t row = 0; row < place; ++row)
            std::swap(grid.triangle[row][place], grid.triangle[row][weakest]);

        const double scale = energy(place) > negligible ? 1 / std::sqrt(energy(place)) : 0.0;
        scratch<weight, max_antennas> axis;
        for (std::size_t i = 0; i < inputs; ++i)
            axis.at[i] = scale * column(place)[i];
        grid.inverse_pivot[place] = scale / points.half_step;
        grid.reach[place] = 0;
        for (std::size_t k = place; k < size; ++k) {
            const double along = real_dot(axis.at, column(k), inputs);
            grid.triangle[place][k] = along * points.half_step;
            grid.reach[place] += std::abs(grid.triangle[place][k]) * grid.top;
            for (std::size_t i = 0; i < inputs; ++i)
                column(k)[i] -= along * axis.at[i];
        }
        for (std::size_t k = 0; k < inputs; ++k) {
            weight sum{};
            for (std::size_t i = 0; i < inputs; ++i)
                sum += std::conj(axis.at[i]) * link.whitener[i * inputs + k];
            result.projection.at[place * inputs + k] = sum;
        }
    }
}

struct tile_guesses {
    float levels[max_dimensions][tile]; // 2 k - top
    float distance[tile];
    float runner_up[tile]; // no other point is nearer than this
};

// Rounds one dimension after another, for a whole tile at once so that the compiler can vectorise
// it. Most guesses are provably the nearest point, and then need no search.
void guess(const lattice& grid, const sample (*targets)[tile], tile_guesses& guesses)
{
    std::fill_n(guesses.distance, tile, 0.0f);
    std::fill_n(guesses.runner_up, tile, std::numeric_limits<float>::infinity());
    const auto top = static_cast<float>(grid.top);
    for (std::size_t depth = grid.size; depth-- > 0;) {
        float rest[tile];
        for (std::size_t n = 0; n < tile; ++n)
            rest[n] = targets[depth][n].real();
        for (std::size_t k = depth + 1; k < grid.size; ++k)
            for (std::size_t n = 0; n < tile; ++n)
                rest[n] -= static_cast<float>(grid.triangle[depth][k]) * guesses.levels[k][n];

        const auto pivot = static_cast<float>(grid.triangle[depth][depth]);
        const auto inverse = static_cast<float>(grid.inverse_pivot[depth]);
        for (std::size_t n = 0; n < tile; ++n) {
            float centre = 0.5f * (rest[n] * inverse + top);
            centre = centre > 0 ? centre : 0;
            centre = centre < top ? centre : top;
            const float level = 2 * static_cast<float>(static_cast<int>(centre + 0.5f)) - top;
            const float error = rest[n] - pivot * level;
            const float outward = error * level > 0 ? std::abs(level) : 0;
            const float next = 2 * pivot + (outward == top ? std::abs(error) : -std::abs(error));
            const float rival = guesses.distance[n] + next * next;
            guesses.runner_up[n] = rival < guesses.runner_up[n] ? rival : guesses.runner_up[n];
            guesses.distance[n] += error * error;
            guesses.levels[depth][n] = level;
        }
    }
}

unsigned gray_bit(int index, unsigned bit)
{
    return static_cast<unsigned>((index ^ (index >> 1)) >> bit) & 1u;
}

// A bit's margin is the extra distance to the best point that has the bit flipped.
void measure_margins(sphere_search& search, const problem& task, unsigned bits,
                     const double* target, double distance, float* margins)
{
    int decided[max_dimensions];
    std::copy_n(search.best, task.grid.size, decided);
    for (std::size_t i = 0; i < task.grid.size; ++i) {
        for (unsigned bit = 0; bit < bits; ++bit) {
            const unsigned value = gray_bit(decided[i], bit);
            for (int index = 0; index <= task.grid.top; ++index)
                search.excluded[i] |= gray_bit(index, bit) == value ? 1u << index : 0u;
            const double margin = std::min(search.run(target) - distance, 1e30);
            search.excluded[i] = 0;
            margins[task.order[i] * bits + bits - 1 - bit] =
                static_cast<float>(value ? margin : -margin);
        }
    }
}

} // namespace

void detect_likeliest(const whitened_link& link, const constellation& points,
                      const sample* const* in, std::size_t count, sample* const* out,
                      float* soft_bits)
{
    problem task;
    triangulate(link, points, task);
    const std::size_t size = task.grid.size, bits = size * points.bits;
    sphere_search search(task.grid);
    sample targets[max_dimensions][tile];
    sample* target_rows[max_dimensions] = {};
    for (std::size_t i = 0; i < size; ++i)
        target_rows[i] = targets[i];
    for (std::size_t m = 0; m < link.streams; ++m)
        std::fill_n(out[m], count, sample{});
    if (soft_bits)
        std::fill_n(soft_bits, count * bits, 0.0f);

    for (std::size_t start = 0; start < count; start += tile) {
        const std::size_t length = std::min(tile, count - start);
        const sample* from[max_antennas] = {};
        for (std::size_t i = 0; i < link.inputs; ++i)
            from[i] = in[i] + start;
        multiply({task.projection.at, 1, size, link.inputs, 1}, from, target_rows, 0, length);
        tile_guesses guesses;
        guess(task.grid, targets, guesses);

        for (std::size_t n = 0; n < length; ++n) {
            const bool is_certain = guesses.distance[n] < guesses.runner_up[n];
            if ((is_certain && !soft_bits) || !std::isfinite(guesses.distance[n]))
                continue;
            double target[max_dimensions];
            for (std::size_t i = 0; i < size; ++i)
                target[i] = targets[i][n].real();
            const double distance = search.run(target);
            for (std::size_t i = 0; i < size; ++i)
                guesses.levels[i][n] = static_cast<float>(2 * search.best[i] - task.grid.top);
            if (soft_bits)
                measure_margins(search, task, points.bits, target, distance,
                                soft_bits + (start + n) * bits);
        }
        for (std::size_t i = 0; i < size; ++i) {
            const std::size_t rail = task.order[i];
            float* to = reinterpret_cast<float*>(out[rail / points.rails] + start);
            for (std::size_t n = 0; n < length; ++n)
                to[2 * n + rail % points.rails] =
                    guesses.levels[i][n] * static_cast<float>(points.half_step);
        }
    }
}

} // namespace gr::nearfar
