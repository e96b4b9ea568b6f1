// SPDX-License-Identifier: GPL-3.0-or-later
#include "ports.h"
#include <gnuradio/nearfar/dispatch.h>
#include <pybind11/stl.h>

PYBIND11_MODULE(_kernels, module)
{
    using namespace gr::nearfar;

    module.def("simd_paths", simd_paths);
    module.def("simd_path", simd_path);
    module.def("use_simd_path", use_simd_path);

    py::class_<ports>(module, "Ports", py::module_local())
        .def(py::init<const py::list&, std::size_t, std::size_t>())
        .def(py::init<const py::array&>())
        .def_readonly("length", &ports::length)
        .def("part", &ports::part)
        .def("copy_from", &ports::copy_from)
        .def("read", &ports::read)
        .def("write", &ports::write);

    bind_simulation(module);
    bind_recordings(module);
    bind_streams(module);
    bind_digital(module);
    bind_algebra(module);
    bind_packets(module);
}
