// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <gnuradio/nearfar/types.h>

namespace gr::nearfar
{

// A run of matrices, each in force for `hold` samples. The last stays in force.
struct weight_schedule {
    const weight* matrices;
    std::size_t steps;
    std::size_t rows;
    std::size_t columns;
    std::size_t hold;
};

// out = matrix * in for samples [first, first + count). A sample's result does not depend on
// where in a call it falls.
void multiply(const weight_schedule& schedule, const sample* const* in, sample* const* out,
              std::size_t first, std::size_t count);

} // namespace gr::nearfar
