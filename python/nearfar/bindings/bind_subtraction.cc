// SPDX-License-Identifier: GPL-3.0-or-later
// The digital canceller's kernel. Its state lives in NumPy arrays, which Python also adapts.
#include "ports.h"
#include <gnuradio/nearfar/subtraction.h>

namespace gr::nearfar
{
namespace
{

template <typename T>
T* data_of(const py::object& value, const char* name, std::size_t size)
{
    require(py::isinstance<py::array_t<T, py::array::c_style>>(value), name);
    auto array = py::reinterpret_borrow<py::array>(value);
    require(static_cast<std::size_t>(array.size()) == size, name);
    return static_cast<T*>(array.mutable_data());
}

template <typename T>
T* field(const py::object& state, const char* name, std::size_t size)
{
    return data_of<T>(state.attr(name), name, size);
}

std::size_t bind_subtract(const py::object& state, const ports& in, const ports& out,
                          const ports& work, std::size_t window, std::size_t first_whole,
                          std::size_t end_whole, double alarm, const py::object& bases)
{
    const auto taps = state.attr("shapes").cast<py::array>();
    require(taps.ndim() == 3 && taps.shape(2) % 2, "shapes must be J x K x an odd number of taps");
    const std::size_t channels = in.channels, shapes = extent(taps, 0), sources = extent(taps, 1);
    const std::size_t reach = extent(taps, 2) / 2, terms = 2 * (sources + shapes);
    require(sources > 0 && sources < channels && channels <= max_antennas &&
                std::max(sources, shapes) <= max_subtracted,
            "too many sources or shapes");
    subtraction_model model{channels,
                            sources,
                            shapes,
                            reach,
                            field<weight>(state, "basis", channels * sources),
                            field<sample>(state, "shapes", static_cast<std::size_t>(taps.size())),
                            field<weight>(state, "gains", channels * terms),
                            field<double>(state, "information", terms),
                            field<double>(state, "unrest", terms),
                            field<double>(state, "levels", sources),
                            field<std::uint64_t>(state, "idle", sources),
                            field<std::uint64_t>(state, "busy", sources),
                            state.attr("rest").cast<double>(),
                            state.attr("chance").cast<double>(),
                            0};
    require(window > 0 && in.length >= 2 * reach && out.channels == channels &&
                out.length >= in.length - 2 * reach && work.channels >= work_rows(model) &&
                work.length >= window + 2 * reach,
            "the ports do not fit the model");
    window_run run{in.length - 2 * reach, window, first_whole, end_whole, alarm, nullptr};
    if (!bases.is_none())
        run.bases =
            data_of<weight>(bases, "bases", (run.count + window - 1) / window * channels * sources);
    std::size_t done = 0;
    {
        py::gil_scoped_release unlocked;
        done = subtract_sources(model, run, in.samples(), out.samples(), work.samples());
    }
    state.attr("rest") = model.rest;
    state.attr("chance") = model.chance;
    state.attr("active") = model.active;
    return done;
}

std::pair<std::size_t, double> bind_pass(const ports& in, const ports& out, std::size_t window,
                                         double alarm, double fall, double rest)
{
    require(window > 0 && out.channels == in.channels && out.length >= in.length,
            "the outputs do not fit the inputs");
    const window_run run{in.length, window, 0, in.length, alarm, nullptr};
    py::gil_scoped_release unlocked;
    const std::size_t done =
        pass_windows(in.channels, run, fall, rest, in.samples(), out.samples());
    return {done, rest};
}

} // namespace

void bind_subtraction(py::module_& module)
{
    module.attr("MOST_SUBTRACTED") = max_subtracted;
    module.def("subtract_sources", bind_subtract);
    module.def("pass_windows", bind_pass);
}

} // namespace gr::nearfar
