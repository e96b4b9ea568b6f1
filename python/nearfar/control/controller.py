# SPDX-License-Identifier: GPL-3.0-or-later
"""The controller of a network with an ADC for every antenna.

It finds the strong sources and holds nulls on them. Each update

1. carries the window's covariance back to the antennas (view.py),
2. follows the held sources that are on (tracker.py), and looks for new ones (strength.py),
3. judges the nulls (nulls.py, lock.py) and when to look again (pace.py),
4. turns the network to where the sources will be when the command acts (steering.py).
"""

from collections import deque
from dataclasses import replace

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..estimation import subspace
from ..estimation.angles import AngleEstimator
from ..estimation.leak import MOST_SAMPLES
from ..hardware.network import Network
from ..types import Array, Report
from . import tuning
from .base import ACQUIRING, CLEAR, LOCKED, BaseController
from .depth import Evidence, depth_report
from .hold import Hold
from .knowledge import Knowledge
from .memory import SourceMemory
from .nulls import Nulls
from .pace import Backoff
from .steering import open_setting
from .strength import Newcomers, SourceDetector
from .view import View


class Controller(BaseController):
    def __init__(
        self,
        network: Network,
        seed: int = 0,
    ) -> None:
        super().__init__(network, seed)
        self._detector = SourceDetector(self.rule, network.clipping_ratio)
        self._evidence: Evidence | None = None
        self.covariance = np.eye(network.antennas, dtype=complex)  # at the antennas, then
        self._nulls: Nulls | None = None
        self._time_left = np.inf  # in windows, until a silent source is given up
        self._noise_floors: deque[float] = deque(maxlen=tuning.NOISE_MEMORY)
        self._known = Knowledge.blank(network.antennas, network.weighting)
        self._newcomers, self._hold = Newcomers(), Hold(network.antennas)
        self._attempts, self._wanderings = (
            Backoff(*tuning.REDESIGN_WAITS),
            Backoff(*tuning.WANDER_WAITS),
        )
        first = open_setting(network, 0 if network.has_bypass else network.latency, self._seed)
        self._settings.append(first)

    @property
    def _most(self) -> int:
        return self.rule.most(self.network.antennas)

    def _forget(self) -> None:
        self._nulls = None
        self._known = Knowledge.blank(self.network.antennas, self.network.weighting)

    def start_from(self, known: Knowledge) -> None:
        self._known = known

    @property
    def knowledge(self) -> Knowledge:
        """Of the shifters, up to now."""
        learner = self._nulls.learner if self._nulls else None
        return learner.knowledge() if learner else self._known

    @property
    def count(self) -> int:
        return self.setting.count

    @property
    def _memory(self) -> SourceMemory:
        return self._nulls.tracker.memory if self._nulls else SourceMemory()

    def depth(self) -> Report:
        return depth_report(self._evidence if self.count else None)

    def bearings(self, estimator: AngleEstimator) -> tuple[Array, Array]:
        """From `covariance`, with the held sources that were silent then put back in."""
        silent = self._memory.sources[self._memory.active :]
        returned = sum(s.level * np.outer(s.direction, s.direction.conj()) for s in silent)
        angles, spectrum = estimator.locate(self.covariance + returned, self.count)
        return angles[: self.count], spectrum

    def update(self, samples: Ports, noise_ratio: float, end: int) -> None:
        start, outputs = end + self.network.latency, _kernels.covariance(samples)
        applied, self.heard = self.in_force(end - samples.length)[0], 0
        if not applied.count:
            self._evidence = None
            self._noise_floors.clear()
        if not subspace.is_usable(outputs):
            self._pace.hurry()
            self._settings.append(replace(self.setting, matrix=self.setting.at(start), start=start))
            return
        view = View(samples, outputs, applied, noise_ratio / (1 + noise_ratio), end)
        self._attempts.tick()
        self._wanderings.tick()
        if not self._listen(view) and self._nulls and not self._improve(self._nulls, view):
            self._judge(self._nulls, view)
        if applied.count and self.heard:  # a silent source's null shows nothing
            kept = samples.part(0, min(samples.length, MOST_SAMPLES)).read(np.dtype(np.complex64))
            self._noise_floors.append(view.row_noise)
            floor = min(self._noise_floors)
            self._evidence = Evidence(kept, applied.count, self.covariance, noise_ratio, floor)
        if self._nulls:
            self._settings.append(self._nulls.aim(view, self.setting, start, self.interval))
        else:
            self._settings.append(open_setting(self.network, start, self._seed))

    def _listen(self, view: View) -> bool:
        """Follows the held sources, and takes on new ones. Returns whether it designed anew."""
        nulls, smear, familiar = self._nulls, np.zeros(len(view.values)), 0
        if nulls:
            nulls.hear(view, self._detector)
            self.heard, familiar = nulls.hearing.sources, nulls.hearing.familiar
            is_ramped = view.applied.turn_rates is not None and not self.network.may_ignore_ramps
            smear = nulls.tracker.smear(view, self.heard, is_ramped)
        counts = self._detector.counts(
            view, self.heard, smear, nulls.tracker.loudest_level if nulls else 0
        )
        if self.heard or counts or not nulls:
            self.covariance = view.antennas
        if found := self._newcomers.see(view, self.heard, familiar, counts):
            strong = view.vectors[:, :found], view.values[:found]
            sources = self._memory.hearing(*strong, view.time, self._most)
            if self._newcomers.sightings == 1:
                sources = sources.unproven(self.heard)
            if self._redesign(sources, view, must=not self.heard):
                return True
        if not nulls:
            if not counts or self._newcomers.is_fading:
                self.state = CLEAR
            (self._pace.hurry if counts else self._pace.relax)()
        return False

    def _redesign(self, memory: SourceMemory, view: View, must: bool) -> bool:
        """Starts afresh on these sources if it must, or if that clearly lowers the rows' power."""
        if not must and not self._attempts.is_due:
            return False
        nulls = Nulls(self.network, memory, view, self._nulls, self.knowledge, self._seed)
        if not must and self._nulls:
            old, new = (view.row_power(n.steering.rows, 0) for n in (self._nulls, nulls))
            if old < tuning.WORTH_A_REDESIGN * new:
                self._attempts.fail()
                return False
        self._nulls, self.state, self._attempts = nulls, ACQUIRING, Backoff(*tuning.REDESIGN_WAITS)
        self._newcomers.forget()
        self._pace.hurry()
        return True

    def _improve(self, nulls: Nulls, view: View) -> bool:
        """Gives dimensions back, or designs anew where following is not enough."""
        memory, most = nulls.tracker.memory, self._most
        deadlines = self._hold.deadlines(memory, self.heard, view, self._hold_samples)
        for index, source in enumerate(memory.sources):
            if self._detector.is_under_the_ceiling(view, source.level):
                deadlines[index] = -np.inf
        kept = nulls.worth_holding(view.time, deadlines, most)
        self._time_left = min(deadlines) - view.time
        if not kept:
            self._known, self._nulls, self.state = self.knowledge, None, CLEAR
            return True
        if len(kept) < len(memory) or nulls.steering.has_decayed:
            return self._redesign(kept, view, must=True)
        if nulls.is_stuck:
            return self._redesign(memory, view, must=False)
        if nulls.keeps_missing and len(memory) < most and self._wanderings.is_due:
            self._wanderings.fail()  # if it helps, there is no next attempt
            if wider := nulls.with_wandering():
                return self._redesign(wider, view, must=True)
        return False

    def _judge(self, nulls: Nulls, view: View) -> None:
        """Sets the state and the pace."""
        hearing, sightings = nulls.hearing, self._newcomers.sightings
        # An unfinished null does no harm while its source stays off.
        silence = (view.time - nulls.tracker.motion.time) * view.snapshots - self.network.latency
        is_settled = nulls.lock.is_settled or silence > tuning.BRIEF_HOLD * view.snapshots
        if not is_settled or (sightings > 1 and not hearing.sources):
            self.state = ACQUIRING
        elif not nulls.is_busy:
            self.state = LOCKED

        miss = hearing.miss * hearing.is_surprising
        is_undecided = 0 < sightings <= 2 * tuning.PATIENCE
        if nulls.is_busy or is_undecided or nulls.needs_every_window or miss > tuning.HARMFUL_MISS:
            self._pace.hurry()
        elif miss > tuning.HARMLESS_MISS:
            self._pace.tighten()
        else:
            self._pace.relax()
        self._pace.limit(self._time_left + 1)
