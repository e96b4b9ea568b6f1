# SPDX-License-Identifier: GPL-3.0-or-later
"""Scenarios, presets and the flowgraph that simulates a link."""
