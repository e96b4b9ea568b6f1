// SPDX-License-Identifier: GPL-3.0-or-later
// Kernels that move, correct and examine recorded samples.
#include "ports.h"
#include <cerrno>
#include <gnuradio/nearfar/clipping.h>
#include <gnuradio/nearfar/covariance.h>
#include <gnuradio/nearfar/filter.h>
#include <gnuradio/nearfar/interleaving.h>
#include <gnuradio/nearfar/lags.h>
#include <gnuradio/nearfar/leak.h>
#include <gnuradio/nearfar/moments.h>
#include <pybind11/stl.h>
#include <system_error>
#include <unistd.h>
#include <vector>

namespace gr::nearfar
{
namespace
{

void bind_deinterleave(const dense<sample>& in, const ports& out)
{
    require(in.ndim() == 2 && out.channels > 0 && extent(in, 1) == out.channels &&
                extent(in, 0) == out.length,
            "the samples do not fit the ports");
    py::gil_scoped_release unlocked;
    deinterleave(in.data(), out.channels, out.length, out.samples());
}

constexpr std::size_t piece_samples = 16384; // of all channels; a piece stays in the L2 cache

// Returns false if the file ends too soon.
bool read_exactly(int file, std::size_t offset, std::size_t size, void* to)
{
    for (std::size_t done = 0; done < size;) {
        const ssize_t got = pread(file, static_cast<char*>(to) + done, size - done,
                                  static_cast<off_t>(offset + done));
        if (got == 0)
            return false;
        if (got < 0 && errno != EINTR)
            throw std::system_error(errno, std::generic_category());
        done += got < 0 ? 0 : static_cast<std::size_t>(got);
    }
    return true;
}

template <typename Rail>
bool read_as(int file, std::size_t offset, float zero, float full_scale, const ports& out)
{
    constexpr bool is_converted = !std::is_same_v<Rail, float>;
    sample* const* rows = out.samples();
    py::gil_scoped_release unlocked;
    thread_local std::vector<sample> samples(piece_samples);
    thread_local std::vector<Rail> rails(is_converted ? 2 * piece_samples : 0);
    const std::size_t step = piece_samples / out.channels, stride = 2 * sizeof(Rail) * out.channels;
    for (std::size_t first = 0; first < out.length; first += step) {
        const std::size_t count = std::min(step, out.length - first);
        void* to = is_converted ? static_cast<void*>(rails.data()) : samples.data();
        if (!read_exactly(file, offset + first * stride, count * stride, to))
            return false;
        if (is_converted)
            convert_rails(rails.data(), count * out.channels, zero, full_scale, samples.data());
        sample* starts[max_ports];
        for (std::size_t channel = 0; channel < out.channels; ++channel)
            starts[channel] = rows[channel] + first;
        deinterleave(samples.data(), out.channels, count, starts);
    }
    return true;
}

bool bind_read_interleaved(int file, std::size_t offset, const py::dtype& rail, float zero,
                           float full_scale, const ports& out)
{
    require(out.channels > 0, "no channels");
    const auto read = rail.equal(py::dtype::of<float>())          ? read_as<float>
                      : rail.equal(py::dtype::of<double>())       ? read_as<double>
                      : rail.equal(py::dtype::of<std::int16_t>()) ? read_as<std::int16_t>
                      : rail.equal(py::dtype::of<std::int8_t>())  ? read_as<std::int8_t>
                      : rail.equal(py::dtype::of<std::uint8_t>()) ? read_as<std::uint8_t>
                                                                  : nullptr;
    require(read, "unknown type of rail");
    return read(file, offset, zero, full_scale, out);
}

py::array_t<weight> bind_covariances(const std::vector<const ports*>& windows, std::size_t channels)
{
    for (const ports* window : windows)
        require(window && window->channels == channels, "the windows differ in channels");
    py::array_t<weight> result({windows.size(), channels, channels});
    weight* data = result.mutable_data();
    {
        py::gil_scoped_release unlocked;
        for (const ports* window : windows) {
            covariance(window->samples(), channels, window->length, data);
            data += channels * channels;
        }
    }
    return result;
}

py::array_t<double> bind_window_powers(const ports& in, std::size_t window)
{
    require(window > 0, "no window");
    py::array_t<double> result(static_cast<py::ssize_t>((in.length + window - 1) / window));
    double* data = result.mutable_data();
    {
        py::gil_scoped_release unlocked;
        window_powers(in.samples(), in.channels, in.length, window, data);
    }
    return result;
}

py::array_t<sample> bind_interleave(const ports& in)
{
    require(in.channels > 0, "no channels");
    py::array_t<sample> out({in.length, in.channels});
    sample* data = out.mutable_data();
    {
        py::gil_scoped_release unlocked;
        interleave(in.samples(), in.channels, in.length, data);
    }
    return out;
}

void bind_filter(const dense<sample>& taps, const ports& in, const ports& out)
{
    const auto length = static_cast<std::size_t>(taps.size());
    require(in.channels == 1 && out.channels == 1 && length > 0 &&
                in.length + 1 >= out.length + length,
            "the filter does not fit the ports");
    py::gil_scoped_release unlocked;
    filter(taps.data(), length, in.samples()[0], out.samples()[0], out.length);
}

py::tuple bind_sum_moments(const ports& in, std::size_t probe)
{
    const std::size_t size = 2 * in.channels;
    py::array_t<weight> total(static_cast<py::ssize_t>(in.channels));
    py::array_t<weight> of_means({size, size}), whole({size, size});
    weight* data[] = {total.mutable_data(), of_means.mutable_data(), whole.mutable_data()};
    energies energy{};
    {
        py::gil_scoped_release unlocked;
        energy =
            sum_moments(in.samples(), in.channels, in.length, probe, data[0], data[1], data[2]);
    }
    return py::make_tuple(total, of_means, whole, energy.all, energy.probe);
}

std::size_t bind_count_clipped(const dense<sample>& in)
{
    require(in.ndim() == 1, "expected one channel");
    py::gil_scoped_release unlocked;
    return count_clipped(in.data(), extent(in, 0));
}

std::size_t bins_of(const dense<weight>& cross)
{
    require(cross.ndim() == 1 && cross.size() > 0, "expected one spectrum");
    return extent(cross, 0);
}

py::array_t<weight> bind_turned(const dense<weight>& cross, double lag)
{
    const std::size_t bins = bins_of(cross);
    py::array_t<weight> out(cross.size());
    weight* data = out.mutable_data();
    {
        py::gil_scoped_release unlocked;
        turn(cross.data(), bins, lag, data);
    }
    return out;
}

double bind_best_lag(const dense<weight>& cross, const dense<weight>& correlation,
                     std::size_t longest)
{
    const std::size_t bins = bins_of(cross);
    require(bins_of(correlation) == bins && longest < bins, "the lags do not fit the spectrum");
    py::gil_scoped_release unlocked;
    return best_lag(cross.data(), correlation.data(), bins, longest);
}

double bind_lag_error(const dense<weight>& cross, double lag)
{
    const std::size_t bins = bins_of(cross);
    py::gil_scoped_release unlocked;
    return lag_error(cross.data(), bins, lag);
}

std::size_t bind_parts_in_favour(const dense<weight>& cross, double lag, double rival)
{
    const std::size_t bins = bins_of(cross);
    py::array_t<weight> work(3 * cross.size());
    weight* data = work.mutable_data();
    py::gil_scoped_release unlocked;
    return parts_in_favour(cross.data(), bins, lag, rival, data);
}

py::tuple bind_unexplained(const dense<weight>& rows, const dense<weight>& references,
                           double nulled, bool with_residual)
{
    require(rows.ndim() == 3 && references.ndim() == 3 && rows.shape(1) == references.shape(1) &&
                rows.shape(2) == references.shape(2) && extent(references, 0) <= max_antennas &&
                references.shape(0) < references.shape(2),
            "expected channels x cells x samples, with more samples than references");
    const cell_shape shape{extent(rows, 0), extent(references, 0), extent(rows, 1),
                           extent(rows, 2)};
    py::array_t<weight> residual({with_residual ? shape.rows : 0, shape.cells, shape.size});
    weight* data = with_residual ? residual.mutable_data() : nullptr;
    std::copy_n(rows.data(), residual.size(), data);
    double share = 0;
    {
        py::gil_scoped_release unlocked;
        std::vector<weight> basis(references.data(), references.data() + references.size());
        share = unexplained(shape, rows.data(), basis.data(), nulled, data);
    }
    return py::make_tuple(residual, share);
}

} // namespace

void bind_recordings(py::module_& module)
{
    module.def("deinterleave", bind_deinterleave);
    module.def("read_interleaved", bind_read_interleaved);
    module.def("covariances", bind_covariances);
    module.def("window_powers", bind_window_powers);
    module.def("interleave", bind_interleave);
    module.def("filter", bind_filter);
    module.def("sum_moments", bind_sum_moments);
    module.def("count_clipped", bind_count_clipped);
    module.attr("BAND_PARTS") = band_parts;
    module.def("turned", bind_turned);
    module.def("best_lag", bind_best_lag);
    module.def("lag_error", bind_lag_error);
    module.def("parts_in_favour", bind_parts_in_favour);
    module.def("unexplained", bind_unexplained);
}

} // namespace gr::nearfar
