# SPDX-License-Identifier: GPL-3.0-or-later
"""The loop for a network with fewer ADCs than antennas, which must learn by probing."""
