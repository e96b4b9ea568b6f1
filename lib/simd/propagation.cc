// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

// A short last vector takes the same steps as a whole one, so that a sample's result does not
// depend on where a call ends.
namespace gr::nearfar::simd::NEARFAR_PATH
{
namespace
{

constexpr std::size_t span = size_of<doubles>;
constexpr std::size_t width = 8;  // vectors at once, which hides the latency of the additions
constexpr std::size_t terms = 14; // of the cosine and of the sine: pi^28 / 28! is 3e-16

inline doubles read(const double* from, std::size_t valid)
{
    doubles value{};
    __builtin_memcpy(&value, from, valid * sizeof(double));
    return value;
}

inline void write(double* to, doubles value, std::size_t valid)
{
    __builtin_memcpy(to, &value, valid * sizeof(double));
}

template <typename Step>
inline void each_vector(std::size_t offset, std::size_t end, Step step)
{
    for (; offset + span <= end; offset += span)
        step(offset, span);
    if (offset < end)
        step(offset, end - offset);
}

inline doubles pairs(double real, double imaginary)
{
    doubles value{};
    for (std::size_t lane = 0; lane < span; ++lane)
        value[lane] = lane % 2 ? imaginary : real;
    return value;
}

// One part of each complex number, in both of its lanes.
template <std::size_t Part, std::size_t... Lane>
inline doubles part(doubles value, std::index_sequence<Lane...>)
{
    return doubles{value[Lane / 2 * 2 + Part]...};
}

inline doubles real(doubles value)
{
    return part<0>(value, std::make_index_sequence<span>{});
}

inline doubles imaginary(doubles value)
{
    return part<1>(value, std::make_index_sequence<span>{});
}

// exp(2 pi j turns) by its power series, the even terms in one lane and the odd in the other.
class phasor
{
public:
    phasor()
    {
        double term = 1;
        for (std::size_t k = 0; k < terms; ++k) {
            const double odd = term * turn / static_cast<double>(2 * k + 1);
            series[k] = pairs(term, odd);
            term = -odd * turn / static_cast<double>(2 * k + 2);
        }
    }

    doubles operator()(doubles turns) const
    {
        const doubles rest = turns - ((turns + drops_fraction) - drops_fraction);
        const doubles square = rest * rest;
        doubles total = series[terms - 1];
        for (std::size_t k = terms - 1; k--;)
            total = total * square + series[k];
        return total * (pairs(1, 0) + pairs(0, 1) * rest);
    }

private:
    static constexpr double turn = 6.283185307179586, drops_fraction = 0x1.8p52;
    doubles series[terms];
};

template <std::size_t Parts>
inline void convolve_tile(const double* taps, std::size_t length, const double* in, double* out,
                          std::size_t valid)
{
    doubles sums[Parts] = {};
    for (std::size_t tap = 0; tap < length; ++tap) {
#pragma GCC unroll 8
        for (std::size_t i = 0; i < Parts; ++i)
            sums[i] += taps[tap] * read(in - 2 * tap + i * span, valid);
    }
#pragma GCC unroll 8
    for (std::size_t i = 0; i < Parts; ++i)
        write(out + i * span, sums[i], valid);
}

} // namespace

void add_scaled(double by_real, double by_imaginary, const double* in, double* out,
                std::size_t count)
{
    each_vector(0, 2 * count, [=](std::size_t at, std::size_t valid) {
        const doubles value = read(in + at, valid);
        write(out + at, read(out + at, valid) + by_real * value + by_imaginary * times_j(value),
              valid);
    });
}

void convolve(const double* taps, std::size_t length, const double* in, double* out,
              std::size_t count)
{
    std::size_t offset = 0;
    for (; offset + width * span <= 2 * count; offset += width * span)
        convolve_tile<width>(taps, length, in + offset, out + offset, span);
    each_vector(offset, 2 * count, [=](std::size_t at, std::size_t valid) {
        convolve_tile<1>(taps, length, in + at, out + at, valid);
    });
}

void add_moving(const moving_wave& wave, const double* in, double* out, std::size_t count)
{
    const phasor turned;
    doubles instants{};
    for (std::size_t lane = 0; lane < span; ++lane)
        instants[lane] = static_cast<double>(lane / 2);
    each_vector(0, 2 * count, [&, wave](std::size_t at, std::size_t valid) {
        const doubles t = instants + static_cast<double>(at / 2);
        const doubles towards = turned(wave.azimuth + wave.drift * t);
        const doubles phase = turned(wave.x * real(towards) + wave.y * imaginary(towards) +
                                     wave.phase + wave.doppler * t);
        const doubles gain = wave.real * phase + wave.imaginary * times_j(phase);
        const doubles value = read(in + at, valid);
        write(out + at,
              read(out + at, valid) + real(gain) * value + imaginary(gain) * times_j(value), valid);
    });
}

} // namespace gr::nearfar::simd::NEARFAR_PATH
