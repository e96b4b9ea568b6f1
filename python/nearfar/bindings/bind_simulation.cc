// SPDX-License-Identifier: GPL-3.0-or-later
// The simulator's kernels. Each takes a run of frames, of which only the last can be short.
#include "ports.h"
#include <gnuradio/nearfar/frame_streams.h>
#include <gnuradio/nearfar/propagation.h>
#include <gnuradio/nearfar/symbols.h>
#include <pybind11/complex.h>
#include <vector>

namespace gr::nearfar
{
namespace
{

// A NumPy array of signals, used where it lies.
template <typename Value>
struct signals {
    explicit signals(const py::array& array)
    {
        constexpr auto size = static_cast<py::ssize_t>(sizeof(precise));
        require(py::isinstance<py::array_t<precise>>(array) && array.ndim() == 2 &&
                    (array.shape(1) < 2 || array.strides(1) == size) && array.strides(0) >= 0 &&
                    array.strides(0) % size == 0 && (std::is_const_v<Value> || array.writeable()),
                "signals must be complex128, rows x samples, with contiguous rows");
        rows = extent(array, 0);
        length = extent(array, 1);
        first = static_cast<Value*>(const_cast<void*>(array.data()));
        stride = rows == 1 ? 0 : static_cast<std::size_t>(array.strides(0) / size);
    }

    signal_rows<Value> from(std::size_t start) const { return {first + start, stride}; }

