// SPDX-License-Identifier: GPL-3.0-or-later
// What GNU Radio does not offer to Python: whether a block's input has ended, whether a flowgraph
// still holds it, and a message edge that does not. This is the only code that uses its C++ types.
#include <algorithm>
#include <climits>
#include <gnuradio/block_detail.h>
#include <gnuradio/buffer.h>
#include <gnuradio/buffer_reader.h>
#include <gnuradio/hier_block2.h>
#include <pybind11/pybind11.h>
// This one does not compile if it comes first.
#include <gnuradio/block_registry.h>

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

// GNU Radio's message edges own both of their ends, so an edge to a hier block's own port would
// keep it and its buffers for ever.
// Joins the ports of one name on a hier block and a block inside it, by an edge that does not own
// the hier block. The edge is part of that block, so it cannot outlive it.
void join_message_ports(const std::string& outer_name, const std::string& inner_name,
                        const std::string& port)
{
    const auto outer =
        gr::cast_to_hier_block2_sptr(global_block_registry.block_lookup(pmt::intern(outer_name)));
    if (!outer)
        throw py::type_error(outer_name + " is not a hier block");
    const auto inner = global_block_registry.block_lookup(pmt::intern(inner_name));
    const gr::basic_block_sptr unowned(gr::basic_block_sptr(), outer.get());
    if (outer->message_port_is_hier_in(pmt::intern(port)))
        outer->msg_connect(unowned, port, inner, port);
    else
        outer->msg_connect(inner, port, unowned, port);
}

} // namespace

PYBIND11_MODULE(_scheduler, module)
{
    py::class_<inputs>(module, "Inputs", py::module_local())
        .def(py::init<const py::handle&>())
        .def("remaining", &inputs::remaining)
        .def("capacity", &inputs::capacity)
        .def("any_tags", &inputs::any_tags)
        .def("release", &inputs::release);

    module.def("join_message_ports", join_message_ports);
    module.def("is_connected", [](const py::handle& gateway) {
        return holder_of<void>(gateway, "block_gateway").use_count() > 1;
    });
}
