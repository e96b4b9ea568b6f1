# SPDX-License-Identifier: GPL-3.0-or-later
"""The flowgraphs and sweeps behind the commands."""
