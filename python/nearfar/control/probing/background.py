# SPDX-License-Identifier: GPL-3.0-or-later
"""What an output holds beside the leak: the wanted signal and noise, which may come and go."""

from . import tuning


class Background:
    """`level` is its power and `jitter` the deviation of that from one window to the next."""

    def __init__(self, level: float) -> None:
        self.level = self.jitter = self._last = self._ceiling = level
        self._share = tuning.FIRST_SHARE

    def descend(self, power: float) -> None:
        """While the leak falls, it is a bound, and only the latest readings say anything."""
        self.level = self._ceiling = min(max(power, self._last), 2 * power)
        self.jitter, self._last, self._share = self.level / 2, power, tuning.FIRST_SHARE

    def allow(self, power: float) -> None:
        """A reading so high has proved to be no leak."""
        self._ceiling = max(self._ceiling, power)

    def see(self, rest: float, error: float) -> float:
        """The output held `rest` beside its leak, give or take `error`.

        Returns how far that is over all that is known, if that is alarming, and else 0. Such a
        reading is taken for a leak, unless probes find none, and it is then `allow`ed.
        """
        rest = max(rest, error / tuning.CLEARLY)
        rise = rest / (self._ceiling + tuning.CLEARLY * error)
        if rise > tuning.ALARM:
            return rise
        is_plain = not -error < rest - self.level < tuning.ALARM * tuning.CLEARLY * error
        trust = 1.0 if is_plain else self.level**2 / (self.level**2 + error**2)
        variance, step = self.jitter**2, trust * (rest - self._last)
        variance += trust * self._share * (step**2 / 2 - variance)
        self.level += trust**2 * self._share * (rest - self.level)
        self.jitter = min(max(variance**0.5, tuning.LEAST_JITTER * self.level), 2 * self.level)
        self._last += step
        self._share = max(tuning.SHARE_MEMORY**trust * self._share, tuning.LEAST_SHARE)
        self._ceiling = max(tuning.CEILING_MEMORY * self._ceiling, self.level)
        return 0.0
