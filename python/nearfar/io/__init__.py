# SPDX-License-Identifier: GPL-3.0-or-later
"""Recordings, files that users type or save, and radio protocols."""
