# SPDX-License-Identifier: GPL-3.0-or-later
"""Null a strong signal before the ADC, with phase shifters and adders only."""
