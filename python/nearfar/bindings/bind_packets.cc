// SPDX-License-Identifier: GPL-3.0-or-later
// The packet receiver's kernels.
#include "ports.h"
#include <algorithm>
#include <gnuradio/nearfar/decisions.h>
#include <gnuradio/nearfar/synchronizer.h>
#include <pybind11/stl.h>

namespace gr::nearfar
{
namespace
{

template <typename T>
std::vector<T> flat(const dense<T>& array)
{
    return {array.data(), array.data() + array.size()};
}

std::unique_ptr<synchronizer>
make_synchronizer(std::size_t period, std::size_t guard, std::size_t pulse_symbols,
                  const dense<std::size_t>& air_times, const dense<sample>& pilots,
                  const dense<sample>& bases, const dense<float>& pulses, double widest_carrier,
                  const dense<double>& chances)
{
    require(pilots.ndim() == 2 && bases.ndim() == 3 && pulses.ndim() == 2 && chances.ndim() == 2 &&
                extent(chances, 0) == 3 && extent(bases, 1) == extent(pilots, 0) && bases.size() &&
                pulses.size() && chances.size(),
            "the tables have the wrong shapes");
    packet_plan plan;
    plan.channels = extent(chances, 1);
    plan.streams = extent(pilots, 0);
    plan.period = period;
    plan.preamble = extent(bases, 0) * extent(bases, 2);
    plan.guard = guard;
    plan.pulse_symbols = pulse_symbols;
    plan.pilot_count = extent(pilots, 1);
    plan.air_times = flat(air_times);
    plan.pilots = flat(pilots);
    plan.segment = extent(bases, 2);
    plan.bases = flat(bases);
    plan.taps = extent(pulses, 1);
    plan.lead = (pulse_symbols * period + plan.taps) / 2 - 1;
    plan.pulses = flat(pulses);
    plan.widest_carrier = widest_carrier;
    plan.preamble_chance.assign(chances.data(0), chances.data(0) + plan.channels);
    plan.pilot_chance.assign(chances.data(1), chances.data(1) + plan.channels);
    plan.dc_chance.assign(chances.data(2), chances.data(2) + plan.channels);

    const std::size_t length = plan.air_times.size();
    require(plan.channels <= max_packet_channels && plan.streams <= max_packet_streams &&
                plan.pilot_count <= std::min(max_packet_pilots, length) && plan.pilot_count &&
                *std::max_element(plan.air_times.begin(), plan.air_times.end()) < length &&
                period && pulse_symbols && pulse_symbols < guard && guard % guard_multiple == 0 &&
                plan.taps <= pulse_symbols * period + 2 * packet_multiple,
            "the plan is outside the kernel's limits");
    for (const std::size_t size : {plan.taps, plan.preamble, plan.pilot_count, length})
        require(size % packet_multiple == 0, "a length is not a multiple of PACKET_MULTIPLE");
    return std::make_unique<synchronizer>(std::move(plan));
}

// At most one frame for each window, so that the result does not depend on the size of a call.
std::size_t synchronize(synchronizer& self, const ports& in, const ports& out, std::size_t window)
{
    const std::size_t channels = self.plan.channels, length = self.plan.air_times.size();
    require(window && in.channels == channels && out.channels == channels &&
                out.length >= (in.length + window - 1) / window * length,
            "the ports do not fit the synchronizer");
    sample* const* inputs = in.samples();
    sample* const* outputs = out.samples();
    py::gil_scoped_release unlocked;
    const sample* from[max_packet_channels] = {};
    sample* to[max_packet_channels] = {};
    std::size_t written = 0;
    for (std::size_t start = 0; start < in.length; start += window) {
        for (std::size_t c = 0; c < channels; ++c) {
            from[c] = inputs[c] + start;
            to[c] = outputs[c] + written;
        }
        self.feed(from, std::min(window, in.length - start));
        written += self.next_frame(to) ? length : 0;
    }
    return written;
}

py::array bind_decide_bytes(const ports& in, std::size_t rails, unsigned bits, double half_step)
{
    require((rails == 1 || rails == 2) && bits >= 1 && bits <= 8 &&
                in.channels * rails * bits <= 32 && in.length % 8 == 0,
            "the symbols do not pack into bytes");
    py::array_t<std::uint8_t> bytes(
        static_cast<py::ssize_t>(in.length / 8 * in.channels * rails * bits));
    sample* const* symbols = in.samples();
    std::uint8_t* to = bytes.mutable_data();
    {
        py::gil_scoped_release unlocked;
        decide_bytes({rails, bits, half_step}, symbols, in.channels, in.length, to);
    }
    return bytes;
}

} // namespace

void bind_packets(py::module_& module)
{
    module.attr("PACKET_MULTIPLE") = packet_multiple;
    py::class_<synchronizer>(module, "Synchronizer", py::module_local())
        .def(py::init(&make_synchronizer))
        .def_readonly("carrier_offset", &synchronizer::carrier_offset)
        .def("expect_gap", &synchronizer::expect_gap)
        .def("process", synchronize);
    module.def("decide_bytes", bind_decide_bytes);
}

} // namespace gr::nearfar
