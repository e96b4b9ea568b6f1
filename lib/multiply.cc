// SPDX-License-Identifier: GPL-3.0-or-later
#include "simd/kernels.h"
#include <algorithm>
#include <gnuradio/nearfar/multiply.h>

namespace gr::nearfar
{

void multiply(const weight_schedule& schedule, const sample* const* in, sample* const* out,
              std::size_t first, std::size_t count)
{
    const std::size_t end = first + count;
    while (first < end) {
        const std::size_t step = std::min(first / schedule.hold, schedule.steps - 1);
        const std::size_t stop =
            step + 1 == schedule.steps ? end : std::min(end, (step + 1) * schedule.hold);
        const weight* matrix = schedule.matrices + step * schedule.rows * schedule.columns;
        simd::active().multiply(reinterpret_cast<const double*>(matrix), schedule.rows,
                                schedule.columns, reinterpret_cast<const float* const*>(in),
                                reinterpret_cast<float* const*>(out), first, stop - first);
        first = stop;
    }
}

} // namespace gr::nearfar
