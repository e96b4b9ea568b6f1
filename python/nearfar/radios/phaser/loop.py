# SPDX-License-Identifier: GPL-3.0-or-later
"""The closed loop on a Phaser: set codes and gains, capture, and tell the controller."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..._kernels import Ports
from ...arrays.calibration import Calibration
from ...control.base import ACQUIRING, LOCKED
from ...control.probing.command import Command
from ...control.probing.controller import ProbingController
from ...errors import NearfarError
from ...estimation.angles import AngleEstimator
from ...hardware.network import Network
from ...types import Array, Report
from . import gains, kit, weights
from .driver import Capture, Phaser

HELD = "designed"  # the state under weights that are not the loop's, as a canceller calls it
PATIENCE = 300  # captures without a lock; twice what one takes
_MOST_CAPTURES = 130  # to deepen a null, after which the best so far is locked
_SPEED = 0.01  # radians a capture: a degree or two a second, at ten captures a second
_HOLD_CAPTURES = 300  # that a null outlasts its source
_LEAST_STRONG_DB = 15  # over all else; a source under that is likely the wanted signal
_BEAM_DB = 4  # by which the next random weights may be louder than any so far
_UNATTENUATED_DB = gains.LOWEST_DB + 26  # a gain that leaves room for the attenuators' 20 dB
NO_SOURCE = (
    "found no strong source: one must be 15 dB over all else; check that it is on, in front of "
    "the board, and within half the sample rate of the frequency but not exactly on it "
    "(see docs/phaser.md)"
)
NO_LOCK = (
    "a source is there, but the null does not settle; it may move too fast or come and go, or "
    "the weights may not act as they should (see docs/phaser.md)"
)
_ATTENUATING = (
    "the lowest receiver gain clips, so the 20 dB attenuators are now in, which costs sensitivity"
)
_OVERLOADED = (
    "the converters clip at the lowest gain, even with the attenuators in; "
    "weaken the source, or move it away"
)


class OverloadError(NearfarError):
    """No gain is low enough."""


class Step(NamedTuple):
    """A capture that did not clip, and what held while it was taken."""

    capture: Capture
    matrix: Array
    state: str
    is_probe: bool
    is_survey: bool  # under random weights


def _codes_of(command: Command) -> Array:
    assert command.weights.codes is not None
    return command.weights.codes.reshape(kit.ELEMENTS, 2)


class PhaserLoop:
    """Nulls the strongest source, or with hold() only keeps the gains right.

    The controller's clock is the count of captures, so each takes the same number of reads.
    """

    def __init__(
        self,
        radio: Phaser,
        warn: Callable[[str], None],
        calibration: Calibration | None = None,
        seed: int = 0,
    ) -> None:
        self.radio, self.calibration, self._warn = radio, calibration, warn
        self.geometry = kit.geometry(radio.frequency)
        self.controller = ProbingController(
            Network(kit.ELEMENTS, kit.shifters(), adcs=kit.OUTPUTS),
            self.geometry.positions,
            seed,
            speed=_SPEED,
            most_windows=_MOST_CAPTURES,
        )
        self.controller.set_count(1)
        self.controller.set_hold_samples(_HOLD_CAPTURES * radio.capture_samples)
        self._estimator = AngleEstimator(self.geometry)
        self.captures = self.repeats = self.reacquisitions = 0
        self.unlocked_captures = 0  # in a row
        self.is_attenuated = self.is_held = False
        self._held: Array | None = None  # None leaves the board's codes alone
        self._found = self._best = radio.codes
        self._best_powers = np.full(kit.OUTPUTS, np.inf)
        # Random weights are as loud after a lost lock as before it, so they keep their own gains.
        self._survey_gains, self._gains = gains.GainControl(), gains.GainControl()
        self._clipped_db = np.full(kit.OUTPUTS, -np.inf)  # the levels of this step's failures

    def open(self) -> None:
        """What was learned before a close() is kept."""
        self.radio.open()
        self._found = self.radio.codes
        if self.is_attenuated:
            self.radio.set_attenuators(True)

    def close(self, restore: bool = False) -> None:
        """Leaves the best weights, never a probe. With no source, or `restore`, those it found."""
        try:
            if self.radio.is_open:
                self.radio.set_codes(self._found if restore else self._resting_codes())
        finally:
            self.radio.close()

    def _resting_codes(self) -> Array:
        if self.is_held:
            return self._found if self._held is None else self._held
        return self._best if np.isfinite(self._best_powers).all() else self._found

    def hold(self, codes: Array | None = None) -> None:
        """Suspends the loop on these codes, or else on the best so far."""
        if codes is None and not self.is_held:
            self._held = self._best if np.isfinite(self._best_powers).all() else None
        elif codes is not None:
            if not np.array_equal(codes, self.radio.codes):
                self._gains.forget()
            self._held = codes
        self.is_held = True

    def resume(self) -> None:
        self.is_held = False

    @property
    def state(self) -> str:
        return HELD if self.is_held else self.controller.state

    @property
    def has_weak_lock(self) -> bool:
        """Whether what it nulls hardly stands out, even were the null perfect."""
        if self.state != LOCKED:
            return False
        return bool(self.controller.depth()["output_depths_db"].max() < _LEAST_STRONG_DB)

    def step(self) -> Step:
        """A capture that clips, or is lost in the converters' noise, is taken again."""
        while (step := self._attempt()) is None:
            self.repeats += 1
        self._clipped_db[:] = -np.inf
        return step

    def _attempt(self) -> Step | None:
        command, state = None if self.is_held else self.controller.setting, self.state
        codes = _codes_of(command) if command else self._resting_codes()
        is_probe = bool(command and command.is_probe)
        is_survey = command is not None and command.ceilings is None
        self.radio.set_codes(codes)
        if command is None or command.ceilings is None:
            capture = self._capture_unforeseen(is_survey)
        else:
            capture = self._capture_under(10 * np.log10(command.ceilings), is_probe)
        if capture is None:
            return None
        if capture.clipped.any():
            self._clipped_db = np.maximum(self._clipped_db, gains.level_db(capture))
            if (capture.gains_db[capture.clipped > 0] == gains.LOWEST_DB).any():
                self._attenuate(True)
            return None
        if command:
            self._learn(command, capture)
        control = self._survey_gains
        has_room = control.is_settled and control.gains_db.min() >= _UNATTENUATED_DB
        if self.is_attenuated and is_survey and has_room:
            self._attenuate(False)
        return Step(capture, weights.matrix_of(codes), state, is_probe, is_survey)

    def _capture(self, gains_db: Array) -> Capture:
        self.radio.set_gains(gains_db)
        capture = self.radio.capture(evenly=True)
        self.captures += 1
        self.unlocked_captures += self.state == ACQUIRING
        return capture

    def _capture_unforeseen(self, is_survey: bool) -> Capture | None:
        """The gains go by earlier captures. None if this one shows them to be far too low."""
        control = self._survey_gains if is_survey else self._gains
        capture = self._capture(control.gains_db)
        levels_db = gains.level_db(capture)
        control.allow_for(
            np.full(kit.OUTPUTS, levels_db.max() + _BEAM_DB) if is_survey else levels_db
        )
        is_too_low = (control.gains_db > capture.gains_db) & gains.is_faint(capture)
        return None if (is_too_low.all() if is_survey else is_too_low.any()) else capture

    def _capture_under(self, ceilings_db: Array, is_probe: bool) -> Capture:
        levels_db, control = np.maximum(ceilings_db, self._clipped_db), self._gains
        if self.state != LOCKED:  # on the way down, each capture has a level of its own
            control.forget()
            control.allow_for(levels_db)
        capture = self._capture(control.lowered_for(levels_db))
        if self.state != LOCKED:
            control.forget()
        if not is_probe:
            control.allow_for(gains.level_db(capture))
        return capture

    def _attenuate(self, on: bool) -> None:
        """Each attenuator has its own error, so what was learned is void."""
        if on and self.is_attenuated:
            raise OverloadError(_OVERLOADED)
        if on:
            self._warn(_ATTENUATING)
        self.radio.set_attenuators(on)
        self.is_attenuated = on
        self._survey_gains = gains.GainControl(gains.LOWEST_DB)
        self._gains = gains.GainControl(gains.LOWEST_DB)
        self._best_powers[:], self._clipped_db[:] = np.inf, -np.inf
        self.reacquisitions += self.controller.state == LOCKED
        self.controller.restart()

    def _learn(self, command: Command, capture: Capture) -> None:
        controller, was_locked = self.controller, self.controller.state == LOCKED
        end = self.captures * self.radio.capture_samples
        controller.update(Ports(capture.samples), gains.noise_ratio(capture), end)
        self.reacquisitions += was_locked and controller.state != LOCKED
        if controller.state == LOCKED:
            self.unlocked_captures = 0
        if not controller.count:
            self._best_powers[:] = np.inf
        elif not (was_locked and command.is_probe):
            sizes = np.sum(np.abs(command.weights.values) ** 2, axis=1)
            powers = np.mean(np.abs(capture.samples) ** 2, axis=1) / sizes
            is_better = (powers < self._best_powers) | (not command.is_probe)
            self._best_powers[is_better] = powers[is_better]
            elements = np.repeat(is_better, weights.GROUP)[:, None]
            self._best = np.where(elements, _codes_of(command), self._best)

    def bearings(self) -> tuple[Array, Array | None]:
        """The source's angle and the spatial spectrum. Element phases are arbitrary, so there are
        none without a calibration."""
        if self.calibration is None or self.is_held:
            return np.zeros(0), None
        return self.controller.bearings(self._estimator, self.calibration.response)

    def calibration_from(self, angle_deg: float) -> Calibration:
        """Takes the nulled source to be a plane wave from that angle."""
        assert self.controller.signature is not None
        response = self.controller.signature / self.geometry.steering(np.array([angle_deg]))[:, 0]
        response /= response[0]
        return Calibration.checked(
            20 * np.log10(np.abs(response)), np.degrees(np.angle(response)), np.zeros(kit.ELEMENTS)
        )

    def depth(self) -> Report:
        """The controller's account, which says nothing of weights that are not its own."""
        return {} if self.is_held else self.controller.depth()
