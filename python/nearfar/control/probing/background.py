# SPDX-License-Identifier: GPL-3.0-or-later
"""What an output holds beside the leak: the wanted signal and noise, which may come and go."""

from . import tuning


class Background:
    """`level` is its power and `jitter` the deviation of that from one window to the next."""

    def __init__(self, level: float) -> None:
        self.level = self.jitter = self._last = self._ceiling = level

    def descend(self, power: float) -> None:
        """While the leak falls, it is a bound, and only the latest readings say anything."""
        self.level = self._ceiling = min(max(power, self._last), 2 * power)
        self.jitter, self._last = self.level / 2, power

    def see(self, rest: float, error: float) -> float:
        """The output held `rest` beside its leak, give or take `error`.

        Returns how far that is over all that is known, if that is alarming, and else 0.
        """
        rest = max(rest, error / tuning.CLEARLY)
        is_plain = abs(rest - self.level) > tuning.CLEARLY * error
        trust = 1.0 if is_plain else self.level**2 / (self.level**2 + error**2)
        variance, step = self.jitter**2, trust * (rest - self._last)
        variance += trust * tuning.JITTER_SHARE * (step**2 / 2 - variance)
        self.level += trust**2 * tuning.LEVEL_SHARE * (rest - self.level)
        self.jitter = min(max(variance**0.5, tuning.LEAST_JITTER * self.level), 2 * self.level)
        rise, self._last = rest / (self._ceiling + error), self._last + step
        self._ceiling = max(tuning.CEILING_MEMORY * self._ceiling, self.level)
        return rise if rise > tuning.ALARM else 0.0
