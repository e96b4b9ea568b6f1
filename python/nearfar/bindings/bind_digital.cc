// SPDX-License-Identifier: GPL-3.0-or-later
// The digital canceller's filtering, and the sums that it learns from.
#include "ports.h"
#include <gnuradio/nearfar/cells.h>
#include <gnuradio/nearfar/subtraction.h>
#include <vector>

namespace gr::nearfar
{
namespace
{

template <typename T>
using in_place = py::array_t<T, py::array::c_style>;

py::tuple bind_subtract(const dense<weight>& beams, const dense<sample>& filters,
                        const dense<sample>& image_filters, const dense<weight>& gains,
                        const dense<weight>& monitors, const dense<double>& on_powers,
                        const ports& in, const ports& out, const ports& work,
                        in_place<std::int64_t> blocks_on, std::size_t window, double first_time,
                        double least, double most, double most_in_block)
{
    require(beams.ndim() == 2 && gains.ndim() == 2 && filters.ndim() == 3 &&
                image_filters.ndim() == 3 && filters.shape(2) % 2 && image_filters.shape(2) % 2,
            "beams and gains must be matrices, and filters J x K x an odd number of taps");
    const subtraction_weights w{in.channels,
                                extent(beams, 0),
                                extent(filters, 0),
                                extent(filters, 2) / 2,
                                extent(image_filters, 2) / 2,
                                beams.data(),
                                filters.data(),
                                image_filters.data(),
                                gains.data(),
                                extent(gains, 1),
                                monitors.data(),
                                on_powers.data()};
    require(w.channels <= max_antennas && std::max(w.sources, w.copies) <= max_subtracted,
            "too many channels, sources or copies");
    const std::size_t still = w.channels + w.copies + 1;
    require(extent(beams, 1) == w.channels && extent(gains, 0) == w.channels &&
                (w.columns == still || w.columns == still + w.sources + w.copies ||
                 w.columns + w.sources == 0) &&
                extent(filters, 1) == w.sources && extent(image_filters, 1) == w.sources &&
                extent(image_filters, 0) == w.copies && w.image_reach <= w.reach &&
                std::size_t(monitors.size()) == w.sources * (w.sources + 1) &&
                std::size_t(on_powers.size()) == w.sources,
            "the weights do not fit each other");
    require(window > 0 && in.length >= 2 * w.reach, "the inputs are too short");
    const window_run run{in.length - 2 * w.reach, window, first_time, least, most, most_in_block};
    require(out.channels == w.channels && out.length >= run.count &&
                work.channels >= work_rows(w) && work.length >= window + 2 * w.reach &&
                std::size_t(blocks_on.size()) >= (run.count + window - 1) / window * w.sources,
            "the ports do not fit the weights");
    std::int64_t* const counts = blocks_on.mutable_data();
    run_result result;
    {
        py::gil_scoped_release unlocked;
        result = subtract_windows(w, run, in.samples(), out.samples(), work.samples(), counts);
    }
    return py::make_tuple(result.count, result.power, result.peak);
}

cell_grid checked(const cell_grid& grid)
{
    require(grid.frames > 0 && grid.bins > 0 && grid.bins % 16 == 0 && grid.bins <= max_bins,
            "there must be frames, and a multiple of 16 bins");
    return grid;
}

cell_grid grid_of(const py::array& cells)
{
    require(cells.ndim() == 3, "cells must be streams x frames x bins");
    return checked({extent(cells, 1), extent(cells, 2)});
}

in_place<sample> bind_frames(const ports& in, std::size_t hop, const dense<float>& taper,
                             const dense<sample>& means)
{
    const auto bins = std::size_t(taper.size());
    require(hop > 0 && in.length >= bins && std::size_t(means.size()) == in.channels,
            "each stream needs a mean, and must fill a frame");
    const auto grid = checked({(in.length - bins) / hop + 1, bins});
    in_place<sample> frames({in.channels, grid.frames, bins});
    cut_frames(grid, in.samples(), in.channels, hop, taper.data(), means.data(),
               frames.mutable_data());
    return frames;
}

in_place<float> bind_power(const dense<sample>& cells, std::size_t reach)
{
    require(reach <= max_smoothing, "too many bins to smooth over");
    const auto grid = grid_of(cells);
    in_place<float> power({grid.frames, grid.bins});
    std::vector<float> work(grid.frames * grid.bins);
    smoothed_power(grid, cells.data(), extent(cells, 0), reach, work.data(), power.mutable_data());
    return power;
}

in_place<weight> bind_moments(const dense<sample>& left, const dense<sample>& right,
                              const dense<float>& times)
{
    const auto grid = grid_of(left), other = grid_of(right);
    require(other.frames == grid.frames && other.bins == grid.bins &&
                std::size_t(times.size()) == grid.frames,
            "the cells and the times do not fit each other");
    in_place<weight> moments({std::size_t{3}, extent(left, 0), extent(right, 0), grid.bins});
    bin_moments(grid, left.data(), extent(left, 0), right.data(), extent(right, 0), times.data(),
                moments.mutable_data());
    return moments;
}

void bind_drop(in_place<sample> cells, const dense<float>& weights, const dense<float>& floors,
               double share)
{
    const auto grid = grid_of(cells);
    require(std::size_t(weights.size()) == grid.frames * grid.bins &&
                std::size_t(floors.size()) == grid.bins,
            "each cell needs a weight, and each bin a floor");
    std::vector<sample> work(extent(cells, 0) * grid.frames);
    drop_weak_directions(grid, cells.mutable_data(), extent(cells, 0), weights.data(),
                         floors.data(), share, work.data());
}

} // namespace

void bind_digital(py::module_& module)
{
    module.attr("MOST_SUBTRACTED") = max_subtracted;
    module.attr("MOST_TAPS") = max_taps;
    module.attr("POWER_BLOCK") = power_block;
    module.def("subtract_windows", bind_subtract);
    module.def("cut_frames", bind_frames);
    module.def("smoothed_power", bind_power);
    module.def("bin_moments", bind_moments);
    module.def("drop_weak_directions", bind_drop, py::arg().noconvert(), py::arg(), py::arg(),
               py::arg());
}

} // namespace gr::nearfar
