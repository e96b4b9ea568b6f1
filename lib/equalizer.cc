// SPDX-License-Identifier: GPL-3.0-or-later
#include "link_fit.h"
#include <gnuradio/nearfar/multiply.h>
#include <gnuradio/nearfar/symbols.h>

namespace gr::nearfar
{
namespace
{

// Zero weight would not stop a dead input's NaN, so read something finite in its place.
void replace_unused(const weight* whitener, std::size_t inputs, const sample** from)
{
    const sample* stand_in = nullptr;
    bool used[max_antennas] = {};
    for (std::size_t i = 0; i < inputs; ++i) {
        for (std::size_t row = 0; row < inputs && !used[i]; ++row)
            used[i] = whitener[row * inputs + i] != weight{};
        stand_in = used[i] ? from[i] : stand_in;
    }
    for (std::size_t i = 0; i < inputs; ++i)
        if (stand_in && !used[i])
            from[i] = stand_in;
}

// Fits the link again, with the MMSE filter's decisions on the first data as further pilots.
void refit_to_decisions(const pilot_frame& frame, const sample* const* in, std::size_t inputs,
                        weight* whitener, weight* channel)
{
    scratch<weight, max_antennas * max_streams> filter, combined;
    double error_power[max_streams];
    linear_filter(channel, inputs, frame.streams, true, filter.at, error_power);
    matrix_product(filter.at, whitener, frame.streams, inputs, inputs, combined.at);

    const std::size_t count = std::min(frame.length, refit_symbols);
    scratch<sample, max_streams * refit_symbols> symbols;
    sample* known[max_streams] = {};
    for (std::size_t m = 0; m < frame.streams; ++m)
        known[m] = symbols.at + m * refit_symbols;
    const sample* from[max_antennas] = {};
    std::copy_n(in, inputs, from);
    replace_unused(whitener, inputs, from);
    multiply({combined.at, 1, frame.streams, inputs, 1}, from, known, 0, count);
    for (std::size_t m = 0; m < frame.streams; ++m) {
        for (std::size_t t = 0; t < count; ++t)
            if (!std::isfinite(known[m][t].real()))
                return; // one bad sample would make its input look dead for the whole frame
        std::uint8_t levels[2 * refit_symbols];
        decide_levels(*frame.points, known[m], levels, count);
        modulate(*frame.points, levels, known[m], count);
        std::copy_n(frame.pilots[m], frame.pilot_count, known[m]);
    }
    fit_link({known, frame.streams, count, count, nullptr}, in, inputs, whitener, channel);
}

} // namespace

void learn_link(const pilot_frame& frame, const sample* const* in, std::size_t inputs,
                weight* whitener, weight* channel)
{
    fit_link(frame, in, inputs, whitener, channel);
    if (frame.points && frame.pilot_count < enough_pilots && frame.length > frame.pilot_count &&
        frame.streams <= inputs)
        for (int pass = 0; pass < refit_passes; ++pass)
            refit_to_decisions(frame, in, inputs, whitener, channel);
    avoid_late_bursts(frame, in, inputs, whitener, channel);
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
        const std::size_t length = std::min(frame.length, count - start);
        learn_link({frame.pilots, frame.streams, frame.pilot_count, length, frame.points}, from,
                   inputs, whitener.at, channel.at);
        linear_filter(channel.at, inputs, frame.streams, mmse, filter.at, error_power);
        matrix_product(filter.at, whitener.at, frame.streams, inputs, inputs, combined.at);

        replace_unused(whitener.at, inputs, from);

        const std::size_t data = length - frame.pilot_count;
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
