// SPDX-License-Identifier: GPL-3.0-or-later
// The digital canceller's learner and combiner.
#include "ports.h"
#include <algorithm>
#include <gnuradio/nearfar/combining.h>
#include <gnuradio/nearfar/subtraction.h>
#include <gnuradio/nearfar/tap_moments.h>
#include <vector>

namespace gr::nearfar
{
namespace
{

using in_place = py::array_t<weight, py::array::c_style>;

py::tuple bind_tap_moments(const ports& in, const dense<weight>& basis,
                           const dense<weight>& filters, const ports* left, const ports& work)
{
    require(basis.ndim() == 2 && filters.ndim() == 2, "basis and filters must be matrices");
    const std::size_t channels = in.channels, sources = extent(basis, 1), taps = extent(filters, 1);
    require(sources > 0 && sources <= max_subtracted && channels <= max_antennas &&
                extent(basis, 0) == channels && extent(filters, 0) == channels,
            "basis and filters must have a row for each channel");
    const std::size_t length = taps / sources, size = taps + sources + channels;
    require(taps % sources == 0 && length % 2 && length <= max_taps,
            "each source must have the same odd number of taps");
    require(in.length > length && work.length >= in.length &&
                work.channels >= 2 * sources + channels + 1,
            "the ports do not fit the filters");
    const std::size_t count = in.length - length + 1;
    require(!left || (left->channels == channels && left->length == count),
            "what is left must be of the same window");
    const tap_window window{channels,
                            sources,
                            length / 2,
                            count,
                            basis.data(),
                            filters.data(),
                            left ? left->samples() : nullptr};
    in_place moments({size, size}), outside({length, length});
    {
        py::gil_scoped_release unlocked;
        tap_moments(window, in.samples(), work.samples(), moments.mutable_data(),
                    outside.mutable_data());
    }
    return py::make_tuple(moments, outside);
}

// Returns the moments that remain among the rows `kept`, and the shares.
py::tuple bind_explain_away(const dense<weight>& moments, const dense<std::size_t>& fixed,
                            const dense<std::size_t>& kept)
{
    require(moments.ndim() == 2 && moments.shape(0) == moments.shape(1), "moments must be square");
    const std::size_t size = extent(moments, 0), count = extent(fixed, 0), width = extent(kept, 0);
    const auto is_row = [size](std::size_t row) { return row < size; };
    require(count <= 2 * max_subtracted &&
                std::all_of(fixed.data(), fixed.data() + count, is_row) &&
                std::all_of(kept.data(), kept.data() + width, is_row),
            "no such rows");
    std::vector<weight> rest(moments.data(), moments.data() + size * size);
    in_place shares({count, size}), remaining({width, width});
    explain_away(rest.data(), size, fixed.data(), count, shares.mutable_data());
    weight* to = remaining.mutable_data();
    for (std::size_t a = 0; a < width; ++a)
        for (std::size_t b = 0; b < width; ++b)
            *to++ = rest[kept.data()[a] * size + kept.data()[b]];
    return py::make_tuple(remaining, shares);
}

// mixings[i] is in force from sample starts[i] on, and bases[i] is that of window i.
void bind_combine(in_place covariance, in_place weights, const dense<weight>& bases,
                  const dense<weight>& mixings, const dense<std::int64_t>& starts, const ports& in,
                  const ports& out, std::size_t window)
{
    require(bases.ndim() == 3 && mixings.ndim() == 3, "bases and mixings must be stacks");
    const std::size_t channels = in.channels, antennas = extent(mixings, 2);
    const std::size_t steps = extent(mixings, 0), sources = extent(bases, 2);
    require(channels <= max_antennas && antennas <= max_antennas && antennas > 0 &&
                extent(mixings, 1) == channels && extent(bases, 1) == channels &&
                static_cast<std::size_t>(weights.size()) == antennas &&
                static_cast<std::size_t>(covariance.size()) == antennas * antennas,
            "the matrices do not fit the channels");
    require(steps > 0 && extent(starts, 0) == steps && starts.at(0) <= 0,
            "each mixing needs a start, and the first must be in force");
    require(window > 0 && extent(bases, 0) * window >= in.length && out.channels == 1 &&
                out.length >= in.length,
            "the ports do not fit the windows");
    combiner state{channels, antennas, covariance.mutable_data(), weights.mutable_data()};
    py::gil_scoped_release unlocked;
    std::vector<mixed_piece> pieces;
    for (std::size_t start = 0; start < in.length; start += window) {
        const auto first = static_cast<std::int64_t>(start);
        const auto end = static_cast<std::int64_t>(std::min(start + window, in.length));
        pieces.clear();
        for (std::size_t i = 0; i < steps; ++i) {
            const std::int64_t from = std::max(starts.data()[i], first);
            const std::int64_t to = i + 1 < steps ? std::min(starts.data()[i + 1], end) : end;
            if (from < to)
                pieces.push_back({mixings.data() + i * channels * antennas,
                                  static_cast<std::size_t>(from),
                                  static_cast<std::size_t>(to - from)});
        }
        combine_window(state, bases.data() + start / window * channels * sources, sources,
                       pieces.data(), pieces.size(), in.samples(), out.samples()[0]);
    }
}

} // namespace

void bind_digital(py::module_& module)
{
    module.attr("MOST_TAPS") = max_taps;
    module.def("tap_moments", bind_tap_moments);
    module.def("explain_away", bind_explain_away);
    module.def("combine_windows", bind_combine);
}

} // namespace gr::nearfar
