// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <deque>
#include <gnuradio/nearfar/types.h>
#include <optional>
#include <vector>

// Finds frames in unfiltered samples x, with one timing and one carrier for all channels. The
// matched filter runs only at the instants that are needed, and interpolates as it does so:
//
//     y(n + k / K) = sum over j of pulses[k][j] x[n - lead + j]
//
// Every statistic is of W y, where W whitens y across the channels. With P the pilots, streams x
// count, and P_f the same on a carrier f:
//
//     search    sum over the preamble's segments of |W Y Q|^2 / |W Y|^2, twice a symbol,
//               where Q is an orthonormal basis of a segment's pilots
//     carrier   the f that maximises |W Y P_f^H|^2
//     timing    the start that maximises the same, by two parabolas
//     DC        d in  Y = H P_f + d 1^T + noise,  by least squares
//
// Unlike the other kernels, this one keeps the samples that it still needs, so it allocates.
namespace gr::nearfar
{

constexpr std::size_t max_packet_channels = 32;
constexpr std::size_t max_packet_streams = 4;
constexpr std::size_t max_packet_pilots = 128;
// The numbers of taps, pilots and symbols are multiples of the first, and the guard of the second.
constexpr std::size_t packet_multiple = 8, guard_multiple = 16;

// Times are in symbols, and carriers in cycles per symbol.
struct packet_plan {
    std::size_t channels, streams;
    std::size_t period; // samples per symbol
    std::size_t preamble, guard, pulse_symbols;
    std::size_t pilot_count;
    std::vector<std::size_t> air_times; // of a frame's symbols, pilots first
    std::vector<sample> pilots;         // P
    std::size_t segment;                // the length of one
    std::vector<sample> bases;          // conj(Q): segments x streams x segment
    std::size_t taps, lead;
    std::vector<float> pulses; // K x taps, all with the same gain at DC
    double widest_carrier;
    // The shares of the energy that noise does not reach, for W of rank 1, 2, ... channels.
    std::vector<double> preamble_chance, pilot_chance, dc_chance;
};

class synchronizer
{
public:
    explicit synchronizer(packet_plan);

    // Samples are missing before the one that will be fed `ahead` samples from now.
    void expect_gap(std::size_t ahead);
    // A value that is absurd or not finite counts as zero.
    void feed(const sample* const* in, std::size_t count);
    // Writes the next whole frame, with the pilots first. False means that it needs more samples.
    bool next_frame(sample* const* out);

    const packet_plan plan;
    double carrier_offset = 0; // of the latest frame

private:
    // Equally long rows, as the other kernels take them.
    struct rows {
        rows(std::size_t count, std::size_t length);
        rows(const rows&) = delete;
        std::vector<sample> values;
        std::vector<sample*> at;
    };
    struct peak {
        std::size_t step; // on the grid of carriers
        double carrier, power;
    };

    void filter(double start, const std::size_t* offsets, std::size_t count, sample* const* out,
                std::size_t first = 0) const;
    std::size_t whiten(const sample* const* in, std::size_t count);
    std::optional<double> find_preamble();
    peak find_carrier(std::size_t rank, std::optional<std::size_t> near = {});
    void tune(double carrier);
    std::size_t join_moments(const sample* const* pilots_heard);
    double pilot_fit(double start, const sample* dc);
    void fit_dc(const sample* const* pilots_heard, sample* dc);
    bool recover(double start, sample* const* out);

    const std::size_t margin; // samples around a frame that its timing and the filter may reach
    std::vector<std::vector<sample>> buffer;
    // These places count from the start of the zeros that precede the stream.
    std::size_t origin = 0, end;  // of the buffer
    std::size_t next;             // the first start that has not been ruled out
    std::optional<double> found;  // from there to a preamble whose frame is still arriving
    std::deque<std::size_t> gaps; // in order
    std::size_t lags;             // symbols that the next search covers
    bool is_at_start = true;

    std::vector<float> paired_pulses;                   // each tap twice, for the two rails
    std::vector<std::size_t> air_offsets, even_offsets; // in samples
    rows heard, centred, white, tuned, coarse_carriers, fine_carriers;
    std::vector<sample> turns; // the tuned carrier at each time
    std::vector<sample> derotation, products;
    std::vector<float> matched, power;
    std::vector<double> shares;
    std::vector<weight> moments, whitener;
};

} // namespace gr::nearfar
