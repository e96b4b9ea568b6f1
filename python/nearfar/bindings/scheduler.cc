// SPDX-License-Identifier: GPL-3.0-or-later
// What GNU Radio knows but does not tell a Python block: that its input has ended, and whether a
// flowgraph still holds it. This is the only code that uses GNU Radio's C++ types.
#include <algorithm>
#include <climits>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <pybind11/pybind11.h>

namespace py = pybind11;

namespace
{

// A py::cast would work only if GNU Radio was built with this very pybind11 and compiler. The
// place of an object's holder is the same in every version.
template <typename T>
const std::shared_ptr<T>& holder_of(const py::handle& object, const char* type_name)
{
    auto* instance = reinterpret_cast<py::detail::instance*>(object.ptr());
    if (py::type::handle_of(object).attr("__name__").cast<std::string>() != type_name ||
        !instance->simple_layout || !instance->simple_holder_constructed)
        throw py::type_error(std::string("expected GNU Radio's ") + type_name);
    const void* holder = &instance->simple_value_holder[1];
    return *static_cast<const std::shared_ptr<T>*>(holder);
}

class inputs
{
public:
    explicit inputs(const py::handle& block_detail)
    {
        const auto& detail = holder_of<gr::block_detail>(block_detail, "block_detail");
        for (int port = 0; port < detail->ninputs(); ++port)
            readers.push_back(detail->input(static_cast<unsigned>(port)));
    }

    // Items left on the shortest input whose writer has finished; INT_MAX while none has.
    int remaining() const
    {
        int fewest = INT_MAX;
        for (const auto& reader : readers) {
            gr::thread::scoped_lock guard(*reader->mutex());
            if (reader->done())
                fewest = std::min(fewest, reader->items_available());
        }
        return fewest;
    }

    int capacity() const
    {
        int fewest = INT_MAX;
        for (const auto& reader : readers)
            fewest = std::min(fewest, reader->max_possible_items_available());
        return fewest;
    }

    bool any_tags(unsigned count)
    {
        return std::any_of(readers.begin(), readers.end(), [&](const auto& reader) {
            const auto first = reader->nitems_read();
            reader->get_tags_in_range(tags, first, first + count, -1);
            return !tags.empty();
        });
    }

    // Holding the readers would keep a finished flowgraph's buffers, and stall a rewired one.
    void release() { readers.clear(); }

private:
    std::vector<gr::buffer_reader_sptr> readers;
    std::vector<gr::tag_t> tags;
};

} // namespace

PYBIND11_MODULE(_scheduler, module)
{
    py::class_<inputs>(module, "Inputs", py::module_local())
        .def(py::init<const py::handle&>())
        .def("remaining", &inputs::remaining)
        .def("capacity", &inputs::capacity)
        .def("any_tags", &inputs::any_tags)
        .def("release", &inputs::release);

    module.def("is_connected", [](const py::handle& gateway) {
        return holder_of<void>(gateway, "block_gateway").use_count() > 1;
    });
}
