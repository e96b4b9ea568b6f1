# SPDX-License-Identifier: GPL-3.0-or-later
"""What the user tells `clean`."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..digital import options
from ..digital.canceller import DigitalCanceller
from ..errors import NearfarError
from ..estimation.band_limit import Band

BEST, ALL = "best", "all"
_IN_BAND, _LONGEST = 256, 1 << 15  # independent samples in a default window, and its limit


@dataclass(frozen=True)
class Settings:
    count: int | None = None
    ceiling_db: float | None = None
    keep_hz: Any = None
    references: Any = ()
    train_s: Any = None
    stream: int | str | None = None
    window: int | None = None
    taps: int | None = None
    band: Band | None = None  # the output holds this band alone
    warns_of_any_lag: bool = False  # between the channels, even if the filters cope with it

    @property
    def is_by_rank(self) -> bool:
        """Whether a source is judged by its level among the others, for want of anything surer."""
        told = (self.keep_hz, self.references, self.train_s)
        return self.ceiling_db is None and not any(np.size(x) for x in told if x is not None)

    def canceller(self, channels: int, rate: float | None, samples: float) -> DigitalCanceller:
        shortest, window = options.shortest_window(channels), self.window
        if window is None:  # a band leaves fewer independent samples in a window
            width = self.band[1] - self.band[0] if self.band else 1
            ample = min(2 ** math.ceil(math.log2(_IN_BAND / width)), _LONGEST)
            window = max(options.DEFAULT_WINDOW, shortest, ample)
        window = checks.window("--window", window, shortest)
        if not rate and self.keep_hz is not None and np.size(self.keep_hz):
            raise NearfarError("--keep needs a sample rate, and there is none; give --sample-rate")
        canceller = options.canceller_for(
            channels,
            self.count,
            int(min(window, max(samples, shortest))),  # a short file needs short frames
            options.DEFAULT_TAPS if self.taps is None else self.taps,
            self.stream == BEST,
            self.ceiling_db,
            self.keep_hz,
            rate,
            self.references,
        )
        if self.band:
            canceller.framing.confine(self.band)
            if canceller.framing.is_unused.all():
                raise NearfarError("--keep leaves nothing of --band to learn from; widen --band")
        return canceller

    def channel(self, canceller: DigitalCanceller) -> int:
        """The one that is written. For best and all, the one that is plotted."""
        antennas = [n for n in range(canceller.channels) if n not in canceller.references]
        if self.stream in (None, BEST, ALL):
            return antennas[0]
        if isinstance(self.stream, str):
            raise NearfarError(
                f"--stream must be a channel's number, best or all, not {self.stream!r}"
            )
        channel = checks.integer("--stream", self.stream, 0, canceller.channels - 1)
        if channel not in antennas:
            raise NearfarError(f"channel {channel} is a reference; choose another with --stream")
        return channel

    def training(self, rate: float | None, samples: float) -> range | None:
        """In samples."""
        if self.train_s is None:
            return None
        if not rate:
            raise NearfarError("--train needs a sample rate, and there is none; give --sample-rate")
        span = checks.vector("--train", self.train_s, 0, 1e9, "seconds")
        if len(span) != 2 or span[0] >= span[1]:
            raise NearfarError("--train must be START,STOP in seconds, with STOP after START")
        start, stop = (round(rate * edge) for edge in span)
        if stop > samples + 1:
            raise NearfarError(f"--train runs past the end of the {samples / rate:g} s recorded")
        return range(start, int(min(stop, samples)))
