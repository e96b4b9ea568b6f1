# SPDX-License-Identifier: GPL-3.0-or-later
"""When a search is worth making, and whether what it finds should replace the sources in hand."""

import numpy as np

from ..estimation.interference import CERTAIN, LOUD
from ..types import Array
from .algebra import eigh
from .remainder import Remainder
from .roster import Roster
from .search import Search, Sightings, Trial
from .sources import ON
from .window import Spectra, covariance, frame_powers

_WORTH_A_CHANGE = 3.0  # fall of the output for which all the sources are chosen anew
_NOISE_INTERVAL = 256  # windows between measurements of the noise, at most
_SHORTEST_PULSE = 8  # times shorter than a frame


class Lookout:
    """Times are in windows."""

    def __init__(self) -> None:
        self._noise_due, self.sightings = 0, Sightings()
        self.has_searched = self.is_unsure = False  # in the last window
        self.awaits_a_signal = False  # a loud source is left until a weaker one shows under it

    def doubts_noise(self, time: int) -> bool:
        return time >= self._noise_due or not self.sightings.are_enough

    def find(
        self, search: Search, roster: Roster, residual: Spectra, inputs: Array, most: int, time: int
    ) -> Trial | None:
        """More sources or, if `most` are in hand, better ones. `inputs` is the window's covariance.
        It also keeps the noise floor up to date."""
        model, frames = roster.model, frame_powers(residual.cells).sum(axis=0)
        left: Remainder | None = None
        if is_due := time >= self._noise_due or _is_quieter(inputs, search.noise_power):
            left = Remainder(residual.cells, model.projection @ search.mixing, search.window)
            if len(left.cells):
                search.noise.measure(search.inputs, left)
                self._noise_due = time + min(max(time, 4), _NOISE_INTERVAL)
        loudest = float(frames.min() + _SHORTEST_PULSE * np.ptp(frames))
        is_loud = search.level(loudest) > search.rule.least_level or search.is_hidden(model)
        if is_full := model.count >= most:
            is_loud = (
                is_loud and most > 0 and _could_do_better(search, roster, frames.mean(), inputs)
            )
        self.has_searched, self.is_unsure = is_loud or is_due, False
        self.awaits_a_signal = (
            not search.rule.is_told
            and most > model.count == 0
            and search.level(float(frames.mean())) > LOUD
        )
        if not self.has_searched:
            return None
        left = left or Remainder(residual.cells, model.projection @ search.mixing, search.window)
        if not len(left.cells) or (is_full and not is_loud):
            return None

        start = Trial(model, left, tuple(source.power for source in roster.sources.free))
        if is_full:
            start = search.fitted(model.aimed_at(model.free_signatures[:, :0]), ())
        if not search.is_worth_a_trial(start, True):
            return None
        self.sightings.see(start.left, is_counted=bool(search.rule.count))
        is_steady = self.sightings.are_enough or roster.expects(start.left, start.model, time)
        # A front end that is acquiring such a source leaves no time to wait for sightings.
        is_steady |= search.is_unsettled and search.level(start.left.power_while_on) > CERTAIN
        self.is_unsure = not is_steady
        found = search.extend(start, most, is_steady)
        if found and is_full and _WORTH_A_CHANGE * found.left.power_while_on > left.power_while_on:
            return None
        return found


def _is_quieter(inputs: Array, noise: float) -> bool:
    """Whether some dimension holds far less than was taken for the noise, as after an overload."""
    values = eigh(inputs)[0]
    return bool(values[np.count_nonzero(inputs.diagonal() == 0)] < ON * noise)


def _could_do_better(search: Search, roster: Roster, left: float, inputs: Array) -> bool:
    """Whether nulls on the loudest directions would leave far less than the power `left`."""
    window = search.window
    if window.framing.keeps or roster.model.fixed:
        inputs = covariance(window.inputs.cells)
    elif not window.keeps_mean:
        means = window.samples.mean(axis=1)
        inputs = inputs - np.outer(means, means.conj())
    values = eigh(inputs)[0]
    spare = len(values) - len(roster.model.beams)
    return bool(left > _WORTH_A_CHANGE * values[:spare].sum() or left > ON * values[-1])
