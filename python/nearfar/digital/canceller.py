# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller: when to look at a window, and what to do then.

Between looks the kernel applies fixed weights, until one is due or the output's power leaves its
limits. A look

1. refits the filters to its own window (model.py),
2. measures the sources (sources.py) and searches for new ones (lookout.py, search.py),
3. sets the weights for that same window and those that follow, and
4. gives back the dimensions of sources that have left.

Everything is counted in windows, so nothing depends on how the stream is cut.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..estimation.interference import LONE, InterferenceRule
from ..estimation.noise_floor import channel_gains
from ..estimation.subspace import is_usable
from ..types import Array
from .combining import Combiner
from .lookout import Lookout
from .model import SourceModel
from .offsets import Offsets
from .pace import LONGEST_WAIT, Schedule
from .remainder import NoiseFloor
from .roster import Foreseen, Roster
from .search import Search, Sightings
from .sources import Source
from .weights import Limits, Monitors, Subtractor, Weights
from .window import Framing, PaddedStretch, Spectra, Window, aligned_rows, frame_powers

_NEW_DESIGN = 1.0  # change of a network's weight; a search among nearby codes stays under it
_STILL_HEARD = 0.01  # of a source's power, if a combiner is among the channels
_MOST_LOSS = 1e-4  # of a network, against the antennas straight through
_SETTLING = 4  # windows learned from, after which what is left is no error of the filters
_LOUDER = 1.05  # output over input; more than rounding and a window's edges give
_COMBINER_WAIT = 32  # windows, so that it follows a wanted signal that moves
_DOUBT_WAIT = 64  # windows; a weak signal that starts under a loud one raises no alarm
_SPIKE = 10.0  # over the loudest later sample
_LEAST_OFFSET = 0.03  # of the noise
LARGEST = 1e24  # power at which single-precision sums of cells would overflow


class Look(NamedTuple):
    """What a look saw, for those who report on it."""

    time: int  # in windows
    search: Search
    model: SourceModel
    residual: Spectra
    is_settled: bool  # so the residual is no mere error of the filters


class InForce(NamedTuple):
    """What is applied from one look to the next."""

    weights: Weights
    monitors: Monitors
    sources: list[Source]  # one for each monitor
    matrix: Array  # from the live channels that are no references to the cancelled ones
    combining: Array | None  # from those to the one best stream


