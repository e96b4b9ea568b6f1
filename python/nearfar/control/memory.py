# SPDX-License-Identifier: GPL-3.0-or-later
"""The sources that are held, and when each was last heard. Times are in windows."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..types import Array
from . import tuning


class HeldSource(NamedTuple):
    direction: Array  # of unit norm
    level: float  # its eigenvalue when it is on
    heard: float
    is_proven: bool = True  # heard in more than one window, so no mere click
    # Set if this is no transmitter, but the direction in which another's signature wanders. It
    # counts as heard whenever that signature has left this place.
    anchor: Array | None = None


@dataclass(frozen=True)
class SourceMemory:
    """Independent directions, the most recently heard first.

    What a window hears goes to the front. An older direction that the newer ones already span is
    the same source, or a mix of them, and is dropped. So slow motion moves an entry and a jump
    adds one, and sources that were first heard together come apart when they take turns.
    """

    sources: tuple[HeldSource, ...] = ()
    active: int = 0  # the first so many were heard last, together

    def __len__(self) -> int:
        return len(self.sources)

    @property
    def directions(self) -> Array:
        return np.array([source.direction for source in self.sources]).T

    def level_towards(self, direction: Array) -> float:
        """Of the source in this direction or, if there is none, the most that one sends there."""
        shares = [(abs(np.vdot(s.direction, direction)) ** 2, s.level) for s in self.sources]
        share, level = max(shares, default=(1, 0))
        if share > 1 - tuning.HELD_DIRECTION:
            return float(level)
        return float(max(share * level for share, level in shares))

    def hearing(self, directions: Array, levels: Array, time: float, most: int) -> "SourceMemory":
        """`directions` are orthonormal columns. At most `most` sources are kept."""
        kept = [
            self._heard(direction, level, time)
            for direction, level in zip(directions.T, levels.tolist(), strict=True)
        ]
        span = directions
        for source in self.sources:
            if len(kept) >= most:
                break
            outside: Array = source.direction - span @ (span.conj().T @ source.direction)
            share = np.vdot(outside, outside).real
            if share > tuning.HELD_DIRECTION:
                kept.append(_refreshed(source, kept[0]))
                span = np.column_stack([span, outside / np.sqrt(share)])
        return SourceMemory(tuple(kept), len(levels))

    def _heard(self, direction: Array, level: float, time: float) -> HeldSource:
        """A faint sighting may be a weak signal that lies near a silent source, so it renews no
        hold. If the source has really become that faint, its level soon follows."""
        known = self.level_towards(direction)
        source = HeldSource(direction, max(level, tuning.LEVEL_DECAY * known), time)
        if level >= tuning.FAINT * known:
            return source
        old = max(self.sources, key=lambda s: abs(np.vdot(s.direction, direction)))
        return source._replace(heard=old.heard, is_proven=old.is_proven)

    def still_heard(self, looked: float, time: float) -> "SourceMemory":
        """Those that were on at the last look stayed on until `time`, or their going would have
        called for a look sooner."""
        sources = (s._replace(heard=time) if s.heard == looked else s for s in self.sources)
        return SourceMemory(tuple(sources), self.active)

    def unproven(self, first: int) -> "SourceMemory":
        """With the active sources from `first` on marked as heard only once."""
        doubted = range(first, self.active)
        sources = (
            s._replace(is_proven=n not in doubted and s.is_proven)
            for n, s in enumerate(self.sources)
        )
        return SourceMemory(tuple(sources), self.active)

    def wandering(self, direction: Array) -> "SourceMemory":
        first = self.sources[0]
        added = HeldSource(direction, first.level, first.heard, anchor=first.direction)
        return SourceMemory((*self.sources, added), self.active)

    def mixings(self, basis: Array) -> tuple[Array, Array | None]:
        """Turn `basis` to orthogonal axes of all the sources, loudest first, and to the active ones
        if those are fewer, scaled by amplitude: K x K and K x active."""
        if len(self) == 1:
            return np.ones((1, 1)), None
        amplitudes = np.sqrt([source.level for source in self.sources])
        amplitudes = np.maximum(amplitudes / amplitudes.max(), tuning.FAINTEST_SOURCE)
        coordinates, order = (
            basis.conj().T @ self.directions,
            np.argsort(-amplitudes, kind="stable"),
        )
        active = (coordinates * amplitudes)[:, : self.active] if self.active < len(self) else None
        return np.linalg.qr(coordinates[:, order])[0] * amplitudes[order], active


def _refreshed(source: HeldSource, loudest: HeldSource) -> HeldSource:
    if source.anchor is None:
        return source
    has_moved = 1 - abs(np.vdot(source.anchor, loudest.direction)) ** 2 > tuning.WANDERED
    return source._replace(heard=loudest.heard, anchor=loudest.direction) if has_moved else source
