// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include "products.h"
#include <gnuradio/nearfar/multiply.h>
#include <gnuradio/nearfar/subtraction.h>

namespace gr::nearfar
{
namespace
{

// A silent source's reference holds the wanted signal, and fitting that would cancel it. So a term
// is learned only if it is this far over the rest, or near its source's level, and never if faint.
constexpr double over_rest = 10, near_level = 0.3, faint = 0.01;
constexpr double level_decay = 0.9;       // per window, so that a burst's edge is not its level
constexpr double surprise = 8;            // times the expected innovation: once in 3000 by chance
constexpr double calm_unrest = 1.6;       // the running mean seldom gets here by chance
constexpr double most_unrest = 12;        // so that one large step is soon forgotten
constexpr double running_share = 0.125;   // of the newest value in a running mean
constexpr double least_doubt = 1.0 / 512; // the longest memory, in windows
constexpr double least_norm = 0.01;       // squared, of a basis vector that is still independent
constexpr double passing_share = 0.1;     // of a window that is passed on, in the running power

constexpr std::size_t max_rows = max_terms + 1 + max_antennas;

std::size_t terms_of(const subtraction_model& model)
{
    return 2 * (model.sources + model.shapes);
}

// rows = [x; t x; decoy; z] for one window. The decoy is the first reference times the signs
// + - - + - + + -, which no constant, ramp or parabola resembles: what it explains is chance.
void make_rows(const subtraction_model& model, const sample* const* in, sample* const* work,
               std::size_t count, const sample** rows)
{
    const std::size_t sources = model.sources, half = sources + model.shapes;
    const std::size_t length = 2 * model.reach + 1;
    scratch<weight, max_subtracted * max_antennas> adjoint;
    for (std::size_t k = 0; k < sources; ++k)
        for (std::size_t n = 0; n < model.channels; ++n)
            adjoint.at[k * model.channels + n] = std::conj(model.basis[n * sources + k]);
    multiply({adjoint.at, 1, sources, model.channels, 1}, in, work, 0, count + length - 1);
    for (std::size_t k = 0; k < sources; ++k)
        rows[k] = work[k] + model.reach;

    for (std::size_t j = 0; j < model.shapes; ++j) {
        sample* filtered = work[sources + j];
        std::fill_n(filtered, count, sample{});
        for (std::size_t k = 0; k < sources; ++k)
            simd::active().add_filtered(
                reinterpret_cast<const float*>(model.taps + (j * sources + k) * length), length,
                reinterpret_cast<const float*>(work[k]), reinterpret_cast<float*>(filtered), count);
        rows[sources + j] = filtered;
    }

    const auto slope = static_cast<float>(std::sqrt(12.0) / static_cast<double>(count));
    const auto centre = static_cast<float>(count - 1) / 2;
    for (std::size_t i = 0; i < half; ++i) {
        const sample* plain = rows[i];
        sample* ramped = work[half + i];
        for (int t = 0; t < static_cast<int>(count); ++t)
            ramped[t] = plain[t] * ((static_cast<float>(t) - centre) * slope);
        rows[half + i] = ramped;
    }
    sample* decoy = work[2 * half];
    for (std::size_t eighth = 0; eighth < 8; ++eighth) {
        const float sign = 0x96 >> eighth & 1 ? -1.0f : 1.0f;
        for (std::size_t t = eighth * count / 8; t < (eighth + 1) * count / 8; ++t)
            decoy[t] = sign * rows[0][t];
    }
    rows[2 * half] = decoy;
    for (std::size_t n = 0; n < model.channels; ++n)
        rows[2 * half + 1 + n] = in[n] + model.reach;
}

// The terms that are on, made orthonormal one after another: term order[i] is the sum over m <= i
// of factor[order[i]][m] times unit m, and innovation[i] is what unit i explains of each channel.
struct window_fit {
    std::size_t order[max_terms + 1], used = 0, active = 0;
    scratch<weight, (max_terms + 1) * (max_terms + 1)> factor;
    scratch<weight, (max_terms + 1) * max_antennas> innovation;
    double energy[max_terms + 1]; // of each term, less what the units so far explain
    double explained[max_terms + 1];
};

class fitter
{
public:
    fitter(const subtraction_model& model, const weight* moments, const weight* gains,
           window_fit& fit)
        : model(model), terms(terms_of(model)), size(terms + 1 + model.channels), moments(moments),
          gains(gains), fit(fit)
    {
        for (std::size_t term = 0; term <= terms; ++term)
            fit.energy[term] = moments[term * size + term].real();
    }

