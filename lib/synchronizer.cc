// SPDX-License-Identifier: GPL-3.0-or-later
#include "cholesky.h"
#include "simd/kernels.h"
#include <gnuradio/nearfar/covariance.h>
#include <gnuradio/nearfar/multiply.h>
#include <gnuradio/nearfar/synchronizer.h>
#include <numeric>
#include <utility>

namespace gr::nearfar
{
namespace
{

constexpr double two_pi = 6.283185307179586;
constexpr float absurd = 1e30f;
constexpr double negligible = 1e-11; // of a channel's power: what is left of it is rounding
// Guards that a search covers when a frame is due, and when none is.
constexpr std::size_t short_stride = 2, long_stride = 8;
constexpr std::size_t looks = 2;        // per symbol, which loses under 1 dB
constexpr std::size_t peak_symbols = 2; // from a correlation's first rise to past its peak
constexpr double quiet_share = 0.05;    // of the mean energy: silence must not pass for a match
constexpr double timing_steps[] = {0.25, 0.08}; // symbols
// Carriers are tried at every third step, which is twice per main lobe, then at each near the best.
constexpr std::size_t coarse_count = 96, coarse_step = 3, fine_count = 32;
constexpr std::size_t carrier_count = coarse_count * coarse_step;
constexpr std::size_t buffered_frames = 3; // of room, so that the samples are seldom moved

float* rails(sample* samples)
{
    return reinterpret_cast<float*>(samples);
}

const float* rails(const sample* samples)
{
    return reinterpret_cast<const float*>(samples);
}

// Where the parabola through three values peaks, in steps from the centre.
double vertex(double left, double centre, double right)
{
    const double curvature = left - 2 * centre + right;
    return curvature < 0 ? std::clamp((left - right) / (2 * curvature), -1.0, 1.0) : 0.0;
}

sample mean(const sample* samples, std::size_t count)
{
    weight sum{};
    for (std::size_t t = 0; t < count; ++t)
        sum += samples[t];
    return sample(sum / static_cast<double>(count));
}

void subtract(const sample* const* in, const sample* offsets, std::size_t channels,
              std::size_t count, sample* const* out)
{
    for (std::size_t c = 0; c < channels; ++c)
        std::transform(in[c], in[c] + count, out[c],
                       [dc = offsets[c]](sample y) { return y - dc; });
}

void add_power(const sample* samples, std::size_t count, float* power)
{
    const float* pairs = rails(samples);
    for (std::size_t t = 0; t < count; ++t)
        power[t] += pairs[2 * t] * pairs[2 * t] + pairs[2 * t + 1] * pairs[2 * t + 1];
}

// W, rank x size, with W R W^H = I, by Gram-Schmidt. R's rows are `stride` apart. A channel that is
// dead, or that the earlier ones explain, gives no row. Returns the rank.
std::size_t find_whitener(const weight* moments, std::size_t stride, std::size_t size,
                          weight* whitener)
{
    std::size_t rank = 0;
    for (std::size_t c = 0; c < size; ++c) {
        weight* row = whitener + rank * size;
        std::fill_n(row, size, weight{});
        row[c] = 1;
        const double power = moments[c * stride + c].real();
        double own = power;
        for (const weight* earlier = whitener; earlier != row; earlier += size) {
            weight shared{};
            for (std::size_t k = 0; k < c; ++k)
                shared += moments[c * stride + k] * std::conj(earlier[k]);
            for (std::size_t k = 0; k < c; ++k)
                row[k] -= shared * earlier[k];
            own -= std::norm(shared);
        }
        if (!(own > negligible * (std::abs(power) + 1e-60)))
            continue;
        const double scale = 1 / std::sqrt(own);
        for (std::size_t k = 0; k <= c; ++k)
            row[k] *= scale;
        ++rank;
    }
    return rank;
}

// |W v|^2, for a v whose entries are `stride` apart.
double whitened_power(const weight* whitener, std::size_t rank, std::size_t size, const weight* v,
                      std::size_t stride)
{
    double power = 0;
    for (std::size_t row = 0; row < rank; ++row) {
        weight sum{};
        for (std::size_t c = 0; c < size; ++c)
            sum += whitener[row * size + c] * v[c * stride];
        power += std::norm(sum);
    }
    return power;
}

double carrier_at(const packet_plan& plan, double step)
{
    return plan.widest_carrier * (2 * step / (carrier_count - 1) - 1);
}

std::size_t longest_search(const packet_plan& plan)
{
    return long_stride * plan.guard + plan.preamble;
}

} // namespace

synchronizer::rows::rows(std::size_t count, std::size_t length) : values(count * length), at(count)
{
    for (std::size_t row = 0; row < count; ++row)
        at[row] = values.data() + row * length;
}

synchronizer::synchronizer(packet_plan given)
    : plan(std::move(given)), margin(packet_multiple + 2 * plan.period),
      buffer(plan.channels, std::vector<sample>(plan.lead + margin)), end(plan.lead + margin),
      next(end), lags(short_stride * plan.guard),
      heard(plan.channels, std::max(looks * longest_search(plan), plan.pilot_count)),
      centred(plan.channels, heard.values.size() / plan.channels),
      white(plan.channels, heard.values.size() / plan.channels),
      tuned(plan.streams + 1, plan.pilot_count), coarse_carriers(plan.pilot_count, coarse_count),
      fine_carriers(plan.pilot_count, carrier_count), turns(plan.air_times.size()),
      derotation(turns.size()), products(plan.channels * plan.streams * plan.pilot_count),
      moments((plan.channels + plan.streams + 1) * (plan.channels + plan.streams + 1)),
      whitener(plan.channels * plan.channels)
{
    for (const float tap : plan.pulses)
        paired_pulses.insert(paired_pulses.end(), 2, tap);
    for (const std::size_t time : plan.air_times)
        air_offsets.push_back(time * plan.period);
    for (std::size_t time = 0; time < longest_search(plan); ++time)
        even_offsets.push_back(time * plan.period);
    for (std::size_t t = 0; t < plan.pilot_count; ++t) {
        const double turn = -two_pi * static_cast<double>(plan.air_times[t]);
        for (std::size_t step = 0; step < carrier_count; ++step)
            fine_carriers.at[t][step] =
                std::polar(1.0, turn * carrier_at(plan, static_cast<double>(step)));
        for (std::size_t step = 0; step < coarse_count; ++step)
            coarse_carriers.at[t][step] = fine_carriers.at[t][step * coarse_step + coarse_step / 2];
    }
    std::fill_n(tuned.at[plan.streams], plan.pilot_count, sample{1});
}

void synchronizer::expect_gap(std::size_t ahead)
{
    gaps.insert(std::upper_bound(gaps.begin(), gaps.end(), end + ahead), end + ahead);
}

void synchronizer::feed(const sample* const* in, std::size_t count)
{
    if (end + count - origin > buffer[0].size()) {
        const std::size_t first = next - margin - plan.lead;
        const std::size_t room = buffered_frames * plan.air_times.size() * plan.period;
        for (auto& row : buffer) {
            if (first > origin)
                std::copy(row.data() + (first - origin), row.data() + (end - origin), row.data());
            row.resize(std::max({row.size(), room, end + count - first}));
        }
        origin = first;
    }
    for (std::size_t c = 0; c < plan.channels; ++c)
        std::transform(rails(in[c]), rails(in[c] + count), rails(buffer[c].data() + (end - origin)),
                       [](float rail) { return std::abs(rail) < absurd ? rail : 0.0f; });
    end += count;
}

bool synchronizer::next_frame(sample* const* out)
{
    const std::size_t period = plan.period, span = plan.air_times.size() * period;
    while (next + (lags + plan.preamble) * period + margin <= end) {
        while (!gaps.empty() && gaps.front() <= next)
            gaps.pop_front();
        if (!found)
            found = find_preamble();
        const bool was_at_start = std::exchange(is_at_start, false);
        if (!found) {
            // The step with which strong DC enters the matched filter can hide a preamble behind
            // it, so the stream's start is searched again without it.
            next += (was_at_start ? plan.pulse_symbols : lags - peak_symbols) * period;
            lags = long_stride * plan.guard;
            continue;
        }
        const std::size_t start = next + static_cast<std::size_t>(*found);
        if (start + span + margin > end)
            return false;
        const bool is_frame = recover(*found, out);
        found.reset();
        next = start + (is_frame ? span : period);
        // A frame that a gap cuts short must not hide the next, which may begin at once.
        if (const auto gap = std::upper_bound(gaps.begin(), gaps.end(), start); gap != gaps.end())
            next = std::min(next, *gap);
        lags = short_stride * plan.guard;
        if (is_frame)
            return true;
    }
    return false;
}

// out[channel][first + i] = y(next + start + offsets[i])
void synchronizer::filter(double start, const std::size_t* offsets, std::size_t count,
                          sample* const* out, std::size_t first) const
{
    const std::size_t phases = plan.pulses.size() / plan.taps;
    const auto place = static_cast<std::size_t>(
        std::lround((start + static_cast<double>(margin)) * static_cast<double>(phases)));
    const float* taps = paired_pulses.data() + place % phases * 2 * plan.taps;
    const std::size_t oldest = next - origin - margin - plan.lead + place / phases;
    for (std::size_t c = 0; c < plan.channels; ++c)
        simd::active().filter_at(taps, plan.taps, rails(buffer[c].data() + oldest), offsets,
                                 rails(out[c] + first), count);
}

// white = W in. Returns W's rank.
std::size_t synchronizer::whiten(const sample* const* in, std::size_t count)
{
    const std::size_t channels = plan.channels;
    covariance(in, channels, count, moments.data());
    const std::size_t rank = find_whitener(moments.data(), channels, channels, whitener.data());
    multiply({whitener.data(), 1, rank, channels, count}, in, white.at.data(), 0, count);
    return rank;
}

// In samples from `next`. Each look has its own run of symbol-spaced samples in the rows.
std::optional<double> synchronizer::find_preamble()
{
    const std::size_t run = lags + plan.preamble;
    const double look_step = static_cast<double>(plan.period) / looks;
    for (std::size_t look = 0; look < looks; ++look)
        filter(static_cast<double>(look) * look_step, even_offsets.data(), run, heard.at.data(),
               look * run);
    // The end of a run is clear of the step with which DC enters the matched filter.
    sample dc[max_packet_channels] = {};
    for (std::size_t c = 0; c < plan.channels; ++c)
        for (std::size_t look = 0; look < looks; ++look)
            dc[c] += mean(heard.at[c] + look * run + lags, plan.preamble) / float{looks};
    subtract(heard.at.data(), dc, plan.channels, looks * run, centred.at.data());
    const std::size_t rank = whiten(centred.at.data(), looks * run);
    if (!rank)
        return std::nullopt;

    shares.resize(looks * lags);
    for (std::size_t look = 0; look < looks; ++look) {
        matched.assign(lags, 0);
        power.assign(run, 0);
        for (std::size_t row = 0; row < rank; ++row) {
            const sample* samples = white.at[row] + look * run;
            add_power(samples, run, power.data());
            for (std::size_t first = 0; first < plan.preamble; first += plan.segment)
                simd::active().add_product_power(rails(&plan.bases[first * plan.streams]),
                                                 plan.streams, plan.segment, rails(samples + first),
                                                 1, matched.data(), lags);
        }
        double energy = std::accumulate(power.data(), power.data() + plan.preamble,
                                        quiet_share * static_cast<double>(plan.preamble * rank));
        for (std::size_t lag = 0; lag < lags; ++lag) {
            shares[lag * looks + look] = matched[lag] / energy;
            energy += double{power[lag + plan.preamble]} - power[lag];
        }
    }
    const auto last = shares.end() - (peak_symbols * looks - 1);
    const auto rise = std::find_if(
        shares.begin(), last, [&](double share) { return share > plan.preamble_chance[rank - 1]; });
    if (rise == last)
        return std::nullopt;
    const auto best = std::max_element(rise, rise + peak_symbols * looks);
    return static_cast<double>(best - shares.begin()) * look_step;
}

// From the whitened pilots, anywhere or `near` an earlier peak. The power is |W Y P_f^H|^2.
synchronizer::peak synchronizer::find_carrier(std::size_t rank, std::optional<std::size_t> near)
{
    const std::size_t count = plan.pilot_count, terms = rank * plan.streams;
    for (std::size_t term = 0; term < terms; ++term) {
        const sample* samples = white.at[term / plan.streams];
        const sample* pilots = &plan.pilots[term % plan.streams * count];
        for (std::size_t t = 0; t < count; ++t)
            products[term * count + t] = samples[t] * std::conj(pilots[t]);
    }
    const auto scan = [&](const rows& carriers, std::size_t first, std::size_t steps) {
        power.assign(steps, 0);
        simd::active().add_product_power(rails(products.data()), terms, count,
                                         rails(carriers.at[0] + first),
                                         carriers.values.size() / count, power.data(), steps);
    };
    const auto highest = [&](std::size_t edge) {
        const float* best = std::max_element(&power[edge], power.data() + power.size() - edge);
        return static_cast<std::size_t>(best - power.data());
    };
    if (!near) {
        scan(coarse_carriers, 0, coarse_count);
        near = highest(0) * coarse_step;
    }
    const std::size_t first =
        std::clamp(*near, fine_count / 2, carrier_count - fine_count / 2) - fine_count / 2;
    scan(fine_carriers, first, fine_count);
    const std::size_t best = highest(1);
    const double between = vertex(power[best - 1], power[best], power[best + 1]);
    return {first + best, carrier_at(plan, static_cast<double>(first + best) + between),
            power[best]};
}

// Sets `turns`, and `tuned` to P_f above a row of ones.
void synchronizer::tune(double carrier)
{
    // Only the first few turns follow each from the last, which makes the processor wait.
    constexpr std::size_t chain = 64;
    const weight step = std::polar(1.0, two_pi * carrier);
    weight turn = 1;
    for (std::size_t t = 0; t < std::min(chain, turns.size()); ++t, turn *= step)
        turns[t] = sample(turn);
    weight leap = turn;
    for (std::size_t first = chain; first < turns.size(); first += chain, leap *= turn)
        std::transform(turns.data(), turns.data() + std::min(chain, turns.size() - first),
                       &turns[first], [by = sample(leap)](sample early) { return early * by; });
    for (std::size_t m = 0; m < plan.streams; ++m)
        for (std::size_t t = 0; t < plan.pilot_count; ++t)
            tuned.at[m][t] = plan.pilots[m * plan.pilot_count + t] * turns[plan.air_times[t]];
}

// Sets `moments` to the covariance of [P_f; 1; Y], and returns its size.
std::size_t synchronizer::join_moments(const sample* const* pilots_heard)
{
    const sample* stacked[max_packet_streams + 1 + max_packet_channels] = {};
    std::copy_n(pilots_heard, plan.channels, std::copy(tuned.at.begin(), tuned.at.end(), stacked));
    const std::size_t size = tuned.at.size() + plan.channels;
    covariance(stacked, size, plan.pilot_count, moments.data());
    return size;
}

// In proportion to |W Y P_f^H|^2, for the pilots at `start` less their DC.
double synchronizer::pilot_fit(double start, const sample* dc)
{
    filter(start, air_offsets.data(), plan.pilot_count, centred.at.data());
    subtract(centred.at.data(), dc, plan.channels, plan.pilot_count, centred.at.data());
    const std::size_t size = join_moments(centred.at.data()), known = tuned.at.size();
    const weight* of_heard = &moments[known * size];
    const std::size_t rank = find_whitener(of_heard + known, size, plan.channels, whitener.data());
    double fit = 0;
    for (std::size_t m = 0; m < plan.streams; ++m)
        fit += whitened_power(whitener.data(), rank, plan.channels, of_heard + m, size);
    return fit;
}

// With Q projecting off the rows of P_f and u = 1^T Q, least squares gives d = Y u^H / |u|^2.
// Without DC, u holds only a chance share of the whitened Y Q, and d is then left at zero.
void synchronizer::fit_dc(const sample* const* pilots_heard, sample* dc)
{
    const std::size_t size = join_moments(pilots_heard), ones = plan.streams;
    for (std::size_t m = 0; m < plan.streams; ++m) {
        for (std::size_t row = m + 1; row < size; ++row) {
            const weight gain = moments[row * size + m] / moments[m * size + m].real();
            for (std::size_t column = m + 1; column < size; ++column)
                moments[row * size + column] -= gain * moments[m * size + column];
        }
    }
    const double energy = moments[ones * size + ones].real();
    const weight* along_u = &moments[(ones + 1) * size + ones];
    const std::size_t rank = find_whitener(along_u + 1, size, plan.channels, whitener.data());
    const double share =
        whitened_power(whitener.data(), rank, plan.channels, along_u, size) / energy;
    const bool is_real = rank && share > plan.dc_chance[rank - 1];
    for (std::size_t c = 0; c < plan.channels; ++c)
        dc[c] = is_real ? sample(along_u[c * size] / energy) : sample{};
}

bool synchronizer::recover(double start, sample* const* out)
{
    const std::size_t channels = plan.channels, count = plan.pilot_count;
    sample dc[max_packet_channels] = {};
    filter(start, air_offsets.data(), count, heard.at.data());
    for (std::size_t c = 0; c < channels; ++c)
        dc[c] = mean(heard.at[c], count);
    subtract(heard.at.data(), dc, channels, count, centred.at.data());
    const std::size_t rank = whiten(centred.at.data(), count);
    if (!rank)
        return false;
    const peak rough = find_carrier(rank);
    if (!(rough.power / static_cast<double>(count * count * rank) >= plan.pilot_chance[rank - 1]))
        return false;

    tune(rough.carrier);
    fit_dc(heard.at.data(), dc);
    for (const double symbols : timing_steps) {
        const double step = symbols * static_cast<double>(plan.period);
        start += step * vertex(pilot_fit(start - step, dc), pilot_fit(start, dc),
                               pilot_fit(start + step, dc));
    }

    filter(start, air_offsets.data(), air_offsets.size(), out);
    subtract(out, dc, channels, count, centred.at.data());
    carrier_offset = find_carrier(whiten(centred.at.data(), count), rough.step).carrier;
    tune(carrier_offset);
    fit_dc(out, dc);
    for (std::size_t t = 0; t < turns.size(); ++t)
        derotation[t] = std::conj(turns[plan.air_times[t]]);
    for (std::size_t c = 0; c < channels; ++c)
        std::transform(out[c], out[c] + turns.size(), derotation.data(), out[c],
                       [offset = dc[c]](sample y, sample turn) { return (y - offset) * turn; });
    return true;
}

} // namespace gr::nearfar
