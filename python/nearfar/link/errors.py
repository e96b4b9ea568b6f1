# SPDX-License-Identifier: GPL-3.0-or-later
"""Counting symbol and bit errors, frame by frame."""

import math
from dataclasses import dataclass

from ..types import Report


@dataclass
class ErrorTally:
    frames: int = 0
    symbols: int = 0
    symbol_errors: int = 0
    bits: int = 0
    bit_errors: int = 0
    _squared_rates: float = 0.0

    def add(self, symbols: int, symbol_errors: int, bits: int, bit_errors: int) -> None:
        self.frames += 1
        self.symbols += symbols
        self.symbol_errors += symbol_errors
        self.bits += bits
        self.bit_errors += bit_errors
        self._squared_rates += (symbol_errors / symbols) ** 2

    @property
    def ser(self) -> float | None:
        return self.symbol_errors / self.symbols if self.symbols else None

    def report(self) -> Report:
        """The confidence interval is taken over frames: one fade decides a whole frame's errors."""
        half_width = None
        if self.ser is not None and self.frames > 1:
            variance = max(self._squared_rates / self.frames - self.ser**2, 0) / (self.frames - 1)
            half_width = 1.96 * math.sqrt(variance) if self.symbol_errors else 3 / self.symbols
        return {
            "ser": self.ser,
            "ser_ci95": half_width,
            "ber": self.bit_errors / self.bits if self.bits else None,
            "symbols": self.symbols,
            "symbol_errors": self.symbol_errors,
            "frames": self.frames,
        }
