# SPDX-License-Identifier: GPL-3.0-or-later
cmake_minimum_required(VERSION 3.18)
project(gr-nearfar CXX C)
enable_testing()
include(cmake/CompilerSettings.cmake)

find_package(Gnuradio 3.10 REQUIRED)
# The blocks lean on the scheduler's internals, which differ from one series to the next.
if(Gnuradio_VERSION VERSION_GREATER_EQUAL 3.11)
    message(FATAL_ERROR
        "gr-nearfar needs GNU Radio 3.10, and found ${Gnuradio_VERSION} in ${Gnuradio_DIR}. "
        "Install a 3.10 release or the maint-3.10 branch, and name it with -DGnuradio_DIR.")
endif()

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
    FILES_MATCHING PATTERN *.grc PATTERN *.conf PATTERN make_capture.py)

if(NOT SKBUILD)
    add_subdirectory(tests)
    install(FILES MANIFEST.md DESTINATION ${SHARE_DESTINATION}/manifests/nearfar)
    add_custom_target(uninstall VERBATIM
        COMMAND ${CMAKE_COMMAND} -DMANIFEST=${CMAKE_BINARY_DIR}/install_manifest.txt
            -P ${CMAKE_CURRENT_SOURCE_DIR}/cmake/uninstall.cmake)
endif()
