// SPDX-License-Identifier: GPL-3.0-or-later
// Kernels that run over sample streams.
#include "ports.h"
#include <algorithm>
#include <gnuradio/nearfar/adc.h>
#include <gnuradio/nearfar/covariance.h>
#include <gnuradio/nearfar/equalizer.h>
#include <gnuradio/nearfar/likelihood.h>
#include <limits>
#include <optional>
#include <pybind11/stl.h>
#include <tuple>

namespace gr::nearfar
{
namespace
{

// Not dense<weight>, whose conversion costs a microsecond even when there is nothing to convert.
weight_schedule schedule_of(const py::array& matrices, std::size_t hold, const ports& in,
                            const ports& out)
{
    require(py::isinstance<py::array_t<weight, py::array::c_style>>(matrices) &&
                matrices.ndim() == 3 && matrices.shape(0) > 0 && hold > 0,
            "weights must be contiguous complex128, steps x rows x columns");
    require(extent(matrices, 1) == out.channels && extent(matrices, 2) == in.channels &&
                in.channels <= max_antennas && in.length <= out.length,
            "the weights do not fit the ports");
    return {static_cast<const weight*>(matrices.data()), extent(matrices, 0), out.channels,
            in.channels, hold};
}

using rails_bits_and_half_step = std::tuple<std::size_t, unsigned, double>;

std::optional<constellation> constellation_of(const std::optional<rails_bits_and_half_step>& given)
{
    if (!given)
        return std::nullopt;
    const auto [rails, bits, half_step] = *given;
    require((rails == 1 || rails == 2) && bits >= 1 && bits <= 4 && half_step > 0,
            "unknown constellation");
    return constellation{rails, bits, half_step};
}

pilot_frame frame_of(const ports& pilots, std::size_t length, const ports& in,
                     const std::optional<constellation>& points)
{
    require(pilots.channels > 0 && pilots.channels <= max_streams && in.channels > 0 &&
                in.channels <= max_antennas && pilots.length > 0 && pilots.length <= length,
            "the pilots do not fit the frame");
    return {pilots.samples(), pilots.channels, pilots.length, length, points ? &*points : nullptr};
}

void bind_multiply(const py::array& matrices, std::size_t hold, const ports& in, const ports& out)
{
    const weight_schedule schedule = schedule_of(matrices, hold, in, out);
    py::gil_scoped_release unlocked;
    multiply(schedule, in.samples(), out.samples(), 0, in.length);
}

py::array_t<weight> bind_covariance(const ports& in)
{
    require(in.channels > 0, "no channels");
    py::array_t<weight> result({in.channels, in.channels});
    weight* data = result.mutable_data();
    {
        py::gil_scoped_release unlocked;
        covariance(in.samples(), in.channels, in.length, data);
    }
    return result;
}

py::tuple bind_learn_link(const ports& pilots, const ports& in,
                          const std::optional<rails_bits_and_half_step>& modulation)
{
    const auto points = constellation_of(modulation);
    const pilot_frame frame = frame_of(pilots, in.length, in, points);
    py::array_t<weight> whitener({in.channels, in.channels}), channel({in.channels, frame.streams});
    weight *whitener_data = whitener.mutable_data(), *channel_data = channel.mutable_data();
    {
        py::gil_scoped_release unlocked;
        learn_link(frame, in.samples(), in.channels, whitener_data, channel_data);
    }
    return py::make_tuple(whitener, channel);
}

std::size_t bind_equalize_frames(const ports& pilots, std::size_t length, bool mmse,
                                 const ports& in, const ports& out,
                                 const std::optional<rails_bits_and_half_step>& modulation)
{
    const auto points = constellation_of(modulation);
    const pilot_frame frame = frame_of(pilots, length, in, points);
    const std::size_t rest = std::max(in.length % length, pilots.length) - pilots.length;
    require(out.channels == frame.streams &&
                out.length >= in.length / length * (length - pilots.length) + rest,
            "the symbols do not fit the ports");
    py::gil_scoped_release unlocked;
    return equalize_frames(frame, mmse, in.samples(), in.channels, in.length, out.samples());
}

py::array_t<float> bind_detect_likeliest(const dense<weight>& whitener,
                                         const dense<weight>& channel, std::size_t rails,
                                         unsigned bits, double half_step, const ports& in,
                                         const ports& out, bool soft)
{
    require(channel.ndim() == 2 && extent(channel, 0) == in.channels &&
                extent(channel, 1) == out.channels &&
                static_cast<std::size_t>(whitener.size()) == in.channels * in.channels &&
                in.channels <= max_antennas && out.channels > 0 && out.channels <= max_streams &&
                in.length <= out.length,
            "the link does not fit the ports");
    require((rails == 1 || rails == 2) && bits >= 1 && bits <= 4, "unknown constellation");
    py::array_t<float> soft_bits({soft ? in.length : 0, out.channels, rails * bits});
    float* soft_data = soft ? soft_bits.mutable_data() : nullptr;
    {
        py::gil_scoped_release unlocked;
        detect_likeliest({whitener.data(), channel.data(), in.channels, out.channels},
                         {rails, bits, half_step}, in.samples(), in.length, out.samples(),
                         soft_data);
    }
    return soft_bits;
}

adc_bank make_adc(std::size_t channels)
{
    require(channels > 0 && channels <= max_antennas, "too many channels");
    adc_bank adc{};
    adc.channels = channels;
    std::fill_n(adc.loud_limit, channels, std::numeric_limits<double>::infinity());
    return adc;
}

std::size_t bind_convert(adc_bank& adc, const py::object& matrices, std::size_t hold,
                         const ports& in, const ports& out, std::size_t window)
{
    require(adc.bits >= 1 && adc.bits <= 24 && window > 0, "the ADC is not set up");
    require(out.channels == adc.channels && in.length <= out.length, "the ports do not fit");
    weight_schedule schedule{};
    if (matrices.is_none())
        require(in.channels == adc.channels, "the ports do not fit");
    else
        schedule = schedule_of(matrices.cast<py::array>(), hold, in, out);
    py::gil_scoped_release unlocked;
    return convert(adc, schedule.matrices ? &schedule : nullptr, in.samples(), out.samples(),
                   in.length, window);
}

// A writable NumPy view of one per-channel field.
template <typename T>
auto channel_view(T (adc_bank::*field)[max_antennas])
{
    return [field](const py::object& self) {
        auto& adc = self.cast<adc_bank&>();
        return py::array_t<T>(static_cast<py::ssize_t>(adc.channels), adc.*field, self);
    };
}

} // namespace

void bind_streams(py::module_& module)
{
    module.def("multiply", bind_multiply);
    module.def("covariance", bind_covariance);
    module.attr("ENOUGH_PILOTS") = enough_pilots;
    module.attr("REFIT_SYMBOLS") = refit_symbols;
    module.attr("REFIT_PASSES") = refit_passes;
    module.def("learn_link", bind_learn_link, py::arg(), py::arg(), py::arg("points") = py::none());
    module.def("equalize_frames", bind_equalize_frames, py::arg(), py::arg(), py::arg(), py::arg(),
               py::arg(), py::arg("points") = py::none());
    module.def("detect_likeliest", bind_detect_likeliest);

    py::class_<adc_bank>(module, "AdcBank", py::module_local())
        .def(py::init(&make_adc))
        .def_readwrite("bits", &adc_bank::bits)
        .def_readwrite("fixed_full_scale", &adc_bank::fixed_full_scale)
        .def_readwrite("backoff", &adc_bank::backoff)
        .def_readwrite("follows_peaks", &adc_bank::follows_peaks)
        .def_readwrite("dither", &adc_bank::dither)
        .def_readwrite("seed", &adc_bank::seed)
        .def_readonly("level_changed", &adc_bank::level_changed)
        .def_property_readonly("clipped", channel_view(&adc_bank::clipped))
        .def_property_readonly("full_scale", channel_view(&adc_bank::full_scale))
        .def_property_readonly("raised", channel_view(&adc_bank::raised))
        .def_property_readonly("quiet_limit", channel_view(&adc_bank::quiet_limit))
        .def_property_readonly("loud_limit", channel_view(&adc_bank::loud_limit))
        .def("convert", bind_convert);
}

} // namespace gr::nearfar
