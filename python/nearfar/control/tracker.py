# SPDX-License-Identifier: GPL-3.0-or-later
"""Where the held sources are: their memory and their motion, fed by each window's view."""

import copy
from typing import NamedTuple

import numpy as np

from ..types import Array
from . import tuning
from .memory import SourceMemory
from .motion import SubspaceFilter
from .scatter import Scatter
from .strength import SourceDetector
from .view import View


class Hearing(NamedTuple):
    sources: int = 0  # how many of the strongest eigenvectors were held sources
    miss: float = 0.0  # the error of their prediction, over what else a dimension holds
    is_surprising: bool = False
    familiar: int = 0  # how many lay in held directions, be they too faint to tell


class Tracker:
    """Times are in windows."""

    def __init__(self, memory: SourceMemory, time: float, old: "Tracker | None") -> None:
        """What `old` knew of the silent sources is more exact than the memory's directions."""
        directions = memory.directions
        if old:
            known = np.linalg.qr(old.motion.at(time))[0]
            for index, source in enumerate(memory.sources):
                if source.heard < time and source.anchor is None:
                    directions[:, index] = known @ (known.conj().T @ source.direction)
        self.memory = memory
        # What looked like motion is now to be explained within the subspace.
        wanders = any(source.anchor is not None for source in memory.sources)
        speed = tuning.RESTING_SPEED if wanders else tuning.UNKNOWN_SPEED
        self.motion: SubspaceFilter = SubspaceFilter(np.linalg.qr(directions)[0], time, speed)
        if old and not wanders:
            self.motion.inherit(old.motion)
        self._jump, self._looked = 0.0, time
        self.scatter: Scatter = old.scatter if old else Scatter()
        self._quietest = np.inf  # of the rest, of late
        self._aimed = (self.motion.basis.copy(), self.motion.position_variance) if wanders else None

    def note_jump(self, jump: float) -> None:
        self._jump += jump

    def hear(self, view: View, detector: SourceDetector, memory: float) -> Hearing:
        """Follows the held sources that are on. `memory` is the filter's, in updates."""
        time = view.time
        self.memory, self._looked = self.memory.still_heard(self._looked, time - 1), time
        basis = self.motion.at(time)
        outside = view.outside(
            np.linalg.qr(basis)[0] if basis.shape[1] > 1 else basis / np.linalg.norm(basis)
        )
        slack = tuning.HELD_DIRECTION + self.motion.gate(time, self._jump)
        inside = int(np.argmin([*(outside[: len(self.memory)] < slack), False]))
        count = detector.heard(view, inside)
        if not count:
            return Hearing(familiar=inside)
        spare = len(outside) - len(self.memory)
        rest = max(view.values[count:] @ outside[count:] / spare, view.values[-1])

        self._quietest = min(rest, tuning.FLOOR_RISE * self._quietest)

        motion = copy.copy(self.motion)
        motion.advance(time, self._jump)
        worst, is_surprising, before = 0.0, False, self.scatter.variance
        noises = [view.noise(index, rest) + view.misreading(index) for index in range(count)]
        self.scatter.see(view, count, motion, noises)
        if (scatter := self.scatter.variance) > tuning.SURPRISE * before:
            motion.inflate(scatter)  # what it took for motion
        for index, sighting in enumerate(view.vectors[:, :count].T):
            noise, level = noises[index], view.values[index]
            steady = noise * min(tuning.SIGNAL_OVER_FLOOR * self._quietest / rest, 1)
            miss, expected = motion.innovation_power(sighting, noise)
            noise, expected = noise + scatter, expected + scatter
            usual = max(level, self.memory.level_towards(sighting))
            if miss > tuning.SURPRISE * expected:
                if level < tuning.FAINT * max(usual, self._faintest_level):
                    count = index  # a weak signal that happens to lie near a silent source
                    break
                is_surprising = True
            worst = max(worst, (miss - scatter) * level / rest)
            motion.update(
                sighting, noise, steady * level / usual * (tuning.MEMORY_SCALE / memory) ** 4
            )
        if not count:
            return Hearing(familiar=inside)
        motion.finish()
        self.motion, self._jump = motion, 0.0
        heard = self.memory.hearing(
            view.vectors[:, :count], view.values[:count], time, len(self.memory)
        )
        if len(heard) == len(self.memory):
            self.memory = heard
        return Hearing(count, worst, is_surprising, inside)

    @property
    def wanders(self) -> bool:
        return self._aimed is not None

    def reconsider(self, gain: float) -> None:
        """Aims at all of a wandering subspace anew, if its variance has fallen `gain` times.

        Hidden errors turn each step of the weights into a shift that swamps the slow wandering.
        So between such steps the nulls follow only the active sources.
        """
        if self._aimed and gain * self.motion.position_variance < self._aimed[1]:
            self._aimed = self.motion.basis.copy(), self.motion.position_variance

    @property
    def loudest_level(self) -> float:
        return max(source.level for source in self.memory.sources)

    @property
    def _faintest_level(self) -> float:
        return min(source.level for source in self.memory.sources)

    def smear(self, view: View, heard: int, is_ramped: bool) -> Array:
        """The power that the heard sources' motion in the window puts along each eigenvector."""
        total = np.zeros(len(view.values))
        for index in range(heard):
            shares = self.motion.smear(view.vectors[:, index], view.vectors, is_ramped)
            total += view.values[index] * shares
        return total

    def wandering(self) -> SourceMemory:
        """The memory, with a dimension more for where the loudest source is heading."""
        coordinates = self.motion.basis.conj().T @ self.memory.sources[0].direction
        heading = self.motion.velocity @ coordinates
        return self.memory.wandering(heading / np.linalg.norm(heading))

    def sources(self, time: float) -> tuple[Array, Array | None]:
        """All the sources and, if some are silent, the active ones: columns scaled by amplitude."""
        everyone, active = self.memory.mixings(self.motion.basis)
        basis = self.motion.at(time)
        if self._aimed and active is not None:
            basis = self._aimed[0] + (basis - self._aimed[0]) @ active @ np.linalg.pinv(active)
        return basis @ everyone, None if active is None else basis @ active
