# SPDX-License-Identifier: GPL-3.0-or-later
"""Speed, measured inside running flowgraphs and against peers."""
