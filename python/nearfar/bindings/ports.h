// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <cstring>
#include <gnuradio/nearfar/types.h>
#include <pybind11/numpy.h>

namespace gr::nearfar
{

namespace py = pybind11;

template <typename T>
using dense = py::array_t<T, py::array::c_style | py::array::forcecast>;

inline void require(bool condition, const char* message)
{
    if (!condition)
        throw py::value_error(message);
}

inline std::size_t extent(const py::array& array, py::ssize_t axis)
{
    return static_cast<std::size_t>(array.shape(axis));
}

// Equally long buffers, one per channel. They are the scheduler's raw pointers or NumPy's rows,
// so a kernel has one entry for both.
class ports
{
public:
    ports(const py::list& buffers, std::size_t length, std::size_t item_size)
        : owner(buffers), channels(buffers.size()), length(length), item_size(item_size)
    {
        require(channels <= max_ports, "too many ports");
        for (std::size_t i = 0; i < channels; ++i) {
            PyObject* buffer = PyList_GET_ITEM(buffers.ptr(), static_cast<py::ssize_t>(i));
            if (PyCapsule_CheckExact(buffer)) {
                starts[i] = static_cast<char*>(PyCapsule_GetPointer(buffer, nullptr));
                continue;
            }
            require(py::isinstance<py::array>(buffer), "a port must be an array");
            const auto array = py::reinterpret_borrow<py::array>(buffer);
            require((array.flags() & py::array::c_style) &&
                        static_cast<std::size_t>(array.nbytes()) >= length * item_size,
                    "a port must be contiguous and long enough");
            starts[i] = static_cast<char*>(const_cast<void*>(array.data()));
        }
    }

    explicit ports(const py::array& rows) : owner(rows), item_size(sizeof(sample))
    {
        require(py::isinstance<py::array_t<sample>>(rows) && rows.ndim() == 2 &&
                    (rows.shape(1) < 2 || rows.strides(1) == sizeof(sample)) &&
                    extent(rows, 0) <= max_ports,
                "streams must be complex64, channels x samples, with contiguous rows");
        channels = extent(rows, 0);
        length = extent(rows, 1);
        auto* first = static_cast<char*>(const_cast<void*>(rows.data()));
        for (std::size_t i = 0; i < channels; ++i)
            starts[i] = first + static_cast<py::ssize_t>(i) * rows.strides(0);
    }

    ports part(std::size_t first, std::size_t count) const
    {
        require(first <= length && count <= length - first, "part lies outside the ports");
        ports result = *this;
        result.length = count;
        for (std::size_t i = 0; i < channels; ++i)
            result.starts[i] += first * item_size;
        return result;
    }

    void copy_from(const ports& source)
    {
        require(source.channels == channels && source.item_size == item_size &&
                    source.length <= length,
                "the source does not fit the ports");
        py::gil_scoped_release unlocked;
        for (std::size_t i = 0; i < channels; ++i)
            std::memcpy(starts[i], source.starts[i], source.length * item_size);
    }

    py::array read(const py::dtype& type) const
    {
        require(static_cast<std::size_t>(type.itemsize()) == item_size, "wrong item size");
        py::array rows(type, {channels, length});
        auto* to = static_cast<char*>(rows.mutable_data());
        for (std::size_t i = 0; i < channels; ++i)
            std::memcpy(to + i * length * item_size, starts[i], length * item_size);
        return rows;
    }

    std::size_t write(const py::array& rows)
    {
        require(rows.ndim() >= 2 && extent(rows, 0) == channels && extent(rows, 1) <= length &&
                    (rows.flags() & py::array::c_style) &&
                    static_cast<std::size_t>(rows.nbytes()) ==
                        channels * extent(rows, 1) * item_size,
                "the array does not fit the ports");
        const std::size_t bytes = extent(rows, 1) * item_size;
        for (std::size_t i = 0; i < channels; ++i)
            std::memcpy(starts[i], static_cast<const char*>(rows.data()) + i * bytes, bytes);
        return extent(rows, 1);
    }

    sample* const* samples() const
    {
        require(item_size == sizeof(sample), "streams must be complex64");
        return reinterpret_cast<sample* const*>(starts);
    }

    py::object owner;
    std::size_t channels;
    std::size_t length;

private:
    std::size_t item_size;
    char* starts[max_ports];
};

void bind_simulation(py::module_& module);
void bind_recordings(py::module_& module);
void bind_streams(py::module_& module);
void bind_digital(py::module_& module);
void bind_algebra(py::module_& module);
void bind_packets(py::module_& module);

} // namespace gr::nearfar