class DigitalCanceller:
    """Call `wake` after changing `rule`, `hold_samples` or `adapts`."""

    def __init__(self, channels: int, window: int, reach: int, combine: bool = False) -> None:
        self.channels, self.framing = channels, Framing(window, reach)
        self.rule, self.adapts = InterferenceRule(), True
        self.hold_samples: int | None = None
        self.is_unsettled = False  # a network ahead is still acquiring
        self._subtractor = Subtractor(channels, window + self.framing.hop, reach)
        self._combiner = Combiner() if combine else None
        self._cleaned = aligned_rows(channels, 0)
        self._network: Array | None = None  # channels x antennas, if there is one ahead
        self.noise = NoiseFloor()
        self._schedule = Schedule(_COMBINER_WAIT if combine else LONGEST_WAIT)
        self._lookout = Lookout()
        self.windows = self._looked = 0
        self._keeps_mean = self._is_stale = False
        self.foreseen: Foreseen | None = None
        self._leaves_combining = False
        self.set_references(())

    def wake(self) -> None:
        self._schedule.hurry()

    def begin_stream(self) -> None:
        """For a caller that combines the channels itself, by `in_force`. The nulls are kept. The
        combiner starts afresh, and goes on adapting while they are held."""
        self._combiner, self._leaves_combining = self._combiner and Combiner(), True
        self.wake()

    def set_references(self, references: tuple[int, ...]) -> None:
        self.references = references
        self._start_afresh()

    def _start_afresh(self) -> None:
        self._is_stale = False
        model = SourceModel.of_channels(self.channels, self.references, self.framing)
        self.roster = Roster(model, self.framing.window)
        self._on_new_model()
        self._publish(model.weights, mixing := self._mixing(np.ones(self.channels)))
        self._note_in_force(mixing)

    def _note_in_force(self, mixing: Array) -> None:
        sources, matrix = self.roster.sources.all, self.roster.model.projection * mixing.any(axis=1)
        combining = self._combining if self._combiner else None
        self.in_force = InForce(self._weights, self._monitors, sources, matrix, combining)

    def keep(self, band: tuple[float, float] | None) -> None:
        """`band` is in cycles per sample. What was learned may have come from it."""
        before = self.framing.is_kept
        self.framing.keep(band)
        if (self.framing.is_kept & ~before).any():
            self.reconsider()

    def reconsider(self) -> None:
        """What it holds may now be wanted. It starts afresh as soon as it may adapt."""
        self._is_stale = True
        self.wake()

    def set_network(self, network: Array) -> None:
        """The weights of the analog network ahead, which colour the noise and mix the sources."""
        old, self._network = self._network, network
        old = np.eye(self.channels) if old is None else old
        self._schedule.after_step()
        if not self.adapts:
            return
        if len(network) < network.shape[1] and np.count_nonzero(network) <= network.shape[1]:
            # Each output nulls by itself, so any step sends what is left in a new direction.
            self._start_afresh()
        elif old.shape != network.shape:
            return
        elif (step := float(np.abs(network - old).max())) < _NEW_DESIGN:
            self.roster.model.expect_step(step)
        else:
            change = network @ np.linalg.pinv(old, rcond=1e-6)
            # The tag does not tell the network's loss, and too high a power would pass for silence.
            self.roster.move(change, _STILL_HEARD, _MOST_LOSS, self.windows)
            self.noise.is_stale = True  # the ADCs' share of it has changed with their inputs
            self._on_new_model()

    def process(
        self, stretch: PaddedStretch, outputs: Ports, on_look: Callable[[Look], None]
    ) -> None:
        window, schedule, done = self.framing.window, self._schedule, 0
        while done < stretch.length:
            wait, limits = schedule.run
            if wait:
                span = range(done, min(done + wait * window, stretch.length))
                count = self._run(stretch, span, outputs, limits)[0]
                schedule.passed(-(-count // window), is_alarm=count < len(span))
            else:
                count = min(window, stretch.length - done)
                if look := self._look(stretch.part(done, window), outputs.part(done, count)):
                    on_look(look)
            done += count
            self.windows += -(-count // window)

    def _run(
        self, stretch: PaddedStretch, span: range, outputs: Ports, limits: Limits
    ) -> tuple[int, float, float]:
        window, since = self.framing.window, self.windows - self._looked
        results = outputs = outputs.part(span.start, len(span))
        if combines := self._combiner and not self._leaves_combining:
            if self._cleaned.shape[1] < len(span):
                self._cleaned = aligned_rows(self.channels, len(span))
            results = Ports(self._cleaned)
        age, blocks_on = (since - 0.5) * window, self._blocks_on[since:]
        ran = self._subtractor.run(
            self._weights, stretch, span, results, window, age, limits, self._monitors, blocks_on
        )
        if combines:
            _kernels.multiply(self._combining, 1, results.part(0, ran[0]), outputs)
        return ran

    def _on_new_model(self) -> None:
        self._offsets, self._lookout.sightings = Offsets(), Sightings()
        self._blocks_on = np.zeros((LONGEST_WAIT + 1, len(self.roster.model.beams)), np.int64)
        self._looked = self._counted = self.windows
        self._schedule.hurry()

    def _gains(self, window: Window, powers: Array) -> Array:
        """Of each channel, and 0 for a dead one. A network's own gains are known."""
        gains = (powers.diagonal().real > 0).astype(float)
        if self._network is None:
            rows = np.flatnonzero(gains)
            rows = rows[~np.isin(rows, self.references)] if self.references else rows
            varying = window.samples[rows]
            varying -= varying.sum(axis=1, keepdims=True) / np.float32(len(window.span))
            if len(rows):
                gains[rows] = channel_gains(_kernels.covariance(Ports(varying)))
        return gains

    def _mixing(self, gains: Array) -> Array:
        """From the antennas to the channels that may hold a wanted signal, at unit mean gain."""
        mixing = np.eye(self.channels) if self._network is None else self._network
        mixing = mixing * (np.sqrt(self.channels) / np.linalg.norm(mixing) * gains[:, None])
        mixing[list(self.references)] = 0
        return mixing

    def _publish(self, weights: Weights, mixing: Array, cells: Array | None = None) -> None:
        self._weights = weights if self.adapts else weights.at_rest()
        noise = self.channels * self.noise.power * self.framing.width
        least = noise * max(self.rule.ceiling or 0, 1)
        self._monitors = self.roster.sources.monitors(least)
        if self._combiner:
            size = (
                1 if self._network is None else np.linalg.norm(self._network) / self.channels**0.5
            )
            self._combiner.set_matrix(self.roster.model.projection @ mixing * size)
            if cells is not None:
                self._combiner.learn(cells, self._network is not None)
                self._is_undecided |= self._combiner.is_undecided
            self._combining = self._combiner.weights[None, None]

    def finish(self) -> None:
        """Brings the sources' times up to date."""
        self._count_blocks(self.windows)

    def _count_blocks(self, stop: int) -> None:
        """Up to the window `stop`."""
        counts = self._blocks_on[self._counted - self._looked : stop - self._looked]
        self.roster.count(counts, self._counted, self.adapts)
        self._counted = stop

    def _look(self, stretch: PaddedStretch, outputs: Ports) -> Look | None:
        if self._is_stale and self.adapts:
            self._start_afresh()
        self._count_blocks(self.windows)
        if self.adapts:
            self.roster.model.advance(self.windows - self._looked)
        self._looked = self.windows
        powers = _kernels.covariance(Ports(stretch.padded))
        window, span = Window(stretch, self.framing), range(stretch.length)
        is_sound = window.span and is_usable(powers) and powers.trace().real < LARGEST
        if not (is_sound and (mixing := self._mixing(self._gains(window, powers))).any()):
            if self.adapts:
                self._weights = self.roster.model.weights
                self._monitors = self.roster.sources.monitors(0)
            power = self._run(stretch, span, outputs, Limits())[1]
            self._schedule.after_nothing(power)
            return None

        window.keeps_mean = self._is_constant_a_signal(window, powers)
        history = self.roster.history(self.windows, self.foreseen)
        doubts = self._lookout.doubts_noise(self.windows)
        search = Search(
            window,
            self._subtractor,
            self.rule,
            self.noise,
            mixing,
            history,
            doubts,
            self.is_unsettled,
        )
        try:
            look, miss = self._learn(search, powers)
            power, peak = self._apply(look, stretch, outputs)
        except np.linalg.LinAlgError:  # rounding, as after an enormous step of the level
            self._start_afresh()
            self._run(stretch, span, outputs, Limits())
            return None
        if self.is_unsettled and self.roster.model.count and not self.windows:
            self._blank_head(search, outputs, window.span.start + self.framing.hop)
        self._count_blocks(self.windows + 1)
        self._note_in_force(mixing)
        model = self.roster.model
        self._schedule.after_look(power, peak, miss, model.windows, self._is_undecided)
        if self._lookout.awaits_a_signal:
            self._schedule.limit(_DOUBT_WAIT)
        if self._network is None:  # behind one, any window may need its own fit
            self._schedule.pay(1 + bool(self._combiner) + self._subtractor.work, self.windows)
        self._subtractor.work = 0
        if self.adapts:  # last, since a new model must be looked at whatever the debt
            self._release(search)
        return look

    def _blank_head(self, search: Search, outputs: Ports, length: int) -> None:
        """The stream's first samples lie before any frame's middle, so a pulse there is not seen.
        While a front end acquires a source, one that is too loud to be wanted is set to zero."""
        samples = outputs.read(np.dtype(np.complex64))
        powers = (np.abs(samples, dtype=float) ** 2).sum(axis=0)
        level = self.rule.ceiling or LONE
        loud = self.channels * search.noise_power * level
        is_spike = powers[:length] > max(loud, _SPIKE * powers[length:].max(initial=0))
        if self.adapts and is_spike.any():
            samples[:, : np.flatnonzero(is_spike)[-1] + 1] = 0
            outputs.write(samples)

    def _is_constant_a_signal(self, window: Window, powers: Array) -> bool:
        """Behind a network it is a carrier. So it is for a count, if it is the loudest thing."""
        if self._network is not None:
            return True
        if (
            self.rule.count
            and self.rule.ceiling is None
            and (self._keeps_mean or self.roster.is_blank)
        ):
            means = window.samples.mean(axis=1)
            self._keeps_mean = bool(2 * np.vdot(means, means).real > powers.trace().real)
            return self._keeps_mean
        return False

    @property
    def heard(self) -> int:
        """How many of the sources were on in the last window."""
        return int(np.count_nonzero(self._blocks_on[max(self.windows - 1 - self._looked, 0)]))

    @property
    def most(self) -> int:
        """Sources to remove besides those of the reference channels."""
        if self.references and not self.rule.is_told:
            return 0
        channels = self.channels - len(self.references)
        room = min(channels - 1, _kernels.MOST_SUBTRACTED - len(self.references))
        return min(self.rule.most(channels), room)

    def _learn(self, search: Search, powers: Array) -> tuple[Look, float | None]:
        """Also returns the fit's miss, if there was anything to learn."""
        roster, window, model = self.roster, search.window, self.roster.model
        if self.noise.is_stale:
            self.noise.measure(search.inputs, search.inputs)
        references, miss = None, None
        if self.adapts and len(model.beams):
            floors = search.floors(roster.weakest)
            references, residual, miss = model.learn(window, self._subtractor, floors)
        else:
            residual = model.residual(window, self._subtractor)

        most = self.most * self.adapts
        found = self._lookout.find(search, roster, residual, powers, most, self.windows)
        self._subtractor.work += self._lookout.has_searched
        if self._network is not None and model.count and not self._lookout.has_searched:
            # Each step of a network leaks the same residue for a moment. That is no source.
            self._lookout.sightings = Sightings()
        sightings = self._lookout.sightings.count * self._lookout.is_unsure
        # A first sighting is followed up only if an alarm called for this look.
        self._is_undecided = not found and sightings > self._schedule.is_calm
        if found:
            roster.adopt(found.model, found.powers, self.windows)
            self._on_new_model()
            model, references, miss = found.model, None, 1.0
            residual = model.residual(window, self._subtractor)

        if len(model.beams) and (miss is not None or not (self.adapts or self._leaves_combining)):
            roster.measure(references or model.references(window), window.keeps_mean)
        if miss is not None and not self._is_undecided:
            roster.note_left(float(frame_powers(residual.cells).sum(axis=0).max()))
        is_settled = miss is None or model.windows > _SETTLING
        return Look(self.windows, search, model, residual, is_settled), miss

    def _apply(self, look: Look, stretch: PaddedStretch, outputs: Ports) -> tuple[float, float]:
        model, span, window = self.roster.model, range(stretch.length), look.search.window
        cells = look.residual.cells
        if self.framing.keeps:  # the combiner is to aim at the kept station, and at no neighbour
            cells = look.residual.whole - cells
        if not self.adapts:
            self._weights = self._weights.at_rest()
            if self._leaves_combining:
                self._publish(self._weights, look.search.mixing, cells)
            return self._run(stretch, span, outputs, Limits())[1:]
        weights, noise = model.weights, self.channels * self.noise.power
        if not (window.keeps_mean or self.framing.is_kept[0]):
            loud = noise * (LONE if self.rule.ceiling is None else self.rule.ceiling)
            least = noise * _LEAST_OFFSET if len(model.beams) else loud
            offsets = self._offsets.estimate(look.residual.means, least, loud)
            weights = weights if offsets is None else weights.less(offsets)
        self._publish(weights, look.search.mixing, cells)
        _, power, peak = self._run(stretch, span, outputs, Limits())
        if len(weights.filters) or model.fixed:
            # Filters that suit a source can amplify whatever else comes from its direction.
            heard = _kernels.covariance(Ports(stretch.samples)).diagonal().real
            if power > _LOUDER * (heard.sum() - heard[list(self.references)].sum()):
                self._weights = model.bare_weights
                _, power, peak = self._run(stretch, span, outputs, Limits())
        return power, peak

    def _release(self, search: Search) -> None:
        least = self.rule.ceiling or 0
        if self.roster.release(
            self.windows,
            self.hold_samples,
            self.most,
            lambda power: 2 * search.level(power) < least,
        ):
            self._on_new_model()
            self._looked = self._counted = self.windows + 1
        else:
            self._schedule.limit(self.roster.time_left(self.windows, self.hold_samples))
