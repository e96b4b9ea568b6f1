// SPDX-License-Identifier: GPL-3.0-or-later
#include <algorithm>
#include <cstring>
#include <gnuradio/nearfar/interleaving.h>

namespace gr::nearfar
{
namespace
{

constexpr std::size_t tile_samples = 2048; // of all channels together; fits the L1 cache

using two_samples = std::uint64_t __attribute__((vector_size(2 * sizeof(sample))));

inline void transpose_square(const sample* upper, const sample* lower, sample* left, sample* right)
{
    two_samples a, b;
    std::memcpy(&a, upper, sizeof a);
    std::memcpy(&b, lower, sizeof b);
    const two_samples firsts = {a[0], b[0]}, seconds = {a[1], b[1]};
    std::memcpy(static_cast<void*>(left), &firsts, sizeof a);
    std::memcpy(static_cast<void*>(right), &seconds, sizeof a);
}

// Visits each (channel, time) once: in squares of two by two, and singly at the odd edges.
template <typename Square, typename Single>
void cover(std::size_t channels, std::size_t count, Square square, Single single)
{
    const std::size_t step = tile_samples / channels / 2 * 2, even = count / 2 * 2;
    for (std::size_t first = 0; first < even; first += step) {
        const std::size_t end = std::min(first + step, even);
        for (std::size_t channel = 0; channel + 1 < channels; channel += 2)
            square(channel, first, end);
        for (std::size_t time = first; channels % 2 && time < end; ++time)
            single(channels - 1, time);
    }
    for (std::size_t channel = 0; even < count && channel < channels; ++channel)
        single(channel, even);
}

} // namespace

void deinterleave(const sample* in, std::size_t channels, std::size_t count, sample* const* out)
{
    const auto squares = [=](std::size_t channel, std::size_t first, std::size_t end) {
        sample *left = out[channel], *right = out[channel + 1];
        const sample* from = in + first * channels + channel;
#pragma GCC unroll 4
        for (std::size_t time = first; time < end; time += 2, from += 2 * channels)
            transpose_square(from, from + channels, left + time, right + time);
    };
    cover(channels, count, squares, [=](std::size_t channel, std::size_t time) {
        out[channel][time] = in[time * channels + channel];
    });
}

void interleave(const sample* const* in, std::size_t channels, std::size_t count, sample* out)
{
    const auto squares = [=](std::size_t channel, std::size_t first, std::size_t end) {
        const sample *upper = in[channel], *lower = in[channel + 1];
        sample* to = out + first * channels + channel;
#pragma GCC unroll 4
        for (std::size_t time = first; time < end; time += 2, to += 2 * channels)
            transpose_square(upper + time, lower + time, to, to + channels);
    };
    cover(channels, count, squares, [=](std::size_t channel, std::size_t time) {
        out[time * channels + channel] = in[channel][time];
    });
}

} // namespace gr::nearfar
