// SPDX-License-Identifier: GPL-3.0-or-later
#pragma once

#include <string>
#include <vector>

namespace gr::nearfar
{

// The instruction sets this processor can run, fastest first. The first is the default.
std::vector<std::string> simd_paths();

std::string simd_path();

// Throws std::invalid_argument for a name that simd_paths() does not list.
void use_simd_path(const std::string& name);

} // namespace gr::nearfar
