# SPDX-License-Identifier: GPL-3.0-or-later
"""Emulation of the analog parts: shifters, the network of them, converters, the harvester."""
