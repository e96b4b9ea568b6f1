# SPDX-License-Identifier: GPL-3.0-or-later
# Needs neither GNU Radio nor Python, so it also configures on its own for cross-compiling.
cmake_minimum_required(VERSION 3.18)
project(nearfar-kernels CXX)
include(${CMAKE_CURRENT_LIST_DIR}/../cmake/CompilerSettings.cmake)

add_library(nearfar-kernels STATIC
    adc.cc cells.cc clipping.cc code_search.cc decisions.cc dispatch.cc equalizer.cc filter.cc
    frame_streams.cc interleaving.cc lags.cc late_bursts.cc leak.cc likelihood.cc link_fit.cc
    moments.cc multiply.cc nulling.cc propagation.cc spectrum.cc subtraction.cc symbols.cc
    synchronizer.cc)
target_include_directories(nearfar-kernels PUBLIC ${CMAKE_CURRENT_LIST_DIR}/../include)
target_compile_options(nearfar-kernels PRIVATE $<$<CXX_COMPILER_ID:GNU>:-fcx-limited-range>
    -fno-trapping-math)

function(add_simd_path name vector_bytes)
    add_library(nearfar-${name} OBJECT
        simd/bin_products.cc simd/energy.cc simd/filter.cc simd/filter_at.cc simd/kernel_set.cc
        simd/moments.cc simd/multiply.cc simd/product_power.cc simd/propagation.cc
        simd/quantize.cc)
    target_compile_definitions(nearfar-${name} PRIVATE
        NEARFAR_PATH=${name} NEARFAR_VECTOR_BYTES=${vector_bytes})
    target_compile_options(nearfar-${name} PRIVATE -ffp-contract=fast ${ARGN})
    target_sources(nearfar-kernels PRIVATE $<TARGET_OBJECTS:nearfar-${name}>)
endfunction()

add_simd_path(portable 16)
if(CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
    add_simd_path(avx2 32 -mavx2 -mfma)
    add_simd_path(avx512 64 -mavx512f -mavx512dq -mfma)
    target_compile_definitions(nearfar-kernels PRIVATE NEARFAR_X86_PATHS)
endif()
