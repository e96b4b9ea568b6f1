# SPDX-License-Identifier: GPL-3.0-or-later
"""Array geometry, beam patterns and per-channel corrections."""
