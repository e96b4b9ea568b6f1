# SPDX-License-Identifier: GPL-3.0-or-later
add_test(NAME pytest
    COMMAND ${Python_EXECUTABLE} -m pytest -q -p no:cacheprovider -m "not install"
    WORKING_DIRECTORY ${CMAKE_SOURCE_DIR})
set_tests_properties(pytest PROPERTIES
    ENVIRONMENT "PYTHONPATH=${CMAKE_BINARY_DIR}/packages:$ENV{PYTHONPATH}")
