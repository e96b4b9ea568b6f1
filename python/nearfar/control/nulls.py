# SPDX-License-Identifier: GPL-3.0-or-later
"""One design of the network, from its acquisition until the sources call for another."""

from dataclasses import replace

import numpy as np

from ..design.solver import solver_for
from ..hardware.network import Network
from . import tuning
from .code_learning import CodeLearner, can_learn
from .knowledge import Knowledge
from .lock import LockDetector
from .memory import HeldSource, SourceMemory
from .setting import Setting
from .steering import Steering
from .strength import SourceDetector
from .tracker import Hearing, Tracker
from .view import View

_SCATTER_DEADBAND = 1 / 8  # about what the filter passes of the variance of its sightings


class Nulls:
    def __init__(
        self,
        network: Network,
        memory: SourceMemory,
        view: View,
        old: "Nulls | None",
        known: Knowledge,
        seed: int,
    ) -> None:
        self._network, self._seed = network, seed
        self.tracker: Tracker = Tracker(memory, view.time, old.tracker if old else None)
        sources, active = self.tracker.sources(view.time)
        rows = known.design if old is None else None
        self.steering = Steering.designed(network, sources, len(sources) - len(memory), seed, rows)
        if active is not None:
            self.steering.point(sources, active)
        self.learner: CodeLearner | None = None
        if can_learn(network, len(memory)):
            self.learner = CodeLearner(
                network, known, self.steering, self.tracker.motion.basis, view
            )
        self._fitted_to = np.zeros(1, complex)  # the design behind the codes, with no learner
        self.lock = LockDetector(view.end)
        self.hearing = Hearing()
        self._measured_under = view.applied
        self._is_costly = self._is_stuck = False
        self._misses = 0.0  # the share of recent predictions that were far out

    def hear(self, view: View, detector: SourceDetector) -> None:
        """Follows the sources that are on, and judges their nulls."""
        if view.applied is not self._measured_under:
            change = view.matrix - self._measured_under.at(view.centre)
            if self._network.weighting.is_discrete:  # another state has an error of its own
                change = change != 0
            self.tracker.note_jump(float(np.mean(np.abs(change) ** 2)))
        self._measured_under, latency = view.applied, self._network.latency
        memory = tuning.MEMORY + tuning.MEMORY_PER_LATENCY * latency / view.snapshots
        self.hearing = self.tracker.hear(view, detector, memory)
        heard, self._is_stuck = self.hearing.sources, False
        if not heard or view.applied.count != self.steering.count:
            return
        if self.learner:
            self.learner.measure(view, heard)
        rows = view.matrix[: -view.applied.count]
        leak, rest = view.row_power(rows, 0, heard), view.row_power(rows, heard)
        strong, asked = view.values[:heard].sum(), view.applied.start - latency
        self.lock.see(leak, rest, strong, view.noise_ratio, asked, view.end)
        if self.lock.is_settled:
            self._is_costly = leak > tuning.COSTLY_LEAK * rest
            self._is_stuck = self.steering.is_stuck(rest / view.values[0])
            is_missed = self.hearing.miss > tuning.WANDERING_MISS
            is_missed |= leak > tuning.WANDERING_LEAK * rest and not self.tracker.scatter.is_agile
            patience = (
                tuning.WANDER_WINDOWS
                + self.tracker.wanders * tuning.PATIENCE * latency / view.snapshots
            )
            self._misses += (is_missed - self._misses) / patience
            if is_missed and self.hearing.is_surprising:
                self.tracker.reconsider(0)
        self.tracker.reconsider(2 if self._is_costly else tuning.WORTH_A_STEP)

    @property
    def is_stuck(self) -> bool:
        """Whether another design might null what these rows cannot."""
        return self._is_stuck and not self._network.weighting.is_discrete

    @property
    def is_busy(self) -> bool:
        is_learning = self.learner is not None and self.learner.is_busy
        return bool(self.hearing.sources) and (is_learning or not self.lock.is_settled)

    @property
    def keeps_missing(self) -> bool:
        return self._misses > 0.5 and not self._network.weighting.is_discrete

    def with_wandering(self) -> SourceMemory | None:
        """The sources and the direction in which they wander, if rows can null all of that."""
        if not self.tracker.motion.is_moving:
            return None
        memory = self.tracker.wandering()
        basis = np.linalg.qr(memory.directions)[0]
        solver = solver_for(self._network.weighting)
        rows = solver.solve_for_ports(basis, len(basis) - len(memory), self._seed)
        return memory if np.abs(rows @ basis).max() < tuning.WANDER_LEAK else None

    def worth_holding(self, time: float, deadlines: list[float], most: int) -> SourceMemory:
        """The first `most` whose time is not up, unless holding them spoils the others' nulls."""
        memory = self.tracker.memory
        kept: list[HeldSource] = []
        is_costly = self._is_costly and memory.active < len(memory)
        for source, deadline in zip(memory.sources, deadlines, strict=True):
            if is_costly or not source.is_proven:
                deadline = min(deadline, source.heard + tuning.BRIEF_HOLD)
            has_not_helped = source.anchor is not None and self.keeps_missing
            if time <= deadline and not has_not_helped and len(kept) < most:
                kept.append(source)
        return SourceMemory(tuple(kept), min(memory.active, len(kept)))

    @property
    def needs_every_window(self) -> bool:
        """A network that may not ramp can follow motion only by steps."""
        if self.learner:
            return self.learner.is_restless
        is_stepped = self._network.may_ignore_ramps or not self._network.can_ramp
        return is_stepped and self.tracker.motion.is_moving

    def aim(self, view: View, latest: Setting, start: int, windows: int) -> Setting:
        """The setting for where the sources will be, in `windows` windows from `start`."""
        tracker, steering, first = self.tracker, self.steering, start / view.snapshots
        if tracker.motion.is_moving and self._network.can_ramp:
            matrix = steering.point(*tracker.sources(first))
            setting = steering.setting(start)
            change = steering.point(*tracker.sources(first + windows)) / matrix
            turns = -1j * np.log(change) if setting.weighting.has_free_gain else np.angle(change)
            return replace(setting, turn_rates=turns / (windows * view.snapshots))

        sources, active = tracker.sources(first + windows / 2)
        if self.learner:
            steering.point_if_moved(sources)
            is_on = bool(self.hearing.sources) or latest.count != steering.count
            span = first, first + windows
            return self.learner.setting(start, sources, tracker.loudest_level, span, is_on)
        matrix = steering.point(sources, active)
        if self._network.weighting.is_discrete:
            if np.abs(matrix - self._fitted_to).max() < tuning.HIDDEN_ERROR:
                return replace(latest, start=start)
            self._fitted_to = matrix
            return steering.setting(start)
        rest = view.values[steering.count :] / view.values[0]
        if latest.count == steering.count and latest.turn_rates is None:
            # Each step disturbs what follows the ADCs, so one that gains nothing is not made.
            step = np.mean(np.abs(matrix - latest.matrix) ** 2)
            least = tuning.DEADBAND * rest.sum() * view.values[0] / tracker.loudest_level
            if step < least + _SCATTER_DEADBAND * tracker.scatter.variance:
                return replace(latest, start=start)
        return steering.setting(start)
