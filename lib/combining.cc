// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include <gnuradio/nearfar/combining.h>
#include <gnuradio/nearfar/covariance.h>
#include <gnuradio/nearfar/multiply.h>

namespace gr::nearfar
{
namespace
{

// The most that earlier windows weigh beside the newest, so that a fade is followed.
constexpr double memory = 3;
constexpr double least_row = 1e-12; // squared, over the largest: less is no dimension of P W
constexpr double converged = 1e-9;  // the share of a matrix outside its principal eigenvector
constexpr std::size_t most_squarings = 40;

using square = scratch<weight, max_antennas * max_antennas>;

double trace(const weight* matrix, std::size_t size)
{
    double sum = 0;
    for (std::size_t n = 0; n < size; ++n)
        sum += matrix[n * size + n].real();
    return sum;
}

// a^H b
weight inner(const weight* a, const weight* b, std::size_t size)
{
    weight sum{};
    for (std::size_t i = 0; i < size; ++i)
        sum += std::conj(a[i]) * b[i];
    return sum;
}

// result = a b^H, for a of rows x size and b of columns x size.
void times_adjoint(const weight* a, std::size_t rows, const weight* b, std::size_t columns,
                   std::size_t size, weight* result)
{
    for (std::size_t r = 0; r < rows; ++r)
        for (std::size_t c = 0; c < columns; ++c)
            result[r * columns + c] = inner(b + c * size, a + r * size, size);
}

// result = matrix hermitian matrix^H, for a matrix of rows x size. It may overwrite `hermitian`.
void carry(const weight* matrix, std::size_t rows, std::size_t size, const weight* hermitian,
           weight* result)
{
    square half;
    times_adjoint(matrix, rows, hermitian, size, size, half.at);
    times_adjoint(half.at, rows, matrix, rows, size, result);
}

// P W = L Q, where Q has orthonormal rows. Then (P W)^+ = Q^H (L^H L)^-1 L^H.
class unmixer
{
public:
    unmixer(const combiner& state, const weight* basis, std::size_t sources, const bool* is_live)
        : channels(state.channels), antennas(state.antennas), sources(sources), basis(basis),
          is_live(is_live)
    {
    }

    void invert(const weight* mixing)
    {
        if (mixing == inverted)
            return;
        inverted = mixing;
        square passed, adjoint, gram; // P W, L^H and L^H L
        pass(mixing, passed.at);
        find_rows(passed.at);
        times_adjoint(rows.at, rank, passed.at, channels, antennas, adjoint.at);
        times_adjoint(adjoint.at, rank, adjoint.at, rank, channels, gram.at);
        cholesky(gram.at, rank);
        for (std::size_t n = 0; n < channels; ++n) {
            scratch<weight, max_antennas> column;
            for (std::size_t i = 0; i < rank; ++i)
                column.at[i] = adjoint.at[i * channels + n];
            cholesky_solve(gram.at, rank, column.at);
            for (std::size_t m = 0; m < antennas; ++m) {
                weight& entry = inverse.at[m * channels + n] = 0;
                for (std::size_t i = 0; i < rank; ++i)
                    entry += std::conj(rows.at[i * antennas + m]) * column.at[i];
            }
        }
    }

    // (P W)^+ P W = Q^H Q
    void projection(weight* result) const
    {
        std::fill_n(result, antennas * antennas, weight{});
        for (const weight* q = rows.at; q < rows.at + rank * antennas; q += antennas)
            for (std::size_t a = 0; a < antennas; ++a)
                for (std::size_t b = 0; b < antennas; ++b)
                    result[a * antennas + b] += std::conj(q[a]) * q[b];
    }

    square inverse; // M x N

private:
    void pass(const weight* mixing, weight* passed) const
    {
        for (std::size_t m = 0; m < antennas; ++m) {
            for (std::size_t n = 0; n < channels; ++n)
                passed[n * antennas + m] = is_live[n] ? mixing[n * antennas + m] : 0;
            for (std::size_t k = 0; k < sources; ++k) {
                weight along{};
                for (std::size_t n = 0; n < channels; ++n)
                    along += std::conj(basis[n * sources + k]) * passed[n * antennas + m];
                for (std::size_t n = 0; n < channels; ++n)
                    passed[n * antennas + m] -= along * basis[n * sources + k];
            }
        }
    }

