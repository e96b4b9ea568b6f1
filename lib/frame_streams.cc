// SPDX-License-Identifier: GPL-3.0-or-later
#include <algorithm>
#include <array>
#include <gnuradio/nearfar/frame_streams.h>

// The constants are those of O'Neill's seed_seq_fe and PCG XSL RR 128/64, which NumPy promises to
// keep. Stored recordings are scored against these streams, so they must never change.
namespace gr::nearfar
{
namespace
{

constexpr uint128 multiplier{0x2360ed051fc65da4, 0x4385df649fccf645};
constexpr std::size_t pool_size = 4;

uint128 operator+(uint128 a, uint128 b)
{
    const std::uint64_t low = a.low + b.low;
    return {a.high + b.high + (low < a.low), low};
}

// By halves, because 32-bit processors have no __int128.
uint128 operator*(uint128 a, uint128 b)
{
    const std::uint64_t half = 0xffffffff;
    const std::uint64_t a0 = a.low & half, a1 = a.low >> 32, b0 = b.low & half, b1 = b.low >> 32;
    const std::uint64_t middle = a1 * b0 + (a0 * b0 >> 32);
    const std::uint64_t carry = a1 * b1 + (middle >> 32) + ((a0 * b1 + (middle & half)) >> 32);
    return {carry + a.high * b.low + a.low * b.high, a.low * b.low};
}

std::uint64_t next_word(frame_stream& stream)
{
    stream.state = stream.state * multiplier + stream.increment;
    const std::uint64_t folded = stream.state.high ^ stream.state.low;
    const std::uint64_t turn = stream.state.high >> 58;
    return folded >> turn | folded << (-turn & 63);
}

// A hash whose key moves on with each use.
struct running_hash {
    std::uint32_t key;
    std::uint32_t step;

    std::uint32_t operator()(std::uint32_t word)
    {
        word ^= key;
        key *= step;
        word *= key;
        return word ^ word >> 16;
    }
};

void stir(std::uint32_t& into, std::uint32_t word)
{
    into = 0xca01f9dd * into - 0x4973f715 * word;
    into ^= into >> 16;
}

std::array<std::uint32_t, pool_size> pooled(const std::uint32_t* words, std::size_t count)
{
    running_hash hash{0x43b0d7e5, 0x931e8875};
    std::array<std::uint32_t, pool_size> pool{};
    for (std::size_t i = 0; i < pool_size; ++i)
        pool[i] = hash(i < count ? words[i] : 0);
    for (std::size_t from = 0; from < std::max(count, pool_size); ++from)
        for (std::size_t to = 0; to < pool_size; ++to)
            if (from != to)
                stir(pool[to], hash(from < pool_size ? pool[from] : words[from]));
    return pool;
}

} // namespace

frame_stream start_stream(const std::uint32_t* words, std::size_t count)
{
    const auto pool = pooled(words, count);

    running_hash hash{0x8b51f9dd, 0x58f38ded};
    std::uint64_t drawn[4] = {};
    for (std::size_t i = 0; i < 8; ++i)
        drawn[i / 2] |= std::uint64_t{hash(pool[i % pool_size])} << (i % 2 * 32);
    const uint128 start{drawn[0], drawn[1]}, sequence{drawn[2], drawn[3]};
    const uint128 increment = sequence + sequence + uint128{0, 1};
    return {(start + increment) * multiplier + increment, increment};
}

void draw_levels(frame_stream stream, unsigned bits, std::uint8_t* levels, std::size_t count)
{
    const std::uint64_t kept = 0x0101010101010101u * ((1u << bits) - 1);
    const auto draw = [&](std::uint8_t* to, std::size_t bytes) {
        const std::uint64_t eight = next_word(stream) >> (8 - bits) & kept;
        for (std::size_t byte = 0; byte < bytes; ++byte)
            to[byte] = static_cast<std::uint8_t>(eight >> 8 * byte);
    };
    for (; count >= 8; count -= 8, levels += 8)
        draw(levels, 8);
    draw(levels, count);
}

} // namespace gr::nearfar