    // The loudest reference goes first: a fainter one would carry its noise into the fit.
    void choose_terms()
    {
        bool is_on[max_subtracted] = {};
        double least_gate = HUGE_VAL;
        for (std::size_t round = 0; round < model.sources; ++round) {
            std::size_t best = terms;
            for (std::size_t k = 0; k < model.sources; ++k)
                if (!is_on[k] && fit.energy[k] > gate(k) &&
                    (best == terms || fit.energy[k] > fit.energy[best]))
                    best = k;
            if (best == terms)
                break;
            is_on[best] = true;
            least_gate = std::min(least_gate, gate(best));
            add(best);
        }
        fit.active = fit.used;
        for (std::size_t term = model.sources; term <= terms && fit.active; ++term) {
            const std::size_t source = term % (terms / 2);
            const bool is_ramp = source < model.sources && term < terms;
            if (fit.energy[term] > least_gate && (!is_ramp || is_on[source]))
                add(term);
        }
    }

private:
    double gate(std::size_t source) const
    {
        const double level = model.levels[source];
        return std::max(faint * level, std::min(over_rest * model.rest, near_level * level));
    }

    void add(std::size_t term)
    {
        const std::size_t unit = fit.used++, stride = terms + 1;
        const double scale = 1 / std::sqrt(fit.energy[term]);
        const weight* own = fit.factor.at + term * stride;
        fit.order[unit] = term;
        fit.explained[unit] = 0;
        for (std::size_t n = 0; n < model.channels; ++n) {
            weight sum = moments[(stride + n) * size + term];
            for (std::size_t other = 0; other < terms; ++other)
                sum -= gains[n * terms + other] * moments[other * size + term];
            for (std::size_t m = 0; m < unit; ++m)
                sum -= fit.innovation.at[m * model.channels + n] * std::conj(own[m]);
            fit.innovation.at[unit * model.channels + n] = sum * scale;
            fit.explained[unit] += std::norm(sum * scale);
        }
        for (std::size_t other = 0; other <= terms; ++other) {
            weight sum = moments[other * size + term];
            for (std::size_t m = 0; m < unit; ++m)
                sum -= fit.factor.at[other * stride + m] * std::conj(own[m]);
            fit.factor.at[other * stride + unit] = sum * scale;
            fit.energy[other] -= std::norm(sum * scale);
        }
    }

