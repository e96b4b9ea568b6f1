# SPDX-License-Identifier: GPL-3.0-or-later
"""The nulls on one source, from its first sighting until it is lost.

They are auditioned, deepened and then followed. Until they are deep, neighbouring outputs take
turns: one points at the source as a reference while the other is learned. After that every output
is nulled, and probes that hide under the background say where the source has gone. Where that is
too restless, the outputs take turns again, with no more of a reference than is needed. A single
output has only the probes.
"""

import numpy as np

from ...estimation.interference import Candidate
from ...estimation.noise_floor import noise_in
from ...hardware.network import Network
from ...randomness import generator
from ...types import Array
from . import tuning
from .audition import Audition
from .command import Command, command_of
from .filter import Reading, filters_for
from .group import Group, Role
from .model import CodedWeights, LeakModel
from .rows import Choice, RowSearch, made
from .survey import Sighting


class Nulling:
    """Times are in windows. Powers are over `power`, the source's at an antenna when sighted."""

    def __init__(
        self,
        network: Network,
        sighting: Sighting,
        motion: Array,
        time: float,
        latency: float,
        seed: int,
    ) -> None:
        self._network, self._latency, self.power = network, latency, sighting.power
        self._filters = filters_for(network.weighting, sighting, motion, time)
        self.audition = Audition(network, sighting.signature, latency, seed)
        rng, size = generator(seed, "probes"), sighting.signature.shape[1]
        self._casts = [
            [Group(row, made(network.weighting, row), size, rng) for row in rows]
            for rows in self.audition.candidates
        ]
        self.groups = [cast[0] for cast in self._casts]
        self._era, self._turned = object(), np.ones_like(sighting.signature)
        self._time = self._disturbed_at = self.heard_at = self._probed_at = time
        self._probes_in_a_row = self._parity = 0
        self._probes_due: list[float] = []  # the times of those that are on their way
        self.is_buried = True  # nothing has shown yet that could not be leak or its ADC noise
        self.is_locked = self.is_lost = self.is_silent = False
        self.is_missed = False  # by the last probe, before the lock
        self.held: tuple[Array, Array] | None = (
            None  # the last look at the best weights: powers, leaks
        )

    @property
    def model(self) -> LeakModel:
        return max(self._filters, key=lambda each: each.evidence).model

    def _search(self, output: int, time: float) -> RowSearch:
        return RowSearch(self._network.weighting, self.model, output, time)

    def hear(
        self, command: Command, covariance: Array, time: float, samples: int, noise_ratio: float
    ) -> None:
        covariance, elapsed, self._time = covariance / self.power, time - self._time, time
        powers = covariance.diagonal().real
        self._probes_due = [due for due in self._probes_due if due > time + 0.5]
        if command.era is not self._era or self._is_missing(command, powers):
            return
        if self.is_locked:
            windows = float(np.clip(time - self._disturbed_at, *tuning.CHECK_WINDOWS))
            for output, group in enumerate(self.groups):
                self._inflate(output, group.harmless * elapsed / windows, windows)
        backgrounds = [group.background for group in self.groups]
        levels, jitters = np.array([(each.level, each.jitter) for each in backgrounds]).T
        bounds = self.held[0] if self.held else np.full(len(powers), np.inf)
        for each in self._filters:
            each.update(
                Reading(covariance, command.weights, time, samples, levels, jitters, bounds)
            )
        surprises = min(each.surprises for each in self._filters)
        self.is_lost |= surprises >= tuning.SURPRISES_IN_A_ROW
        self._disturbed_at = time if surprises > 1 else self._disturbed_at
        for output, role in enumerate(command.roles):
            weights = command.weights.at(output)
            if role is Role.HOLD:
                self._hear_held(output, weights, powers[output], noise_ratio)
            elif role is Role.TRIAL and not self.is_locked:
                self._hear_trial(output, weights, covariance, noise_ratio)
            if role in (Role.PROBE, Role.TRIAL):
                self.groups[output].count_measurement(role, self._latency)
        if not command.is_probe:
            self.held = powers, self._leaks_in(powers, command.weights)
            self.is_locked |= not self.audition.goes_on and all(g.is_settled for g in self.groups)

    def is_refuted_by(self, command: Command, covariance: Array) -> bool:
        """A window with a dead output teaches nothing, but another may show the null is gone."""
        most = tuning.LOST * len(self.groups[0].design) * self.power
        powers = covariance.diagonal().real
        is_held = self.is_locked and not command.is_probe
        return bool(is_held and not powers.all() and powers.max() > most)

    def _leaks_in(self, powers: Array, weights: CodedWeights) -> Array:
        """What the background does not explain, as far as the model allows it to be leak."""
        leaks = np.zeros(len(powers))
        for output, group in enumerate(self.groups):
            held = self._search(output, self._time).rate(weights.at(output))
            rest, most = powers[output] - group.background.level, held.power + held.power_error
            leaks[output] = np.clip(rest, abs(held.leak) ** 2, tuning.CLEARLY * most)
        return leaks

    def _is_missing(self, command: Command, powers: Array) -> bool:
        """Whether a leak that could not be overlooked is not there."""
        verdicts = []
        for role, leak, power, group in zip(
            command.roles, command.leaks, powers, self.groups, strict=True
        ):
            if role is Role.REFERENCE and not self.is_locked:
                verdicts.append(power < tuning.MISSING_REFERENCE * leak)
            elif role in (Role.PROBE, Role.REFERENCE) and self.is_locked:
                level = group.background.level
                verdicts.append(leak > tuning.MISSING_PROBE * level and power < 2 * level)
        is_missing = bool(verdicts) and all(verdicts)
        if verdicts or (command.is_probe and not self.is_locked):
            self.is_silent = is_missing and self.is_locked
            self.is_missed = is_missing and not self.is_locked
            self.heard_at = self.heard_at if is_missing else self._time
        return is_missing

    def _inflate(self, output: int, variance: float, windows: float = tuning.SETTLING) -> None:
        for each in self._filters:
            each.model.inflate(output, variance, windows)

    def _hear_held(
        self, output: int, weights: CodedWeights, power: float, noise_ratio: float
    ) -> None:
        group, held = self.groups[output], self._search(output, self._time).rate(weights)
        rest, error = power - held.power, held.power_error
        self.is_lost |= self.is_locked and held.variance > tuning.HOPELESS * len(weights.values)
        self._hear_under(output, rest, error + noise_ratio * power, weights)
        if not self.is_locked:
            if len(self.groups) == 1:
                group.descend(power)
        elif rise := group.see(held, power):
            self._inflate(output, power)
            self.is_silent, self._disturbed_at = False, self._time
            self.is_lost |= power > tuning.LOST * len(weights.values)
            self.is_lost |= group.alarms >= tuning.ALARMS_IN_A_ROW + self._latency
            if rise > tuning.LOST_LOCK:
                self.is_locked = False
                for each in self.groups:
                    each.unsettle()

    def _hear_trial(
        self, output: int, weights: CodedWeights, covariance: Array, noise_ratio: float
    ) -> None:
        """The background is what the reference does not explain."""
        reference = output - 1 if output else 1
        power = covariance[output, output].real
        rest = (
            power - abs(covariance[output, reference]) ** 2 / covariance[reference, reference].real
        )
        adc_noise = 2 * (noise_ratio + self._network.clipping_ratio) * power
        self.groups[output].descend(max(rest, noise_ratio * power))
        self._hear_under(output, rest - adc_noise, adc_noise, weights)

    def _hear_under(self, output: int, rest: float, error: float, weights: CodedWeights) -> None:
        """The output held `rest` beside its leak, give or take `error`."""
        if self.audition.goes_on:
            self.audition.hear(output, rest, error, weights.values)
        self.is_buried &= rest <= tuning.CLEARLY * error

    def settle(self) -> None:
        """Makes do with the best weights found so far."""
        while self.audition.goes_on:
            self._go_on()
        for group in self.groups:
            group.accept()

    def _go_on(self) -> None:
        audition = self.audition
        if audition.tick():
            picks = [audition.index] * len(self.groups) if audition.goes_on else audition.winners()
            self.groups = [cast[pick] for cast, pick in zip(self._casts, picks, strict=True)]
            self._era = object()
            for group in self.groups:
                group.unsettle()

    def _follow(self, time: float) -> None:
        """Turns every design with the source, so that each keeps its shape."""
        phases = self.model.drift(time).imag
        turned = np.exp(1j * (phases.mean(axis=1, keepdims=True) - phases))
        for cast, step in zip(self._casts, turned / self._turned, strict=True):
            for group in cast:
                group.turn(step)
        self._turned = turned

    def candidate(self, quiet: Array | None) -> Candidate:
        """For the rule. `quiet` is a window of the nulled outputs, under weights of unit norm."""
        gap, shows_a_signal = self.audition.what_is_under()
        level = np.inf  # unless the noise shows from under the leak and the other signals
        if quiet is not None and not self.is_buried:
            noise, is_certain = noise_in(quiet)
            level = self.power / noise if is_certain or not shows_a_signal else level
        return Candidate(level, gap, shows_a_signal, is_steady=True)

    def beam(self, output: int) -> CodedWeights:
        """Weights that point at the source."""
        row = self.audition.references[output] * self._turned[output]
        return made(self._network.weighting, row)

    def aim(self, start: int, time: float, may_learn: bool) -> Command:
        """For the window that begins at sample `start` and is centred on `time`."""
        if self.audition.goes_on:
            self._go_on()
        self._follow(time)
        searches = [self._search(output, time) for output in range(len(self.groups))]
        for group, search in zip(self.groups, searches, strict=True):
            group.plan(search, self.is_locked, may_learn)
        if not may_learn:
            self.settle()
        roles = self._roles(time)
        choices = [self._choice(m, role, searches[m]) for m, role in enumerate(roles)]
        is_probe = any(role is not Role.HOLD for role in roles)
        self._probes_in_a_row = (self._probes_in_a_row + 1) * is_probe
        if is_probe:
            self._probes_due.append(time)
            self._probed_at = time
        levels = np.array([group.background.level for group in self.groups])
        peaks = np.array([abs(choice.leak) + 2 * choice.variance**0.5 for choice in choices]) ** 2
        return command_of(
            [choice.weights for choice in choices],
            start,
            self._network.weighting,
            is_probe=is_probe,
            roles=roles,
            era=self._era,
            leaks=np.array([abs(choice.leak) ** 2 for choice in choices]),
            ceilings=self.power * (peaks + levels),
        )

    def _choice(self, output: int, role: Role, search: RowSearch) -> Choice:
        group = self.groups[output]
        plain = 2 * tuning.MISSING_PROBE * group.background.level * self.is_silent
        if role is Role.PROBE:
            return group.probe(search, plain)
        if role is not Role.REFERENCE:
            return group.wanted if role is Role.TRIAL and group.wanted else group.best
        if not self.is_locked:
            return search.rate(self.beam(output))
        neighbours = self.groups[1 - output % 2 :: 2]
        return group.reference(search, max(plain, *(each.reference_needed for each in neighbours)))

    def _roles(self, time: float) -> list[Role]:
        wants, groups = self._wants(time), self.groups
        shows = any(g.cannot_hide_a_probe for want, g in zip(wants, groups, strict=True) if want)
        if len(groups) == 1 or not any(wants) or (self.is_locked and not shows):
            return [Role.PROBE if want else Role.HOLD for want in wants]
        self._parity ^= any(wants[1 - self._parity :: 2])
        return [Role.TRIAL if m % 2 == self._parity else Role.REFERENCE for m in range(len(wants))]

    def _wants(self, time: float) -> list[bool]:
        """The outputs that are to be measured in the next window."""
        groups = self.groups
        if not self.is_locked and len(groups) > 1:
            if self.audition.goes_on:
                return [not self.audition.has_heard(output) for output in range(len(groups))]
            goes_on = not all(group.is_settled for group in groups)
            return [goes_on and (bool(g.wanted) or not g.is_settled) for g in groups]
        is_crowded = self.is_locked and len(self._probes_due) >= tuning.PROBES_IN_FLIGHT
        if is_crowded or self._probes_in_a_row >= tuning.PROBES_IN_A_ROW:
            return [False] * len(groups)
        if self.is_silent:
            wait = min(self._probed_at - self.heard_at, tuning.SENTINEL_WINDOWS)
            return [time - self._probed_at >= wait] * len(groups)
        return [group.wanted is not None for group in groups]

    @property
    def is_busy(self) -> bool:
        wants = any(group.wanted for group in self.groups) and not self.is_silent
        return not self.is_locked or bool(self._probes_due) or wants

    def can_rest_until(self, time: float) -> bool:
        return self.is_silent or all(
            group.is_content_with(self._search(output, time).rate(group.best.weights))
            for output, group in enumerate(self.groups)
        )