    // Gram-Schmidt, the longest row first.
    void find_rows(const weight* passed)
    {
        std::copy_n(passed, channels * antennas, rows.at);
        weight* const end = rows.at + channels * antennas;
        double least = 0;
        for (rank = 0; rank + sources < channels; ++rank) {
            weight *const unit = rows.at + rank * antennas, *longest = unit;
            double norm = 0;
            for (weight* row = unit; row < end; row += antennas) {
                if (const double own = inner(row, row, antennas).real(); own > norm) {
                    norm = own;
                    longest = row;
                }
            }
            least = std::max(least, least_row * norm);
            if (norm <= least)
                break;
            for (std::size_t m = 0; m < antennas; ++m) {
                std::swap(unit[m], longest[m]);
                unit[m] /= std::sqrt(norm);
            }
            for (weight* row = unit + antennas; row < end; row += antennas) {
                const weight along = inner(unit, row, antennas);
                for (std::size_t m = 0; m < antennas; ++m)
                    row[m] -= along * unit[m];
            }
        }
    }

    const std::size_t channels, antennas, sources;
    const weight *basis, *inverted = nullptr;
    const bool* is_live;
    std::size_t rank = 0;
    square rows; // Q
};

// Squaring a matrix again and again leaves v v^H, whose longest column is the best copy of v.
void principal_vector(const weight* matrix, std::size_t size, weight* vector)
{
    square power, squared;
    std::copy_n(matrix, size * size, squared.at);
    for (std::size_t round = 0; round < most_squarings; ++round) {
        const double scale = 1 / trace(squared.at, size);
        for (std::size_t i = 0; i < size * size; ++i)
            power.at[i] = squared.at[i] * scale;
        times_adjoint(power.at, size, power.at, size, size, squared.at);
        if (trace(squared.at, size) > 1 - converged)
            break;
    }
    std::size_t best = 0;
    for (std::size_t m = 1; m < size; ++m)
        if (squared.at[m * size + m].real() > squared.at[best * size + best].real())
            best = m;
    const weight* row = squared.at + best * size;
    const double norm = std::sqrt(inner(row, row, size).real());
    for (std::size_t m = 0; m < size; ++m)
        vector[m] = std::conj(row[m]) / norm;
}

// The projection takes a source that is now cancelled out of the earlier windows too.
void turn(combiner& state, const weight* newest, const unmixer& unmix)
{
    const std::size_t size = state.antennas;
    const double old = trace(state.covariance, size), power = trace(newest, size);
    if (!(power > 0 && std::isfinite(power)))
        return;
    const double kept = old > 0 ? std::min(memory / (1 + memory), memory * power / old) : 0;
    square projection;
    unmix.projection(projection.at);
    carry(projection.at, size, size, state.covariance, state.covariance);
    for (std::size_t i = 0; i < size * size; ++i)
        state.covariance[i] = kept * state.covariance[i] + newest[i];

    scratch<weight, max_antennas> vector;
    principal_vector(state.covariance, size, vector.at);
    const weight phase = std::polar(1.0, std::arg(inner(vector.at, state.weights, size)));
    for (std::size_t m = 0; m < size; ++m)
        state.weights[m] = vector.at[m] * phase;
}

} // namespace

void combine_window(combiner& state, const weight* basis, std::size_t sources,
                    const mixed_piece* pieces, std::size_t piece_count, const sample* const* in,
                    sample* out)
{
    const std::size_t channels = state.channels, antennas = state.antennas;
    const mixed_piece* const end = pieces + piece_count;
    const std::size_t first = pieces->first, count = end[-1].first + end[-1].count - first;
    const auto is_set = [](auto value) { return value != decltype(value){}; };
    bool is_live[max_antennas] = {};
    for (std::size_t n = 0; n < channels; ++n)
        is_live[n] = std::any_of(in[n] + first, in[n] + first + count, is_set) ||
                     std::any_of(basis + n * sources, basis + (n + 1) * sources, is_set);
    unmixer unmix(state, basis, sources, is_live);

    square newest, own;
    std::fill_n(newest.at, antennas * antennas, weight{});
    for (const mixed_piece* piece = pieces; piece < end; ++piece) {
        const sample* from[max_antennas] = {};
        for (std::size_t n = 0; n < channels; ++n)
            from[n] = in[n] + piece->first;
        covariance(from, channels, piece->count, own.at);
        unmix.invert(piece->mixing);
        carry(unmix.inverse.at, antennas, channels, own.at, own.at);
        const double share = static_cast<double>(piece->count) / static_cast<double>(count);
        for (std::size_t i = 0; i < antennas * antennas; ++i)
            newest.at[i] += share * own.at[i];
    }
    turn(state, newest.at, unmix);

    for (const mixed_piece* piece = pieces; piece < end; ++piece) {
        unmix.invert(piece->mixing);
        weight row[max_antennas] = {};
        for (std::size_t m = 0; m < antennas; ++m)
            for (std::size_t n = 0; n < channels; ++n)
                row[n] += std::conj(state.weights[m]) * unmix.inverse.at[m * channels + n];
        multiply({row, 1, 1, channels, 1}, in, &out, piece->first, piece->count);
    }
}

} // namespace gr::nearfar
