# SPDX-License-Identifier: GPL-3.0-or-later

# The build tree holds an importable package: links to the sources, beside the extensions.
set(STAGED_PACKAGE ${CMAKE_BINARY_DIR}/packages/gnuradio/nearfar)
file(MAKE_DIRECTORY ${STAGED_PACKAGE})
file(GLOB modules RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} CONFIGURE_DEPENDS *.py */__init__.py)
foreach(module ${modules})
    string(REPLACE "/__init__.py" "" entry ${module})
    file(CREATE_LINK ${CMAKE_CURRENT_SOURCE_DIR}/${entry} ${STAGED_PACKAGE}/${entry} SYMBOLIC)
endforeach()

pybind11_add_module(_kernels NO_EXTRAS
    bindings/bind_algebra.cc bindings/bind_digital.cc bindings/bind_packets.cc
    bindings/bind_recordings.cc bindings/bind_simulation.cc bindings/bind_streams.cc
    bindings/kernels.cc)
target_link_libraries(_kernels PRIVATE nearfar-kernels)
pybind11_add_module(_scheduler NO_EXTRAS bindings/scheduler.cc)
target_link_libraries(_scheduler PRIVATE gnuradio::gnuradio-runtime)
set_target_properties(_kernels _scheduler PROPERTIES
    LIBRARY_OUTPUT_DIRECTORY ${STAGED_PACKAGE} INSTALL_RPATH_USE_LINK_PATH ON)

install(TARGETS _kernels _scheduler LIBRARY DESTINATION ${PACKAGE_DESTINATION})
install(DIRECTORY ./ DESTINATION ${PACKAGE_DESTINATION}
    FILES_MATCHING PATTERN *.py PATTERN bindings EXCLUDE PATTERN __pycache__ EXCLUDE)

function(write_launcher path packages)
    set(LAUNCHER_TO_PACKAGES ${packages})
    configure_file(${CMAKE_SOURCE_DIR}/cmake/nearfar.in ${path} @ONLY)
endfunction()

if(NOT SKBUILD)
    write_launcher(${CMAKE_BINARY_DIR}/bin/nearfar ../packages)
    if(IS_ABSOLUTE ${GR_PYTHON_DIR})
        write_launcher(${CMAKE_CURRENT_BINARY_DIR}/nearfar ${GR_PYTHON_DIR})
    else()
        write_launcher(${CMAKE_CURRENT_BINARY_DIR}/nearfar ../${GR_PYTHON_DIR})
    endif()
    install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/nearfar DESTINATION bin)
endif()
