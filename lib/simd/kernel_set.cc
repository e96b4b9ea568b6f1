// SPDX-License-Identifier: GPL-3.0-or-later
#include "vector.h"

#define NEARFAR_QUOTE(name) #name
#define NEARFAR_NAME(name) NEARFAR_QUOTE(name)

namespace gr::nearfar::simd::NEARFAR_PATH
{

extern const kernel_set kernels;
const kernel_set kernels = {NEARFAR_NAME(NEARFAR_PATH),
                            multiply,
                            energy,
                            peak,
                            quantize,
                            add_filtered,
                            filter_at,
                            add_product_power,
                            add_scaled,
                            convolve,
                            add_moving,
                            add_products,
                            bin_products};

} // namespace gr::nearfar::simd::NEARFAR_PATH
