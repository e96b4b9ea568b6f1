# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(gr-nearfar CXX C)
enable_testing()
include(cmake/CompilerSettings.cmake)

find_package(Gnuradio 3.10 REQUIRED)

# GNU Radio names the interpreter it was built for, which may not be the first python3 on PATH.
if(NOT Python_EXECUTABLE)
    set(Python_EXECUTABLE ${PYTHON_EXECUTABLE})
endif()
find_package(Python 3.10 REQUIRED COMPONENTS Interpreter Development.Module)
find_package(pybind11 2.9 CONFIG REQUIRED)

if(SKBUILD)
    set(PACKAGE_DESTINATION gnuradio/nearfar)
    set(SHARE_DESTINATION ${SKBUILD_DATA_DIR}/share/gnuradio)
else()
    set(PACKAGE_DESTINATION ${GR_PYTHON_DIR}/gnuradio/nearfar)
    set(SHARE_DESTINATION share/gnuradio)
endif()

add_subdirectory(lib)
add_subdirectory(python/nearfar)
install(DIRECTORY grc/ DESTINATION ${SHARE_DESTINATION}/grc/blocks FILES_MATCHING PATTERN *.yml)
install(DIRECTORY examples/ DESTINATION ${SHARE_DESTINATION}/examples/nearfar
    FILES_MATCHING PATTERN *.grc)

if(NOT SKBUILD)
    add_subdirectory(tests)
endif()
