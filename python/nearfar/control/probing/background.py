# SPDX-License-Identifier: GPL-3.0-or-later
"""What an output holds beside the leak: the wanted signal and noise, which may come and go."""

from . import tuning


class Background:
    """`level` is never much under the truth, since it includes the leak that is left."""

    def __init__(self, level: float) -> None:
        self.level = self.jitter = self._last = self._ceiling = level

    def descend(self, power: float) -> None:
        """While the leak falls, only the latest readings say anything."""
        self.level = self._ceiling = min(max(power, self._last), 2 * power)
        self.jitter, self._last = self.level / 2, power

    def see(self, power: float, leak: float) -> float:
        """Returns how far `power` is over all that is known, if that is alarming, and else 0."""
        variance = self.jitter**2
        variance += tuning.JITTER_SHARE * ((power - self._last) ** 2 / 2 - variance)
        self.level += tuning.LEVEL_SHARE * (power - self.level)
        self.jitter = min(max(variance**0.5, tuning.LEAST_JITTER * self.level), 2 * self.level)
        rise, self._last = power / (self._ceiling + leak), power
        self._ceiling = max(tuning.CEILING_MEMORY * self._ceiling, self.level)
        return rise if rise > tuning.ALARM else 0.0
