# SPDX-License-Identifier: GPL-3.0-or-later
"""Unit-modulus matrices that null given sources."""
