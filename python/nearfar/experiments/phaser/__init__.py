# SPDX-License-Identifier: GPL-3.0-or-later
"""Runs of the Phaser's loop: the command's, and the measurements on emulated boards."""
