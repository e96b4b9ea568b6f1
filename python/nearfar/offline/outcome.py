# SPDX-License-Identifier: GPL-3.0-or-later
"""What `clean` did, in figures and in words."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from .. import _kernels
from ..digital.sources import OnTime, Source
from ..digital.status import BURIED, Heard, decibels, occupied_band
from ..estimation.band_limit import Band
from ..estimation.diagnosis import Finding
from ..estimation.interference import GAP, LONE, LOUD
from ..estimation.subspace import outside_share
from ..types import Array, Report
from . import wording
from .ledger import Account
from .settings import Settings
from .signals import Signal, runs_of

_SAME_DIRECTION = 0.05  # share of one signature outside another
_OUTSHONE = 10.0  # a signal this far under a removed source is taken to be wanted
_NEAR_CEILING = 2.0  # a level varies this much from window to window
_ASIDE = 30.0  # over the noise; what the nulls leave of a weaker signal may not show
_DEAF = 0.01  # a channel's share of a signal, over the best channel's
_MARGIN_DB = 5  # between a source and the ceiling that is suggested


def _part_aside(source: Source, heard: Heard, account: Account) -> Band | None:
    """The band of a weak signal that the source's beam hears apart from it, and that is gone."""
    spectrum, bins = np.fft.fftshift(source.spectrum), len(source.spectrum)
    known = [heard.band, (-heard.band[1], -heard.band[0])]  # the second is its I/Q image
    known += [(0, 0), *(each.heard.band for each in account.signals)]
    for start, stop in runs_of(spectrum > _ASIDE * account.noise_density):
        low, high = (start - 0.5) / bins - 0.5, (stop - 0.5) / bins - 0.5
        if not any(low <= other[1] and other[0] <= high for other in known):
            return low, high
    return None


def removed_signals(
    fixed: dict[int, Source],
    free: list[Source],
    account: Account,
    antennas: int,
    sample_at: Callable[[float], int],
    samples: int,
) -> list[Signal]:
    """The reference channels' sources, then the others from the loudest down. One that was
    forgotten and found again is one source."""
    groups: list[tuple[int | None, Source, OnTime]] = [(n, s, s.on_time) for n, s in fixed.items()]
    for source in sorted(free, key=lambda each: -each.on_time.blocks):
        same = (
            time
            for _, known, time in groups[len(fixed) :]
            if outside_share(source.signature[:, None], known.signature[:, None]) < _SAME_DIRECTION
        )
        if (time := next(same, None)) is None:
            groups.append((None, source, time := OnTime()))
        time.add(source.on_time.first, source.on_time.last, source.on_time.blocks)
    found = []
    for reference, source, time in groups:
        if time.blocks:
            level = source.power_while_on / account.noise / (antennas if reference is None else 1)
            share = min(time.blocks * _kernels.POWER_BLOCK / samples, 1.0)
            heard = Heard(
                level, occupied_band(source.spectrum, account.noise_density), share, True, reference
            )
            aside = _part_aside(source, heard, account) if reference is None else None
            found.append(
                Signal(heard, sample_at(time.first), sample_at(time.last + 1), aside=aside)
            )
    return sorted(found, key=lambda each: (each.heard.reference is None, -each.level))


class Advice(NamedTuple):
    topic: str
    text: str
    is_warning: bool


