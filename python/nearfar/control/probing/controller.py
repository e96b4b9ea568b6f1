# SPDX-License-Identifier: GPL-3.0-or-later
"""The controller of a network with fewer ADCs than antennas. It nulls the strongest source.

It surveys under random weights until one source explains the outputs (survey.py), and then holds
nulls on it (nulling.py) until it is lost, stays off, or proves to be the wanted signal itself.
"""

from dataclasses import replace

import numpy as np

from ... import _kernels, checks
from ..._kernels import Ports
from ...arrays.patterns import power_ratio_db
from ...errors import NearfarError
from ...estimation import subspace
from ...estimation.angles import AngleEstimator
from ...estimation.interference import Candidate
from ...hardware.network import Network
from ...randomness import generator
from ...types import Array, Report
from ..base import ACQUIRING, CLEAR, DEFAULT_HOLD, LOCKED, BaseController
from ..depth import depth_report
from ..pace import Backoff
from ..tuning import LIKELY_SPEED
from . import tuning
from .command import Command, command_of
from .model import CodedWeights, likely_motion
from .nulling import Nulling
from .rows import made
from .survey import SignatureSurvey

_NO_SIGHTING = (
    "no single source explains the outputs; with fewer ADCs than antennas one source must be 10 dB "
    "over all others, and with one ADC it must be steady too; check that, and that the weights act"
)


