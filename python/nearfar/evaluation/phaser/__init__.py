# SPDX-License-Identifier: GPL-3.0-or-later
"""Measurements of the Phaser's loop on emulated boards."""
