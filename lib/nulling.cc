// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include <gnuradio/nearfar/nulling.h>

namespace gr::nearfar
{
namespace
{

constexpr std::size_t max_equations = 2 * max_antennas;
constexpr double rounding_floor = 1e-31; // squared leak, for signatures of unit norm

// Writes the real and imaginary leak of each source, and returns their squared norm.
double measure_leak(const weight* row, const weight* signatures, std::size_t antennas,
                    std::size_t sources, double* leak)
{
    double total = 0;
    for (std::size_t source = 0; source < sources; ++source) {
        weight sum{};
        for (std::size_t n = 0; n < antennas; ++n)
            sum += row[n] * signatures[n * sources + source];
        leak[2 * source] = sum.real();
        leak[2 * source + 1] = sum.imag();
        total += std::norm(sum);
    }
    return total;
}

// trial = row * exp(-j J^T (J J^T + damping)^-1 leak): the smallest turn that removes the leak.
void newton_step(const weight* row, const weight* signatures, std::size_t antennas,
                 std::size_t sources, double* leak, double damping, weight* trial)
{
    const std::size_t equations = 2 * sources;
    double slopes[max_antennas][max_equations]; // J^T
    double normal[max_equations * max_equations];
    std::fill_n(normal, equations * equations, 0.0);
    for (std::size_t n = 0; n < antennas; ++n) {
        for (std::size_t source = 0; source < sources; ++source) {
            const weight term = row[n] * signatures[n * sources + source];
            slopes[n][2 * source] = -term.imag();
            slopes[n][2 * source + 1] = term.real();
        }
        for (std::size_t a = 0; a < equations; ++a)
            for (std::size_t b = 0; b <= (a | 1); ++b)
                normal[a * equations + b] += slopes[n][a] * slopes[n][b];
    }
    for (std::size_t a = 0; a < equations; ++a)
        normal[a * equations + a] += damping;
    cholesky(normal, equations);
    cholesky_solve(normal, equations, leak);
    for (std::size_t n = 0; n < antennas; ++n) {
        double turn = 0;
        for (std::size_t a = 0; a < equations; ++a)
            turn -= slopes[n][a] * leak[a];
        const weight turned = row[n] * weight(1.0, turn);
        trial[n] = turned / std::sqrt(std::norm(turned));
    }
}

} // namespace

double deepen_null(weight* row, const weight* signatures, std::size_t antennas, std::size_t sources,
                   unsigned max_steps)
{
    double leak[max_equations];
    scratch<weight, max_antennas> trial;
    double cost = measure_leak(row, signatures, antennas, sources, leak);
    double caution = 0.1;
    for (unsigned step = 0; step < max_steps && cost > rounding_floor; ++step) {
        // Damping in proportion to the cost keeps the convergence quadratic near a true null.
        newton_step(row, signatures, antennas, sources, leak, caution * cost, trial.at);
        const double trial_cost = measure_leak(trial.at, signatures, antennas, sources, leak);
        if (trial_cost < cost) {
            const bool stalled = trial_cost > cost * (1 - 1e-5);
            std::copy_n(trial.at, antennas, row);
            cost = trial_cost;
            caution = std::max(caution / 3, 1e-4);
            if (stalled)
                break;
        } else {
            caution *= 10;
            if (cost < 1e3 * rounding_floor || caution * cost > 1e4)
                break;
            measure_leak(row, signatures, antennas, sources, leak);
        }
    }
    return std::sqrt(cost);
}

} // namespace gr::nearfar
