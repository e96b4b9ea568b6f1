# SPDX-License-Identifier: GPL-3.0-or-later
"""How often the digital canceller looks at a window. A look costs as much as dozens without."""

from .weights import Limits

LONGEST_WAIT = 256  # windows
_RISE, _FALL = 3.0, 6.0  # of the output's power; more than two fading streams often give
_LEAST_RISE, _SCATTERS = 1.15, 6.0  # a steadier output is watched more closely
_GROWTH = 1.25  # of the interval, for each look that finds little
_EAGER = 16  # windows in a row that new filters learn from, which leaves their error 25 dB down
_HARMFUL_MISS = 0.01  # share of the output that a look takes away; it would cap the SNR at 20 dB
_AFTER_ALARM = 4  # windows, since the look that an alarm calls may see only the edge of a change
_POWER_MEMORY = 8  # looks
# Looks are paid for in time, so that a scene which always calls for one cannot stall a radio. The
# unit of work is a trial of one source's filters, and each window earns a share of one.
_EARNED, _SAVINGS, _LONGEST_PAUSE = 0.3, 240.0, 24
_RESERVE = 100.0  # that only alarms may spend
_LOUDEST_MEMORY = 0.95  # for each look


class Schedule:
    """The next look comes after `wait` windows, or at the first whose power leaves `limits`."""

    def __init__(self, longest: int) -> None:
        self.wait, self._limits, self._longest = 0, Limits(), longest
        self._interval, self._looks = 1.0, 0
        self._power = self._peak = 0.0
        self._scatter = 0.2  # of the output's power from look to look, over its mean
        self._credit, self._paid_at = _SAVINGS, 0
        self._pause = 0  # windows in which only a louder output than any of late calls for a look
        self._loudest = 0.0

    @property
    def run(self) -> tuple[int, Limits]:
        """How many windows may pass without a look, and within what limits."""
        return (
            (self._pause, Limits(most=_RISE * self._loudest))
            if self._pause
            else (self.wait, self._limits)
        )

    @property
    def is_calm(self) -> bool:
        """False if this look was called by an alarm or a change."""
        return self._looks > 0

    def look_now(self) -> None:
        self.wait = self._pause = 0

    def after_step(self) -> None:
        """Of a network. The rates must be measured again, which takes several windows in a row."""
        self.look_now()
        self._interval = _GROWTH**-_AFTER_ALARM

    def hurry(self) -> None:
        self.wait, self._pause, self._interval, self._looks = 0, 0, 1.0, 0
        self._loudest = 0.0

    def limit(self, windows: float) -> None:
        """No debt may put off the next look beyond this."""
        self.wait, self._pause = (int(max(min(x, windows), 0)) for x in (self.wait, self._pause))

    def passed(self, windows: int, is_alarm: bool) -> None:
        self.wait, self._pause = max(self.wait - windows, 0), max(self._pause - windows, 0)
        if is_alarm:
            self.look_now()
            self._looks, self._interval = 0, min(self._interval, _AFTER_ALARM)

    def pay(self, work: float, window: int) -> None:
        """For a look at this window. A debt is worked off before the next."""
        self._credit = min(self._credit + _EARNED * (window - self._paid_at), _SAVINGS) - work
        self._paid_at, self._pause = (
            window,
            int(min(max(-self._credit / _EARNED, 0), _LONGEST_PAUSE)),
        )
        if self._interval > 1:
            self.wait = max(
                self.wait, int(min((_RESERVE - self._credit) / _EARNED, _LONGEST_PAUSE))
            )
        self._credit = max(self._credit, -_EARNED * _LONGEST_PAUSE)

    def after_nothing(self, power: float) -> None:
        """For a window that could not be looked at. Silence is waited out."""
        self.hurry()
        if power == 0:
            self.wait, self._limits = self._longest - 1, Limits(0, 0, 0)

    def after_look(
        self, power: float, peak: float, miss: float | None, learned: int, is_undecided: bool
    ) -> None:
        """`miss` is None if the window taught nothing, and `learned` counts those that have."""
        self._looks, self._loudest = self._looks + 1, max(power, _LOUDEST_MEMORY * self._loudest)
        if self._power > 0:
            change = min(abs(power / self._power - 1), 1)
            self._scatter += (change - self._scatter) / _POWER_MEMORY
        share = 1 / min(self._looks, _POWER_MEMORY)
        self._power += share * (power - self._power)
        self._peak += share * (peak - self._peak)
        rise = min(_LEAST_RISE + _SCATTERS * self._scatter, _RISE)
        self._limits = Limits(self._power / _FALL, self._power * rise, self._peak * _RISE)

        if is_undecided:
            self._interval = min(self._interval, 1)
        elif miss is not None and miss > _HARMFUL_MISS:
            self._interval = max(
                self._interval / 2 * (_HARMFUL_MISS / miss) ** 0.5, min(self._interval, 1)
            )
        else:
            eager = max(learned / _EAGER, 1) ** 4 if learned else self._longest
            self._interval = min(_GROWTH * self._interval, eager, self._longest)
        self.wait = max(int(self._interval) - 1, 0)
