// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <atomic>
#include <gnuradio/nearfar/dispatch.h>
#include <stdexcept>

namespace gr::nearfar
{
namespace simd
{
namespace portable
{
extern const kernel_set kernels;
}
namespace avx2
{
extern const kernel_set kernels;
}
namespace avx512
{
extern const kernel_set kernels;
}
} // namespace simd

namespace
{

std::vector<const simd::kernel_set*> supported()
{
    std::vector<const simd::kernel_set*> sets;
#ifdef NEARFAR_X86_PATHS
    __builtin_cpu_init();
    if (__builtin_cpu_supports("avx512f") && __builtin_cpu_supports("avx512dq"))
        sets.push_back(&simd::avx512::kernels);
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma"))
        sets.push_back(&simd::avx2::kernels);
#endif
    sets.push_back(&simd::portable::kernels);
    return sets;
}

std::atomic<const simd::kernel_set*> chosen{supported().front()};

} // namespace

const simd::kernel_set& simd::active()
{
    return *chosen.load(std::memory_order_relaxed);
}

std::vector<std::string> simd_paths()
{
    std::vector<std::string> names;
    for (const auto* set : supported())
        names.emplace_back(set->name);
    return names;
}

std::string simd_path()
{
    return simd::active().name;
}

void use_simd_path(const std::string& name)
{
    for (const auto* set : supported()) {
        if (name == set->name) {
            chosen = set;
            return;
        }
    }
    throw std::invalid_argument("this processor has no SIMD path named " + name);
}

} // namespace gr::nearfar
