// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include "products.h"
#include <gnuradio/nearfar/multiply.h>
#include <gnuradio/nearfar/subtraction.h>
#include <gnuradio/nearfar/tap_moments.h>
#include <numeric>

namespace gr::nearfar
{
namespace
{

constexpr double taper_flatness = 4;             // only a sixth of the window is tapered
constexpr double click = 10, most_clicks = 0.02; // times the mean power, and share of a window
constexpr double ridge = 1e-12;                  // of a row's power, so that rows may be alike
constexpr double pi = 3.141592653589793;

// The rows of v before F X is taken out: the taps, and then the plain rows [t r; e].
struct tap_rows {
    std::size_t length, taps, size; // L, K L, and all of them
    const sample* const* work;      // [r; t r; e]

    const sample* operator[](std::size_t row) const
    {
        return row < taps ? work[row / length] + row % length : work[taps / length + row - taps];
    }
};

void make_rows(const tap_window& window, const sample* const* in, sample* const* work)
{
    const std::size_t channels = window.channels, sources = window.sources, count = window.count;
    scratch<weight, max_antennas * max_antennas> matrix;
    for (std::size_t k = 0; k < sources; ++k)
        for (std::size_t n = 0; n < channels; ++n)
            matrix.at[k * channels + n] = std::conj(window.basis[n * sources + k]);
    multiply({matrix.at, 1, sources, channels, 1}, in, work, 0, count + 2 * window.reach);

    const float centre = static_cast<float>(count - 1) / 2, slope = 1 / centre;
    for (std::size_t k = 0; k < sources; ++k) {
        const sample* plain = work[k] + window.reach;
        sample* ramped = work[sources + k];
        for (int t = 0; t < static_cast<int>(count); ++t)
            ramped[t] = plain[t] * ((static_cast<float>(t) - centre) * slope);
    }

    const sample* centred[max_antennas] = {};
    for (std::size_t a = 0; a < channels; ++a) {
        centred[a] = in[a] + window.reach;
        for (std::size_t b = 0; b < channels; ++b) {
            weight& entry = matrix.at[a * channels + b] = a == b;
            for (std::size_t k = 0; k < sources; ++k)
                entry -= window.basis[a * sources + k] * std::conj(window.basis[b * sources + k]);
        }
    }
    multiply({matrix.at, 1, channels, channels, 1}, centred, work + 2 * sources, 0, count);
}

// The lower triangle of the sum of v v^H. Two taps that both move on by one sample gain a product
// at the window's end and lose one at its start, so only the first taps need whole sums.
void sum_products(const tap_rows& rows, std::size_t count, weight* sums)
{
    const std::size_t length = rows.length, size = rows.size, sources = rows.taps / length;
    const std::size_t plain = size - rows.taps, width = sources + plain;
    const sample* partners[2 * max_subtracted + max_antennas] = {};
    for (std::size_t i = 0; i < width; ++i)
        partners[i] = rows.work[i];

    constexpr std::size_t batch = 16;
    scratch<weight, batch * (2 * max_subtracted + max_antennas)> found;
    for (std::size_t first = 0; first < size; first += batch) {
        const std::size_t height = std::min(batch, size - first);
        const sample* some[batch] = {};
        for (std::size_t i = 0; i < height; ++i)
            some[i] = rows[first + i];
        products(some, height, partners, width, count, found.at, width);
        for (std::size_t i = 0; i < height; ++i) {
            for (std::size_t p = 0; p < width; ++p) {
                const std::size_t column = p < sources ? p * length : rows.taps + p - sources;
                sums[(first + i) * size + column] = found.at[i * width + p];
                sums[column * size + first + i] = std::conj(found.at[i * width + p]);
            }
        }
    }
    for (std::size_t row = 0; row < rows.taps; ++row) {
        if (row % length == 0)
            continue;
        const sample* a = rows[row - 1];
        for (std::size_t k = 0; k * length <= row; ++k) {
            const sample* b = rows.work[k];
            for (std::size_t l = 0, at = row * size + k * length + 1;
                 l + 1 < length && k * length + l < row; ++l, ++at)
                sums[at] = sums[at - size - 1] +
                           weight(a[count]) * weight(std::conj(b[count + l])) -
                           weight(a[0]) * weight(std::conj(b[l]));
        }
    }
}

void leave_out(const tap_rows& rows, std::size_t t, weight* sums)
{
    scratch<weight, max_subtracted*(max_taps + 1) + max_antennas> values;
    for (std::size_t row = 0; row < rows.size; ++row) {
        values.at[row] = rows[row][t];
        for (std::size_t column = 0; column <= row; ++column)
            sums[row * rows.size + column] -= values.at[row] * std::conj(values.at[column]);
    }
}

// `room` holds two floats for each sample.
void leave_out_clicks(const tap_window& window, const tap_rows& rows, float* room, weight* sums)
{
    const std::size_t count = window.count;
    float *const powers = room, *const ranked = room + count;
    std::fill_n(powers, count, 0.0f);
    for (std::size_t n = 0; n < window.channels; ++n) {
        const auto* rails = reinterpret_cast<const float*>(window.left[n]);
        for (std::size_t t = 0; t < count; ++t)
            powers[t] += rails[2 * t] * rails[2 * t] + rails[2 * t + 1] * rails[2 * t + 1];
    }
    if (!std::isfinite(std::accumulate(powers, powers + count, 0.0)))
        return;
    const std::size_t most = std::max<std::size_t>(
        1, static_cast<std::size_t>(most_clicks * static_cast<double>(count)));
    const std::size_t usual = count - most;
    std::copy_n(powers, count, ranked);
    std::nth_element(ranked, ranked + usual - 1, ranked + count);
    const double mean = std::accumulate(ranked, ranked + usual, 0.0) / static_cast<double>(usual);
    const double limit = std::max<double>(click * mean, ranked[usual - 1]);
    for (std::size_t t = 0; t < count; ++t)
        if (powers[t] > limit)
            leave_out(rows, t, sums);
}

// Turns the moments of e into those of e - F X: first their rows, then their columns.
void subtract_filtered(const tap_window& window, const tap_rows& rows, weight* moments)
{
    const std::size_t size = rows.size, first = size - window.channels;
    for (std::size_t n = 0; n < window.channels; ++n) {
        weight* own = moments + (first + n) * size;
        for (std::size_t tap = 0; tap < rows.taps; ++tap) {
            const weight gain = window.filters[n * rows.taps + tap];
            for (std::size_t column = 0; column < size; ++column)
                own[column] -= gain * moments[tap * size + column];
        }
        for (std::size_t m = 0; m <= n; ++m)
            for (std::size_t tap = 0; tap < rows.taps; ++tap)
                own[first + m] -= own[tap] * std::conj(window.filters[m * rows.taps + tap]);
    }
    complete_hermitian(moments, size, 1);
}

// Tapers the rows of e in place. They have room for 2 reach zeros at their ends.
void autocorrelate(const tap_window& window, sample* const* e, weight* result)
{
    const std::size_t count = window.count, length = 2 * window.reach + 1;
    auto energy = static_cast<double>(count);
    for (std::size_t t = 0; t < count / 2; ++t) {
        const double angle = pi * (static_cast<double>(t) + 0.5) / static_cast<double>(count);
        const auto taper = static_cast<float>(taper_flatness * std::sin(angle));
        if (taper >= 1)
            break;
        energy -= 2 * (1 - double{taper} * taper);
        for (std::size_t n = 0; n < window.channels; ++n) {
            e[n][t] *= taper;
            e[n][count - 1 - t] *= taper;
        }
    }
    weight lags[max_taps] = {}, found[max_taps];
    const sample* advanced[max_taps] = {};
    for (std::size_t n = 0; n < window.channels; ++n) {
        std::fill_n(e[n] + count, length - 1, sample{});
        for (std::size_t l = 0; l < length; ++l)
            advanced[l] = e[n] + l;
        products(advanced, length, e + n, 1, count, found, 1);
        for (std::size_t l = 0; l < length; ++l)
            lags[l] += found[l];
    }
    for (std::size_t row = 0; row < length; ++row)
        for (std::size_t column = 0; column <= row; ++column)
            result[row * length + column] = lags[row - column];
    complete_hermitian(result, length, 1 / energy);
}

} // namespace

void tap_moments(const tap_window& window, const sample* const* in, sample* const* work,
                 weight* moments, weight* outside)
{
    const std::size_t length = 2 * window.reach + 1, taps = window.sources * length;
    const tap_rows rows{length, taps, taps + window.sources + window.channels, work};
    make_rows(window, in, work);
    sum_products(rows, window.count, moments);
    if (window.left)
        leave_out_clicks(window, rows,
                         reinterpret_cast<float*>(work[2 * window.sources + window.channels]),
                         moments);
    complete_hermitian(moments, rows.size, 1 / static_cast<double>(window.count));
    subtract_filtered(window, rows, moments);
    autocorrelate(window, work + 2 * window.sources, outside);
}

void explain_away(weight* moments, std::size_t size, const std::size_t* fixed, std::size_t count,
                  weight* shares)
{
    scratch<weight, 4 * max_subtracted * max_subtracted> known;
    scratch<weight, 2 * max_subtracted> part;
    for (std::size_t a = 0; a < count; ++a) {
        for (std::size_t b = 0; b < count; ++b)
            known.at[a * count + b] = moments[fixed[a] * size + fixed[b]];
        known.at[a * count + a] *= 1 + ridge;
    }
    cholesky(known.at, count);
    for (std::size_t column = 0; column < size; ++column) {
        for (std::size_t a = 0; a < count; ++a)
            part.at[a] = moments[fixed[a] * size + column];
        cholesky_solve(known.at, count, part.at);
        for (std::size_t a = 0; a < count; ++a)
            shares[a * size + column] = part.at[a];
    }
    for (weight* row = moments; row < moments + size * size; row += size) {
        for (std::size_t a = 0; a < count; ++a)
            part.at[a] = row[fixed[a]];
        for (std::size_t a = 0; a < count; ++a)
            for (std::size_t column = 0; column < size; ++column)
                row[column] -= part.at[a] * shares[a * size + column];
    }
}

} // namespace gr::nearfar
