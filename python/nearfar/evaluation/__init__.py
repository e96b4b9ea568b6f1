# SPDX-License-Identifier: GPL-3.0-or-later
"""Benchmarks, figures and trials. Only `nearfar bench` and `nearfar figures` import these."""
