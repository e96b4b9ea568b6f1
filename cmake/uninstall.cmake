# SPDX-License-Identifier: GPL-3.0-or-later
# Removes what the last install listed in MANIFEST, under DESTDIR if that is set.
cmake_minimum_required(VERSION 3.18)
if(NOT EXISTS "${MANIFEST}")
    message(FATAL_ERROR "Nothing has been installed from this build: there is no ${MANIFEST}")
endif()

file(READ "${MANIFEST}" listing)
string(REPLACE "\n" ";" installed "${listing}")
foreach(name IN LISTS installed)
    set(path "$ENV{DESTDIR}${name}")
    message(STATUS "Uninstalling: ${path}")
    file(REMOVE "${path}")
    if(EXISTS "${path}")
        message(FATAL_ERROR "Cannot remove ${path}; uninstall as the user who installed it")
    endif()

    # Python would still import a folder that was left behind, as an empty package.
    get_filename_component(folder "${path}" DIRECTORY)
    if(name MATCHES "/gnuradio/(examples/)?nearfar/.*\\.py$")
        file(REMOVE_RECURSE "${folder}/__pycache__")
    endif()
    while(folder MATCHES "/gnuradio/(examples/|manifests/)?nearfar(/|$)")
        execute_process(COMMAND rmdir "${folder}" ERROR_QUIET) # only if it is empty
        get_filename_component(folder "${folder}" DIRECTORY)
    endwhile()
endforeach()
