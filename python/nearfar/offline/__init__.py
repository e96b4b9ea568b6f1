# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands that work through a recording: clean, cancel, aoa, scan and calibrate."""