    Value* first;
    std::size_t rows, length, stride;
};

// Calls step(entry, start, count), where a setting has one entry for each frame or one for all.
template <typename Step>
void each_frame(std::size_t length, std::size_t frame_length, std::size_t entries, Step step)
{
    require(frame_length > 0 && (entries == 1 || entries * frame_length >= length),
            "a setting needs one entry, or one for each frame");
    py::gil_scoped_release unlocked;
    for (std::size_t frame = 0, start = 0; start < length; ++frame, start += frame_length)
        step(entries == 1 ? 0 : frame, start, std::min(frame_length, length - start));
}

void bind_add_mixed(const dense<weight>& matrices, std::size_t frame_length,
                    const py::array& inputs, const py::array& outputs)
{
    const signals<const precise> in(inputs);
    const signals<precise> out(outputs);
    require(matrices.ndim() == 3 && extent(matrices, 1) == out.rows &&
                extent(matrices, 2) == in.rows && in.length == out.length,
            "matrices must be frames x outputs x inputs");
    each_frame(out.length, frame_length, extent(matrices, 0),
               [&](std::size_t entry, std::size_t start, std::size_t count) {
                   add_mixed(matrices.data() + entry * out.rows * in.rows, out.rows, in.rows,
                             in.from(start), out.from(start), count);
               });
}

// The inputs end where the outputs do, and start earlier.
void bind_convolve(const dense<std::int64_t>& delays, const dense<double>& taps,
                   std::size_t frame_length, const py::array& inputs, const py::array& outputs)
{
    const signals<const precise> in(inputs);
    const signals<precise> out(outputs);
    require(taps.ndim() == 3 && extent(taps, 1) == out.rows &&
                delays.size() == taps.shape(0) * taps.shape(1) && in.length >= out.length &&
                (in.rows == 1 || in.rows == out.rows),
            "taps must be frames x outputs x length, with a delay for each");
    const std::size_t memory = in.length - out.length, length = extent(taps, 2);
    const std::int64_t* late = delays.data();
    for (py::ssize_t i = 0; i < delays.size(); ++i)
        require(late[i] >= 0 && static_cast<std::size_t>(late[i]) + length <= memory + 1,
                "a filter reaches outside its input");
    each_frame(out.length, frame_length, extent(taps, 0),
               [&](std::size_t entry, std::size_t start, std::size_t count) {
                   for (std::size_t row = 0, i = entry * out.rows; row < out.rows; ++row, ++i)
                       convolve(taps.data() + i * length, length,
                                in.from(memory + start)[row] - late[i], out.from(start)[row],
                                count);
               });
}

void bind_add_wave(const dense<double>& positions, weight gain, const dense<double>& angles_deg,
                   double drift_deg, double doppler, std::uint64_t position,
                   std::size_t frame_length, const py::array& envelopes, const py::array& outputs)
{
    const signals<const precise> in(envelopes);
    const signals<precise> out(outputs);
    require(static_cast<std::size_t>(positions.size()) == 2 * out.rows &&
                (in.rows == 1 || in.rows == out.rows) && in.length == out.length,
            "a wave needs one envelope, or one for each antenna");
    each_frame(out.length, frame_length, static_cast<std::size_t>(angles_deg.size()),
               [&](std::size_t entry, std::size_t start, std::size_t count) {
                   const double phase = doppler * static_cast<double>(position + start);
                   add_wave({gain, angles_deg.data()[entry] / 360, drift_deg / 360, phase, doppler},
                            positions.data(), out.rows, in.from(start), out.from(start), count);
               });
}

void bind_add_chain_noise(const dense<weight>& gains, double deviation, const dense<precise>& noise,
                          std::size_t frame_length, const py::array& received)
{
    const signals<precise> out(received);
    require(static_cast<std::size_t>(gains.size()) == out.rows &&
                static_cast<std::size_t>(noise.size()) >= out.length * out.rows,
            "noise must be samples x antennas");
    each_frame(out.length, frame_length, 1, [&](std::size_t, std::size_t start, std::size_t count) {
        add_chain_noise(gains.data(), out.rows, deviation, noise.data() + start * out.rows,
                        out.from(start), count);
    });
}

void bind_compress(double saturation, std::size_t frame_length, const py::array& inputs,
                   const ports& outputs)
{
    const signals<const precise> in(inputs);
    require(outputs.channels == in.rows && outputs.length >= in.length,
            "the signals do not fit the ports");
    sample* const* out = outputs.samples();
    each_frame(in.length, frame_length, 1, [&](std::size_t, std::size_t start, std::size_t count) {
        for (std::size_t row = 0; row < in.rows; ++row)
            compress(saturation, in.from(start)[row], out[row] + start, count);
    });
}

// The kernels below keep the GIL: they are done sooner than it could be won back.

// That of randomness.generator(seed, purpose, frame). NumPy splits each number into words.
frame_stream stream_of(std::uint32_t purpose, std::uint64_t seed, std::uint64_t frame)
{
    std::uint32_t words[6] = {purpose, 1};
    std::size_t count = 2;
    for (std::uint64_t number : {frame, seed}) {
        words[count++] = static_cast<std::uint32_t>(number);
        if (number >> 32)
            words[count++] = static_cast<std::uint32_t>(number >> 32);
    }
    return start_stream(words, count);
}

py::list bind_stream_starts(std::uint32_t purpose, std::uint64_t seed, std::uint64_t first,
                            std::size_t frames)
{
    const auto whole = [](uint128 n) { return py::int_(n.high) << py::int_(64) | py::int_(n.low); };
    py::list starts;
    for (std::size_t frame = 0; frame < frames; ++frame) {
        const frame_stream stream = stream_of(purpose, seed, first + frame);
        starts.append(py::make_tuple(whole(stream.state), whole(stream.increment)));
    }
    return starts;
}

dense<std::uint8_t> bind_draw_levels(std::uint32_t purpose, std::uint64_t seed, std::uint64_t first,
                                     std::size_t frames, std::size_t count, unsigned bits)
{
    require(bits >= 1 && bits <= 8, "a level has 1 to 8 bits");
    dense<std::uint8_t> levels({frames, count});
    for (std::size_t frame = 0; frame < frames; ++frame)
        draw_levels(stream_of(purpose, seed, first + frame), bits,
                    levels.mutable_data() + frame * count, count);
    return levels;
}

constellation checked(std::size_t rails, unsigned bits, double half_step)
{
    require((rails == 1 || rails == 2) && bits >= 1 && bits <= 3, "no such constellation");
    return {rails, bits, half_step};
}

dense<sample> bind_modulate(std::size_t rails, unsigned bits, double half_step,
                            const dense<std::uint8_t>& indices)
{
    require(indices.ndim() && extent(indices, indices.ndim() - 1) == rails,
            "indices must end in one for each rail");
    dense<sample> symbols(std::vector(indices.shape(), indices.shape() + indices.ndim() - 1));
    modulate(checked(rails, bits, half_step), indices.data(), symbols.mutable_data(),
             static_cast<std::size_t>(symbols.size()));
    return symbols;
}

dense<std::uint8_t> bind_decide_levels(std::size_t rails, unsigned bits, double half_step,
                                       const dense<sample>& symbols)
{
    const constellation points = checked(rails, bits, half_step);
    std::vector shape(symbols.shape(), symbols.shape() + symbols.ndim());
    shape.push_back(static_cast<py::ssize_t>(rails));
    dense<std::uint8_t> indices(shape);
    decide_levels(points, symbols.data(), indices.mutable_data(),
                  static_cast<std::size_t>(symbols.size()));
    return indices;
}

py::list bind_count_errors(const dense<std::uint8_t>& decided, const dense<std::uint8_t>& sent)
{
    require(decided.ndim() == 4 && sent.ndim() == 4 &&
                std::equal(sent.shape(), sent.shape() + 4, decided.shape()) &&
                (sent.shape(3) == 1 || sent.shape(3) == 2),
            "indices must be frames x streams x data x rails");
    const std::size_t count = extent(sent, 1) * extent(sent, 2), rails = extent(sent, 3);
    py::list errors;
    for (std::size_t frame = 0; frame < extent(sent, 0); ++frame) {
        const std::size_t at = frame * count * rails;
        const error_count wrong = count_errors(rails, decided.data() + at, sent.data() + at, count);
        errors.append(py::make_tuple(wrong.symbols, wrong.bits));
    }
    return errors;
}

} // namespace

void bind_simulation(py::module_& module)
{
    module.def("add_mixed", bind_add_mixed);
    module.def("convolve", bind_convolve);
    module.def("add_wave", bind_add_wave);
    module.def("add_chain_noise", bind_add_chain_noise);
    module.def("compress", bind_compress);
    module.def("stream_starts", bind_stream_starts);
    module.def("draw_levels", bind_draw_levels);
    module.def("modulate", bind_modulate);
    module.def("decide_levels", bind_decide_levels);
    module.def("count_errors", bind_count_errors);
}

} // namespace gr::nearfar
