// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include <gnuradio/nearfar/covariance.h>
#include <gnuradio/nearfar/equalizer.h>
#include <gnuradio/nearfar/multiply.h>

namespace gr::nearfar
{
namespace
{

constexpr std::size_t max_joint = max_antennas + max_streams;

// Fills `noise` with the covariance that the pilots leave unexplained, and `response` with H.
// A dead input gets no power, no response and unit noise.
void fit_pilots(const pilot_frame& frame, const sample* const* in, std::size_t inputs,
                weight* response, weight* noise, double* powers)
{
    const std::size_t streams = frame.streams, size = streams + inputs;
    const sample* stacked[max_joint] = {};
    std::copy_n(frame.pilots, streams, stacked);
    std::copy_n(in, inputs, stacked + streams);
    scratch<weight, max_joint * max_joint> joint;
    covariance(stacked, size, frame.pilot_count, joint.at);

    scratch<weight, max_streams * max_streams> gram;
    for (std::size_t m = 0; m < streams; ++m)
        std::copy_n(joint.at + m * size, streams, gram.at + m * streams);
    cholesky(gram.at, streams);

    const auto spare = static_cast<double>(std::max(frame.pilot_count, streams + 1) - streams);
    const double unbias = static_cast<double>(frame.pilot_count) / spare;
    // Too few pilots give a near-singular estimate, so lean towards its diagonal.
    const double crowding = static_cast<double>(inputs) / spare;
    const double loading = crowding > 0.5 ? crowding : 0.0;

    bool live[max_antennas];
    for (std::size_t i = 0; i < inputs; ++i) {
        const weight* moments = joint.at + (streams + i) * size;
        const double power = moments[streams + i].real();
        live[i] = std::isfinite(power) && power > 0;
        powers[i] = live[i] ? power : 0.0;
        weight* gains = response + i * streams;
        for (std::size_t m = 0; m < streams; ++m)
            gains[m] = live[i] ? std::conj(moments[m]) : weight{};
        cholesky_solve(gram.at, streams, gains);
        for (std::size_t m = 0; m < streams; ++m)
            gains[m] = std::conj(gains[m]);

        for (std::size_t k = 0; k <= i; ++k) {
            weight rest = moments[streams + k];
            for (std::size_t m = 0; m < streams; ++m)
                rest -= gains[m] * joint.at[m * size + streams + k];
            noise[i * inputs + k] = live[i] && live[k] ? rest * unbias : weight{};
        }
        weight& own = noise[i * inputs + i];
        own = live[i] ? std::max(own.real(), 0.0) * (1 + loading) + 1e-13 * power : 1.0;
    }
}

void matrix_product(const weight* left, const weight* right, std::size_t rows, std::size_t inner,
                    std::size_t columns, weight* result)
{
    std::fill_n(result, rows * columns, weight{});
    for (std::size_t row = 0; row < rows; ++row)
        for (std::size_t k = 0; k < inner; ++k)
            for (std::size_t column = 0; column < columns; ++column)
                result[row * columns + column] +=
                    left[row * inner + k] * right[k * columns + column];
}

// The Cholesky factor of channel^H channel + loading I.
void factor_gram(const weight* channel, std::size_t inputs, std::size_t streams, double loading,
                 weight* gram)
{
    for (std::size_t a = 0; a < streams; ++a) {
        for (std::size_t b = 0; b <= a; ++b) {
            weight sum = a == b ? loading : 0.0;
            for (std::size_t i = 0; i < inputs; ++i)
                sum += std::conj(channel[i * streams + a]) * channel[i * streams + b];
            gram[a * streams + b] = sum;
        }
    }
    cholesky(gram, streams);
}

// Once the analog null is deep, a combiner output tells nothing, and fitting it only adds noise.
// So a trailing input far louder than the first stays only if it explains more than chance would.
void drop_idle_combiners(const pilot_frame& frame, const double* powers, std::size_t inputs,
                         weight* whitener, weight* channel)
{
    const std::size_t streams = frame.streams;
    for (std::size_t last = inputs - 1; last >= streams && powers[last] > 30 * powers[0]; --last) {
        weight* row = channel + last * streams;
        scratch<weight, max_streams * max_streams> gram;
        scratch<weight, max_streams> solved;
        factor_gram(channel, last, streams, 1.0, gram.at);
        for (std::size_t m = 0; m < streams; ++m)
            solved.at[m] = std::conj(row[m]);
        cholesky_solve(gram.at, streams, solved.at);
        weight gain{};
        for (std::size_t m = 0; m < streams; ++m)
            gain += row[m] * solved.at[m];
        const double by_chance =
            static_cast<double>(streams) / static_cast<double>(frame.pilot_count);
        if (gain.real() > 4 * by_chance)
            return;
        std::fill_n(row, streams, weight{});
        std::fill_n(whitener + last * inputs, inputs, weight{});
    }
}

} // namespace

void learn_link(const pilot_frame& frame, const sample* const* in, std::size_t inputs,
                weight* whitener, weight* channel)
{
    scratch<weight, max_antennas * max_streams> response;
    scratch<weight, max_antennas * max_antennas> noise;
    double powers[max_antennas] = {};
    fit_pilots(frame, in, inputs, response.at, noise.at, powers);
    cholesky(noise.at, inputs);

    std::fill_n(whitener, inputs * inputs, weight{});
    for (std::size_t row = 0; row < inputs; ++row) {
        const double scale = powers[row] > 0 ? 1 / noise.at[row * inputs + row].real() : 0.0;
        whitener[row * inputs + row] = scale;
        for (std::size_t k = 0; k < row; ++k)
            for (std::size_t column = 0; column <= k; ++column)
                whitener[row * inputs + column] -=
                    scale * noise.at[row * inputs + k] * whitener[k * inputs + column];
    }
    matrix_product(whitener, response.at, inputs, inputs, frame.streams, channel);
    drop_idle_combiners(frame, powers, inputs, whitener, channel);
}

void linear_filter(const weight* channel, std::size_t inputs, std::size_t streams, bool mmse,
                   weight* filter, double* error_power)
{
    scratch<weight, max_streams * max_streams> gram;
    factor_gram(channel, inputs, streams, mmse ? 1.0 : 1e-12, gram.at);

    for (std::size_t m = 0; m < streams; ++m) {
        scratch<weight, max_streams> inverse;
        std::fill_n(inverse.at, streams, weight{});
        inverse.at[m] = 1;
        cholesky_solve(gram.at, streams, inverse.at);
        const double mean_square_error = inverse.at[m].real();
        const double gain = mmse ? std::max(1 - mean_square_error, 1e-12) : 1.0;
        error_power[m] = mean_square_error / gain;
        for (std::size_t i = 0; i < inputs; ++i) {
            weight sum{};
            for (std::size_t k = 0; k < streams; ++k)
                sum += inverse.at[k] * channel[i * streams + k];
            filter[m * inputs + i] = std::conj(sum) / gain;
        }
    }
}

std::size_t equalize_frames(const pilot_frame& frame, bool mmse, const sample* const* in,
                            std::size_t inputs, std::size_t count, sample* const* out)
{
    scratch<weight, max_antennas * max_antennas> whitener;
    scratch<weight, max_antennas * max_streams> channel, filter, combined;
    double error_power[max_streams];
    const sample* from[max_antennas] = {};
    sample* to[max_streams] = {};

    std::size_t written = 0;
    for (std::size_t start = 0; start + frame.pilot_count < count; start += frame.length) {
        for (std::size_t i = 0; i < inputs; ++i)
            from[i] = in[i] + start;
        learn_link(frame, from, inputs, whitener.at, channel.at);
        linear_filter(channel.at, inputs, frame.streams, mmse, filter.at, error_power);
        matrix_product(filter.at, whitener.at, frame.streams, inputs, inputs, combined.at);

        // Zero weight would not stop a dead input's NaN, so read something finite in its place.
        const sample* stand_in = nullptr;
        for (std::size_t i = 0; i < inputs; ++i)
            if (whitener.at[i * inputs + i] != weight{})
                stand_in = from[i];
        for (std::size_t i = 0; i < inputs; ++i)
            if (stand_in && whitener.at[i * inputs + i] == weight{})
                from[i] = stand_in;

        const std::size_t data = std::min(frame.length, count - start) - frame.pilot_count;
        for (std::size_t i = 0; i < inputs; ++i)
            from[i] += frame.pilot_count;
        for (std::size_t m = 0; m < frame.streams; ++m)
            to[m] = out[m] + written;
        multiply({combined.at, 1, frame.streams, inputs, 1}, from, to, 0, data);
        written += data;
    }
    return written;
}

} // namespace gr::nearfar
