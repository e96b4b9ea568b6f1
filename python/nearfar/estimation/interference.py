# SPDX-License-Identifier: GPL-3.0-or-later
"""Which sources are interference.

Samples alone cannot always tell: a lone source 25 dB over the noise is a jammer to a GPS receiver,
and the station to a radio amateur. So the user may say.

    a ceiling   All that is louder goes, and nothing quieter does.
    a count     Up to that many of the loudest go, if they stand out of the rest.
    nothing     A source goes if it is GAP over a weaker signal, or LONE over the noise.

A level is a source's power per antenna while it is on, over the noise. Ratios are of powers.
"""

from dataclasses import dataclass
from typing import NamedTuple

from .. import checks

LOUD = 100.0  # with nothing said, a quieter source is always left
GAP = 30.0  # two wanted streams seldom differ so much
LONE = 10**3.5  # few links have such a signal-to-noise ratio
CERTAIN = 1e5  # and none has this, so it goes even under a louder source
OUTSHONE = 0.1  # of an interferer's power; a weaker source under it is likely to be wanted
_STANDS_OUT = 3.0  # over the rest; with less, a source's direction is not its own
_DECISIVE_GAP = 1e3  # more than fading gives, so that one sighting is enough
_DECISIVE_EXCESS = 4.0  # over a ceiling; more than a narrow signal's level varies between windows


def checked_ceiling(ceiling_db: float | None) -> float | None:
    if ceiling_db is None:
        return None
    return 10 ** (checks.number("ceiling_db", ceiling_db, 0, 200, "dB") / 10)


class Candidate(NamedTuple):
    level: float
    over_rest: float  # over the loudest signal, or the noise, that is left without it
    hides_a_signal: bool  # a weaker one shows without it
    is_steady: bool  # it has come from one direction several times, as a fading signal does not
    is_outshone: bool = False  # far weaker than any source that has been removed
    was_heard_under: bool = (
        False  # and no louder than what those left, so it may be the wanted signal
    )
    is_counted: bool = False  # the count has room for it, or it is as loud as one that it replaces


@dataclass
class InterferenceRule:
    count: int | None = None
    ceiling: float | None = None
    gap: float = GAP

    def most(self, channels: int) -> int:
        """Sources to remove, of which each costs a dimension."""
        return self.count or (channels // 2 if self.ceiling is None else channels - 1)

    @property
    def is_told(self) -> bool:
        return bool(self.count) or self.ceiling is not None

    @property
    def least_level(self) -> float:
        """No quieter source is interference."""
        if self.ceiling is not None:
            return self.ceiling
        return 0.0 if self.count else LOUD

    def is_interference(self, source: Candidate) -> bool:
        if source.level <= self.least_level:
            return False
        if self.ceiling is not None:
            return source.is_steady or source.level > _DECISIVE_EXCESS * self.ceiling
        is_sure = source.is_steady or source.over_rest > _DECISIVE_GAP
        if source.level > LOUD and source.over_rest > self.gap and source.hides_a_signal:
            # What filters leave of a louder source can pass for the weaker signal.
            return is_sure and (source.level > LONE or not source.was_heard_under)
        is_lone = source.is_steady and source.level > (CERTAIN if source.is_outshone else LONE)
        return (is_lone or (source.is_counted and is_sure)) and source.over_rest > _STANDS_OUT