    const subtraction_model& model;
    const std::size_t terms, size;
    const weight *moments, *gains;
    window_fit& fit;
};

// The mean of rows rows^H, but for the products of one channel with another, which nothing needs.
void make_moments(const subtraction_model& model, const sample* const* rows, std::size_t count,
                  weight* moments)
{
    const std::size_t leading = terms_of(model) + 1, size = leading + model.channels;
    std::fill_n(moments, size * size, weight{});
    for (std::size_t i = 0; i < leading; i += 2)
        products(rows + i, size - i, rows + i, std::min<std::size_t>(2, leading - i), count,
                 moments + i * size + i, size);
    for (std::size_t i = leading; i < size; ++i)
        moments[i * size + i] = precise_energy(rows[i], count);
    complete_hermitian(moments, size, 1 / static_cast<double>(count));
}

// Of z - gains [x; t x], summed over the channels.
double power_left(const subtraction_model& model, const weight* moments)
{
    const std::size_t terms = terms_of(model), size = terms + 1 + model.channels;
    double power = 0;
    for (std::size_t n = 0; n < model.channels; ++n) {
        const weight *gains = model.gains + n * terms, *own = moments + (terms + 1 + n) * size;
        power += own[terms + 1 + n].real();
        for (std::size_t a = 0; a < terms; ++a) {
            weight sum = -2.0 * own[a];
            for (std::size_t b = 0; b < terms; ++b)
                sum += gains[b] * moments[b * size + a];
            power += (sum * std::conj(gains[a])).real();
        }
    }
    return power;
}

double trace(const weight* matrix, std::size_t size)
{
    double sum = 0;
    for (std::size_t n = 0; n < size; ++n)
        sum += matrix[n * size + n].real();
    return sum;
}

// [-gains, 0, I], which takes the rows to z - gains [x; t x].
void make_subtractor(const subtraction_model& model, const weight* gains, weight* matrix)
{
    const std::size_t terms = terms_of(model), size = terms + 1 + model.channels;
    std::fill_n(matrix, model.channels * size, weight{});
    for (std::size_t n = 0; n < model.channels; ++n) {
        for (std::size_t term = 0; term < terms; ++term)
            matrix[n * size + term] = -gains[n * terms + term];
        matrix[n * size + terms + 1 + n] = 1;
    }
}

// Takes the first `used` basis vectors out of one column of a matrix.
void project_out(const subtraction_model& model, std::size_t used, weight* column,
                 std::size_t stride)
{
    for (std::size_t k = 0; k < used; ++k) {
        weight along{};
        for (std::size_t n = 0; n < model.channels; ++n)
            along += std::conj(model.basis[n * model.sources + k]) * column[n * stride];
        for (std::size_t n = 0; n < model.channels; ++n)
            column[n * stride] -= along * model.basis[n * model.sources + k];
    }
}

// Moves the gains by each unit's Kalman share of its innovation. A term's doubt p is the variance
// of its gain over that of a fit to this window alone, and the share is p / (1 + p).
void learn(subtraction_model& model, window_fit& fit, double samples, double rest)
{
    const std::size_t terms = terms_of(model), stride = terms + 1, channels = model.channels;
    std::size_t units = fit.used;
    if (units && fit.order[units - 1] == terms) {
        const double decoy = samples * fit.explained[--units] / rest;
        model.chance +=
            running_share * (std::min(decoy, most_unrest * model.chance) - model.chance);
        model.chance = std::max(model.chance, 0.5);
    }
    for (std::size_t unit = units; unit-- > 0;) {
        const std::size_t term = fit.order[unit];
        const double pivot = fit.factor.at[term * stride + unit].real();
        const double energy = samples * pivot * pivot;
        const double size = samples * fit.explained[unit] / (rest * std::max(model.chance, 1.0));
        double& unrest = model.unrest[term];
        unrest += running_share * (std::min(size, most_unrest) - unrest);
        double doubt =
            std::max({energy / model.information[term], unrest - calm_unrest, least_doubt});
        if (size > surprise * (1 + doubt) || size > most_unrest)
            doubt = std::max(doubt, size - 1);
        const double share = 1 / (1 + 1 / doubt);
        model.information[term] = energy / share;
        if (term < model.sources)
            model.levels[term] = std::max(pivot * pivot, level_decay * model.levels[term]);

        // Back substitution: a unit is its term less the earlier units.
        for (std::size_t n = 0; n < channels; ++n) {
            weight& step = fit.innovation.at[unit * channels + n];
            step *= share;
            for (std::size_t later = unit + 1; later < units; ++later)
                step -= fit.innovation.at[later * channels + n] *
                        fit.factor.at[fit.order[later] * stride + unit];
            step /= pivot;
            model.gains[n * terms + term] += step;
        }
    }
}

// The references' gains become the new basis, by Gram-Schmidt.
void turn_basis(subtraction_model& model)
{
    const std::size_t terms = terms_of(model);
    for (std::size_t k = 0; k < model.sources; ++k) {
        scratch<weight, max_antennas> column;
        double norm = 0;
        for (std::size_t attempt = 0; norm < least_norm / static_cast<double>(model.channels);
             ++attempt) {
            for (std::size_t n = 0; n < model.channels; ++n)
                column.at[n] = attempt ? weight(n + 1 == attempt) : model.gains[n * terms + k];
            project_out(model, k, column.at, 1);
            norm = 0;
            for (std::size_t n = 0; n < model.channels; ++n)
                norm += std::norm(column.at[n]);
        }
        for (std::size_t n = 0; n < model.channels; ++n)
            model.basis[n * model.sources + k] = column.at[n] / std::sqrt(norm);
    }
}

// Returns false, with the model as it was, if the window raises the alarm.
bool adapt(subtraction_model& model, const sample* const* rows, std::size_t count, double alarm,
           weight* moments)
{
    const std::size_t size = terms_of(model) + 1 + model.channels;
    model.active = 0;
    if (count < 4 * size)
        return true;
    make_moments(model, rows, count, moments);
    const double total = trace(moments, size);
    if (!(std::isfinite(total) && total > 0))
        return true;

    window_fit fit;
    fitter(model, moments, model.gains, fit).choose_terms();
    double rest = power_left(model, moments);
    for (std::size_t unit = 0; unit < fit.used; ++unit)
        rest -= fit.explained[unit];
    rest = std::max(rest, 1e-15 * total);
    if (rest > alarm * model.rest)
        return false;

    learn(model, fit, static_cast<double>(count), rest);
    model.rest += (rest < model.rest / over_rest ? 1 : running_share) * (rest - model.rest);
    model.active = fit.active;
    return true;
}

} // namespace

std::size_t work_rows(const subtraction_model& model)
{
    return terms_of(model) + 1;
}

std::size_t subtract_sources(subtraction_model& model, const window_run& run,
                             const sample* const* in, sample* const* out, sample* const* work)
{
    const std::size_t channels = model.channels, terms = terms_of(model);
    const std::size_t size = terms + 1 + channels;
    scratch<weight, max_rows * max_rows> moments;
    scratch<weight, max_antennas * max_rows> matrix;
    const sample *from[max_antennas] = {}, *rows[max_rows] = {}, *whole[max_rows] = {};
    sample* to[max_antennas] = {};

    for (std::size_t start = 0; start < run.count; start += run.window) {
        const std::size_t count = std::min(run.window, run.count - start);
        for (std::size_t n = 0; n < channels; ++n) {
            from[n] = in[n] + start;
            to[n] = out[n] + start;
            std::copy_n(model.basis + n * model.sources, model.sources, model.gains + n * terms);
        }
        make_rows(model, from, work, count, rows);
        const std::size_t first = std::clamp(run.first_whole, start, start + count) - start;
        const std::size_t end = std::clamp(run.end_whole, start + first, start + count) - start;
        for (std::size_t row = 0; row < size; ++row)
            whole[row] = rows[row] + first;
        if (!adapt(model, whole, end - first, run.alarm, moments.at))
            return start;

        if (model.active)
            turn_basis(model);
        for (std::size_t term = 0; term < terms; ++term)
            project_out(model, model.sources, model.gains + term, terms);
        make_subtractor(model, model.gains, matrix.at);
        for (std::size_t n = 0; n < channels; ++n)
            project_out(model, model.sources, matrix.at + terms + 1 + n, size);
        multiply({matrix.at, 1, channels, size, 1}, rows, to, 0, count);
        if (run.bases)
            std::copy_n(model.basis, channels * model.sources,
                        run.bases + start / run.window * channels * model.sources);
        for (std::size_t k = 0; k < model.sources; ++k) {
            model.idle[k] = k < model.active ? 0 : model.idle[k] + 1;
            model.busy[k] += k < model.active;
        }
    }
    return run.count;
}

std::size_t pass_windows(std::size_t channels, const window_run& run, double fall, double& rest,
                         const sample* const* in, sample* const* out)
{
    for (std::size_t start = 0; start < run.count; start += run.window) {
        const std::size_t count = std::min(run.window, run.count - start);
        double power = 0;
        for (std::size_t n = 0; n < channels; ++n)
            power += precise_energy(in[n] + start, count) / static_cast<double>(count);
        if (std::isfinite(power) && power > 0) {
            if (power / run.alarm > rest)
                return start;
            const bool is_new = power < rest / fall || std::isinf(run.alarm);
            rest = is_new ? power : rest + passing_share * (power - rest);
        }
        for (std::size_t n = 0; n < channels; ++n)
            std::copy_n(in[n] + start, count, out[n] + start);
    }
    return run.count;
}

} // namespace gr::nearfar