class Outcome(NamedTuple):
    settings: Settings
    account: Account
    removed: list[Signal]
    channels: int
    channel: int | None  # the one that is written
    samples: int
    sample_rate_hz: float | None
    timing: list[Finding]  # that are said only if they matter
    has_copies: bool
    delay_samples: int | None  # in a pipe

    @property
    def signals(self) -> list[Signal]:
        return [*self.removed, *self.account.signals]

    def report(self) -> Report:
        figures, rate = self.account.figures, self.sample_rate_hz
        return {
            "sources": [wording.figures_of(each, rate) for each in self.signals],
            "noise_db": decibels(self.account.noise),
            **{
                key: figures[key]
                for key in ("noise_is_certain", "dc_db", "suppression_db", "residue")
            },
            "advice": [each.text for each in self.advice()],
            "channels": self.channels,
            "samples": self.samples,
            "sample_rate_hz": rate,
            "delay_samples": self.delay_samples,
        }

    def lines(self) -> list[str]:
        lines = wording.source_lines(self.signals, self.samples, self.sample_rate_hz)
        if not self.removed:
            lines.append("Nothing was removed." if lines else "No signal stands over the noise.")
        lines += wording.what_is_left(self.account.figures)
        if self.account.dc_before > 1 and self.account.figures["dc_db"] is None:
            lines.append("A DC offset was removed. If it was a carrier at 0 Hz, --keep that band.")
        return lines + [
            wording.sentence(each.text) for each in self.advice() if not each.is_warning
        ]

    def _number(self, signal: Signal) -> int:
        listed = [each for each in self.signals if not each.is_leak]
        return 1 + next(index for index, each in enumerate(listed) if each is signal)

    def _keeps(self, frequency: float) -> bool:
        keep = self.settings.keep_hz
        if keep is None or not np.size(keep) or not self.sample_rate_hz:
            return False
        return bool(keep[0] <= self.sample_rate_hz * frequency <= keep[1])

    def advice(self) -> list[Advice]:
        left = [each for each in self.account.signals if not each.is_leak]
        left.sort(key=lambda each: -each.level)
        others = [each for each in left if not self._keeps(sum(each.heard.band) / 2)]
        found = [] if self.has_copies else [*self._of_left(others), *self._of_removed(left)]
        for signal in left:
            if text := wording.beside_a_null(signal, self._number(signal)):
                found.append(Advice("direction", text, True))
        if left and self.channel is not None and (direction := left[0].direction) is not None:
            found += self._of_stream(self._number(left[0]), np.abs(direction) ** 2, self.channel)
        has_passed = any(each.is_leak and not each.is_coherent for each in self.account.signals)
        has_leak = wording.leaks(self.account.figures, self.account.signals)
        if has_passed and self.settings.train_s is not None and self.delay_samples:
            has_leak = False  # in a pipe, what comes before the training passes by design
        if has_leak:
            text = (
                "part of a removed source is left; if the channels lag or there are long echoes, "
                "calibrate the delays or raise --taps, and if it is several sources in different "
                "bands, pick the wanted band with --band"
            )
            if has_passed:
                text = (
                    "a source passed for a while before it was removed; set --ceiling-db under it"
                )
            found.append(Advice("leak", text, True))
        # A lag makes one source look like several, or like noise.
        if self.removed:
            may_matter = has_leak or any(each.level > LOUD for each in left)
        else:
            may_matter = len(left) != 1 or not self.account.figures["noise_is_certain"]
        if may_matter:
            found += [Advice(each.kind, each.text, True) for each in self.timing]
        if (
            (dc_db := self.account.figures["dc_db"]) is not None
            and dc_db > 0
            and not self._keeps(0)
        ):
            text = f"a DC offset {dc_db:.0f} dB over the noise is left; add a DC blocker after this"
            found.append(Advice("dc", text, True))
        return found

    @staticmethod
    def _of_stream(number: int, shares: Array, channel: int) -> Iterator[Advice]:
        if shares[channel] < _DEAF * shares.max():
            text = (
                f"channel {channel}, which is written, hardly hears source {number}; check its "
                f"antenna, or give --stream {shares.argmax()} or --stream best"
            )
            yield Advice("stream", text, True)

    def _of_removed(self, left: list[Signal]) -> Iterator[Advice]:
        settings, free = self.settings, [s for s in self.removed if s.heard.reference is None]
        if settings.train_s is not None and not self.removed:
            yield Advice("train", "no source was found during --train; check that span", True)
        if not free:
            return
        weakest, ceiling_db = free[-1], settings.ceiling_db
        said = f"source {self._number(weakest)}, {decibels(weakest.level):.0f} dB over the noise,"
        is_buried = ceiling_db is not None and ceiling_db <= decibels(BURIED)
        if beside := next((each for each in free if each.aside and not is_buried), None):
            assert beside.aside
            text = (
                f"a weaker signal at {wording.band(beside.aside, self.sample_rate_hz)} is too "
                f"close in direction to source {self._number(beside)}, and was removed with it; if "
                "it is wanted, move or turn the antennas, or pick it with --band"
            )
            yield Advice("aside", text, True)
        elif not (left or is_buried or (self._keeps(0) and self.account.figures["dc_db"])):
            remedy = "set --ceiling-db above it"
            remedy = remedy if settings.train_s is None else "give --train a span without it"
            text = (
                f"{said} was removed, and no signal is left; if it was the wanted signal, "
                f"{remedy}, and if the wanted signal is under the noise, give "
                "--ceiling-db 0. A wanted signal from the same direction is removed with it"
            )
            yield Advice("only signal", text, True)
        elif left and settings.is_by_rank and weakest.level < _OUTSHONE * left[0].level:
            yield Advice(
                "level", wording.too_close(self._number(weakest), self._number(left[0])), True
            )
        elif ceiling_db and weakest.level < _NEAR_CEILING * 10 ** (ceiling_db / 10):
            text = (
                f"{said} is too close to the ceiling in level; if it is wanted, raise --ceiling-db"
            )
            yield Advice("level", text, True)

    def _of_left(self, left: list[Signal]) -> Iterator[Advice]:
        if not left or self.settings.train_s is not None:
            return
        settings, loudest = self.settings, left[0]
        level_db = decibels(loudest.level)
        said = f"source {self._number(loudest)} is left, {level_db:.0f} dB over the noise"
        is_over = loudest.level > _NEAR_CEILING * 10 ** ((settings.ceiling_db or 0) / 10)
        is_bound = not (self.removed or self.account.figures["noise_is_certain"])
        if is_bound and loudest.level > GAP and not (settings.ceiling_db is not None and is_over):
            text = (
                f"{said} or more, since what passes for the noise may be a wide signal; if source "
                f"{self._number(loudest)} is interference, give --count 1 alone"
            )
            yield Advice("left", text, True)
            return
        if settings.ceiling_db is not None:
            if is_over:
                remedy = "raise --count, " * bool(settings.count)
                text = (
                    f"{said} and above the ceiling; if no null is spare, {remedy}add an "
                    "antenna, or pick the wanted band with --band"
                )
                yield Advice("left", text, True)
            return
        is_loud = loudest.level > (LONE if self.removed else LOUD)
        if not self.removed and len(left) > 1 and loudest.level < GAP * left[1].level:
            text = wording.too_close(self._number(loudest), self._number(left[1]))
            yield Advice("level", text, is_loud or bool(settings.count))
        elif level_db > 0:
            ceiling = max(level_db - _MARGIN_DB, 0)
            remedy = "raise --count" if settings.count else f"give --ceiling-db {ceiling:.0f}"
            if self.removed and len(self.removed) >= self.channels - 1:
                return  # no null is left for it, so it is taken to be wanted
            is_in_doubt = is_loud and (settings.is_by_rank or not self.removed)
            is_in_doubt |= np.size(settings.keep_hz) == 2 and not self.removed
            is_in_doubt &= not (settings.count and self.removed)
            yield Advice("left", f"{said}; if it is interference, {remedy}", is_in_doubt)