class ProbingController(BaseController):
    """`positions` only say how a source's motion is likely to turn the phases, and `speed` how
    fast, in radians per window. A lock may take `most_windows`, and then has the best nulls so far.
    """

    def __init__(
        self,
        network: Network,
        positions: Array,
        seed: int = 0,
        speed: float = LIKELY_SPEED,
        most_windows: float = np.inf,
    ) -> None:
        super().__init__(network, seed)
        self._source: Candidate | None = None  # as the rule was shown it
        self._quiet: Array | None = None  # the last window under the best weights, as of unit norm
        self._motion, self._most_windows = likely_motion(positions, speed), most_windows
        self._rng = generator(self._seed, "survey")
        self._shape = network.outputs, network.antennas // network.outputs
        self._nulling: Nulling | None = None
        self._survey: SignatureSurvey | None = None
        self._surveyed: Command | None = None
        self._retries: Backoff | None = None
        self._time = self._began = self._loudest = self._noise_ratio = 0.0
        self._start_over()
        self._settings.append(self._random_command(network.latency))

    def set_count(self, count: int | None) -> None:
        """With a count, the strongest source is nulled whatever it is."""
        if count is not None and checks.source_count(count, self.network.antennas) != 1:
            raise NearfarError(
                "with fewer ADCs than antennas only the strongest source is nulled; give a count "
                "of 1 or none, or leave out adcs"
            )
        super().set_count(count)
        if count:
            self._reconsider()

    def set_ceiling_db(self, ceiling_db: float | None) -> None:
        before = self.rule.ceiling
        super().set_ceiling_db(ceiling_db)
        if self.rule.ceiling != before:
            self._reconsider()

    @property
    def _is_told(self) -> bool:
        """That there is a source to null."""
        return bool(self.rule.count) and self.rule.ceiling is None

    def _must_null(self) -> bool:
        return self._is_told or (
            self._source is not None and self.rule.is_interference(self._source)
        )

    def _reconsider(self) -> None:
        if self.state == CLEAR or (self.state == LOCKED and not self._must_null()):
            self._forget()

    def _forget(self) -> None:
        """At the next update, since a driver looks for a change of state only there."""
        self._is_void = True

    def _start_over(self) -> None:
        self._is_void = False
        self._nulling, self._survey, self._retries = (
            None,
            SignatureSurvey(*self._shape, self._rng),
            None,
        )
        self.state, self._began, self._loudest = ACQUIRING, self._time, 0.0

    def restart(self) -> None:
        """For a driver that has changed the network in a way that the weights do not show."""
        self._start_over()
        self._settings.append(self._random_command(self.setting.start))

    @property
    def setting(self) -> Command:
        assert isinstance(self._settings[-1], Command)
        return self._settings[-1]

    @property
    def count(self) -> int:
        return int(self._nulling is not None)

    @property
    def signature(self) -> Array | None:
        """Of the source at each antenna, with every error of the antenna and its shifter in it."""
        return self._nulling.model.signature(self._time).ravel() if self._nulling else None

    def update(self, samples: Ports, noise_ratio: float, end: int) -> None:
        length, covariance = samples.length, _kernels.covariance(samples)
        command, start = self.in_force(end - length)[0], end + self.network.latency
        assert isinstance(command, Command)
        self._time, self._noise_ratio = end / length - 0.5, noise_ratio
        if self._is_void:
            self._start_over()
        is_usable = subspace.is_usable(covariance) and covariance.diagonal().real.all()
        if is_usable and command.weighting is self.network.weighting:
            if self._nulling:
                if self.state != LOCKED and not command.is_probe:
                    sizes = np.linalg.norm(command.weights.values, axis=1, keepdims=True)
                    self._quiet = samples.read(np.dtype(np.complex64)) / sizes
                self._nulling.hear(command, covariance, self._time, length, noise_ratio)
                self._judge(self._nulling, length)
            else:
                self._look_for_a_source(command, covariance, length)
        elif self._nulling and self._nulling.is_refuted_by(command, covariance):
            self._start_over()
        self._settings.append(self._next_command(start, start / length + 0.5))
        self.heard = int(self._nulling is not None and not self._nulling.is_silent)

    def _look_for_a_source(self, command: Command, covariance: Array, length: int) -> None:
        power = covariance.diagonal().real.max()
        if self.state == CLEAR and power > tuning.WAKING * self._loudest:
            self._start_over()
        self._loudest = max(self._loudest, power)
        if self._retries and not self._survey:
            self._retries.tick()
            self._survey = (
                SignatureSurvey(*self._shape, self._rng) if self._retries.is_due else None
            )
        # The first command stays in force for a whole round trip.
        if not self._survey or not command.is_probe or command is self._surveyed:
            return
        self._surveyed = command
        if sighting := self._survey.see(command.weights.values, covariance):
            latency = self.network.latency / length
            self._nulling = Nulling(
                self.network, sighting, self._motion, self._time, latency, self._seed
            )
            self._began = self._began if self.state == ACQUIRING else self._time
            self._survey, self.state = None, ACQUIRING
        elif self._survey.has_failed and self._is_told:
            self._start_over()
        elif self._survey.has_failed:
            self._survey, self.state = None, CLEAR
            self._retries = self._retries or Backoff(*tuning.SURVEY_WAITS)
            self._retries.fail()

    def _judge(self, nulling: Nulling, length: int) -> None:
        hold = DEFAULT_HOLD if self._hold_samples is None else self._hold_samples
        is_gone = nulling.is_silent and (self._time - nulling.heard_at) * length > hold
        is_absent = (
            not nulling.is_locked
            and self._time - nulling.heard_at
            > tuning.LONGEST_SILENCE + 4 * self.network.latency / length
        )
        if nulling.is_lost or is_gone or (is_absent and self.network.outputs > 1):
            self._start_over()
        elif nulling.is_locked:
            self._began = self._time
        else:
            self.state = ACQUIRING

    def _next_command(self, start: int, time: float) -> Command:
        nulling, weighting = self._nulling, self.network.weighting
        if not nulling:
            (self._pace.hurry if self._survey else self._pace.relax)()
            if self._survey:
                return self._random_command(start)
            return replace(self.setting, start=start, is_probe=False)
        if nulling.is_locked and self.state != LOCKED:
            self._source = nulling.candidate(self._quiet)
            if not self._must_null():
                # The source is the wanted signal, so the outputs point at it.
                self._nulling, self._retries, self.state = None, None, CLEAR
                self._loudest = nulling.power * self._shape[1] ** 2
                beams = [nulling.beam(output) for output in range(self._shape[0])]
                return command_of(beams, start, weighting)
            self.state = LOCKED
        # Without the source, any weights would pass for a null.
        may_learn = self._time - self._began < self._most_windows or nulling.is_missed
        command = nulling.aim(start, time, may_learn)
        if nulling.is_busy:
            self._pace.hurry()
        elif nulling.can_rest_until(time + 2 * self.interval):
            self._pace.relax()
        else:
            self._pace.tighten()
        self._pace.limit(tuning.LONGEST_REST)
        return command

    def _random_command(self, start: int) -> Command:
        weighting, phases = self.network.weighting, self._rng.uniform(0, 2 * np.pi, self._shape)
        rows: list[CodedWeights] = [made(weighting, row) for row in np.exp(1j * phases)]
        return command_of(rows, start, weighting, is_probe=True)

    def depth(self) -> Report:
        """Of each output: what weights of that size would pass of the source from a random
        direction, over all that the output held under the best weights. So it is never more than
        the truth, and is a bound where the leak is not most of that."""
        nulling = self._nulling
        if not nulling or not nulling.held:
            return {**depth_report(None), "output_depths_db": np.zeros(self._shape[0])}
        powers, leaks = nulling.held
        powers = np.where(tuning.CLEARLY * powers < leaks, leaks, powers)  # the source is off
        sizes = [np.mean(np.abs(group.best.weights.values) ** 2) for group in nulling.groups]
        strong = sizes * np.sum(np.abs(nulling.model.signature(self._time)) ** 2, axis=1)
        share = min(leaks.sum() / powers.sum(), 1)
        return {
            "null_depth_db": float(power_ratio_db(strong.sum(), powers.sum())),
            "null_depth_is_bound": bool(share < 0.5 and not nulling.is_buried),
            "range_lost_db": float(power_ratio_db(1.0, max(1 - share, self._noise_ratio))),
            "output_depths_db": power_ratio_db(strong, powers),
        }

    def misgiving(self) -> str | None:
        depth_db = self.depth()["null_depth_db"]
        if self._nulling and self._nulling.is_buried:
            return (
                f"nothing shows under the leak of a null that is {depth_db:.0f} dB deep; use finer "
                "shifters, larger groups, paired or gain-phase weights, or more ADC bits"
            )
        if depth_db > tuning.POINTLESS_NULL_DB:
            return None
        return (
            f"the null takes only {depth_db:.0f} dB off the outputs, so the shifters are too "
            "coarse, or a second source is nearly as strong; fewer ADCs than antennas null only one"
        )

    @property
    def why_no_lock(self) -> str:
        return super().why_no_lock if self._nulling else _NO_SIGHTING

    def bearings(self, estimator: AngleEstimator, gains: Array | float = 1) -> tuple[Array, Array]:
        """`gains` are the antennas' own, from a calibration. There is no angle unless the
        signature is then that of a plane wave."""
        signature, antennas = self.signature, self.network.antennas
        if signature is None:
            return estimator.locate(np.eye(antennas, dtype=complex), 0)
        signature = np.exp(1j * np.angle(signature / gains))
        angles, spectrum = estimator.locate(
            np.outer(signature, signature.conj()) + 1e-3 * np.eye(antennas), 1
        )
        fits = np.abs(signature.conj() @ estimator.geometry.steering(angles) / antennas) ** 2
        return angles[fits > tuning.PLANE_WAVE], spectrum
