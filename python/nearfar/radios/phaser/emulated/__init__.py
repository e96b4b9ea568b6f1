# SPDX-License-Identifier: GPL-3.0-or-later
"""A Phaser on the loopback interface, for the real pyadi-iio to drive. No driver may import it."""

from .board import EmulatedBoard, Truth
from .scene import Scene, Strong
from .waveforms import Noise, Qpsk, Tone

__all__ = ["EmulatedBoard", "Noise", "Qpsk", "Scene", "Strong", "Tone", "Truth"]
