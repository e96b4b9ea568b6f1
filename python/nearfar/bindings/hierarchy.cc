// SPDX-License-Identifier: GPL-3.0-or-later
// GNU Radio's message edges own both of their ends. An edge to a hier block's own port therefore
// makes the block own itself, and neither it nor the buffers inside it are ever freed.
#include <gnuradio/hier_block2.h>
#include <pybind11/pybind11.h>
// This one does not compile if it comes first.
#include <gnuradio/block_registry.h>

namespace
{

// Joins the ports of one name on a hier block and a block inside it, by an edge that does not own
// the hier block. The edge is part of that block, so it cannot outlive it.
void join_message_ports(const std::string& outer_name, const std::string& inner_name,
                        const std::string& port)
{
    const auto outer =
        gr::cast_to_hier_block2_sptr(global_block_registry.block_lookup(pmt::intern(outer_name)));
    if (!outer)
        throw pybind11::type_error(outer_name + " is not a hier block");
    const auto inner = global_block_registry.block_lookup(pmt::intern(inner_name));
    const gr::basic_block_sptr unowned(gr::basic_block_sptr(), outer.get());
    if (outer->message_port_is_hier_in(pmt::intern(port)))
        outer->msg_connect(unowned, port, inner, port);
    else
        outer->msg_connect(inner, port, unowned, port);
}

} // namespace

PYBIND11_MODULE(_hierarchy, module)
{
    module.def("join_message_ports", join_message_ports);
}
