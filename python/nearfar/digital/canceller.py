# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller: which sources to subtract, and when to look at them again.

With no count given, it must tell a strong source from the wanted signal by the samples alone. It
tries subtracting the loudest directions, filters and all, and keeps them if they

- come from the same direction three times, as a fading signal does not;
- stand GAP above everything that is then left, and WELL_OVER_NOISE per channel; and
- leave a weaker signal, or else stand LONE above the noise and not GAP under a known source.
"""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..deferred import linalg
from ..estimation.subspace import eigenpairs, is_usable, outside_share
from ..types import Array
from .model import SourceModel, Stretch
from .responses import ResponseLearner, may_be_delayed

GAP = 30.0  # two wanted streams seldom differ so much
GAP_WHEN_COUNTED = 3.0  # the user has said that they are there
DECISIVE_GAP = 1e3  # over a weaker signal: no need to see the source again
WELL_OVER_NOISE = 100.0
LONE = 10**3.5  # few links have such a signal-to-noise ratio, so it is taken for an interferer
WEAKER_SIGNAL = 6.0  # over the least eigenvalue; more than channels' noise differs
_SAME_DIRECTION = 0.05
_SIGHTINGS = 3
_ALARM = 4.0  # a rise of the output that fading seldom gives
_HOLD_PER_WINDOW = 64  # windows of hold that each window on earns, so that a click earns little
_EAGER_UPDATES = 16  # the filters are updated in every window until they have had this many
_NEW_DESIGN = 1.0  # change of a weight; a search among nearby codes stays under it
_STILL_HEARD = 0.01  # of a source's level, if a combiner is among the channels
_MOST_LOSS = 1e-4  # of a network, against the antennas straight through
_LONGEST_INTERVAL = 64


class _Sources(NamedTuple):
    model: SourceModel
    learner: ResponseLearner


class DigitalCanceller:
    """`mixing` is the analog network ahead, channels x antennas, if known; it colours the noise."""

    def __init__(self, channels: int, count: int | None, window: int, hold_samples: int) -> None:
        self._channels, self._window = channels, window
        self.count, self.hold_samples = count, hold_samples
        self.mixing = np.eye(channels, dtype=complex)
        # While a network tries codes, a leaky row's ADC noise would pass for a further source.
        self.is_unsettled = False
        self._held: _Sources | None = None
        self._sightings: dict[int, tuple[Array, int]] = {}  # by the number of directions
        self._wait, self._looks, self._rest = 0, 0, 0.0  # so that the first sound is an alarm

    @property
    def basis(self) -> Array:
        """Of what is being subtracted: channels x K."""
        return self._held.model.basis if self._held else np.zeros((self._channels, 0), complex)

    @property
    def heard(self) -> int:
        """Those of them that were on in the last window."""
        return self._held.model.active if self._held else 0

    @property
    def _most(self) -> int:
        return min(self.count or self._channels // 2, _kernels.MOST_SUBTRACTED)

    def set_mixing(self, mixing: Array) -> None:
        """After a new design the sources are on other channels, and their filters are void."""
        old, self.mixing = self.mixing, mixing
        if len(mixing) < mixing.shape[1] and np.count_nonzero(mixing) <= mixing.shape[1]:
            # Each output nulls by itself, so any step sends what is left in a new direction.
            self._held, self._sightings, self._wait, self._rest = None, {}, 0, 0.0
        if not self._held or old.shape != mixing.shape or np.abs(mixing - old).max() < _NEW_DESIGN:
            return
        model = self._held.model
        moved = mixing @ np.linalg.lstsq(old, model.basis * np.sqrt(model.levels), rcond=1e-6)[0]
        basis, sizes, _ = np.linalg.svd(moved, full_matrices=False)
        if sizes[-1] ** 2 > _STILL_HEARD * model.levels.min():
            # The tag does not tell the network's loss, and too high a level would pass for silence.
            levels = np.minimum(sizes**2, np.maximum(_MOST_LOSS * sizes**2, GAP * model.rest))
            fresh = SourceModel(basis, levels, model.rest, model.shapes.shape[2] // 2)
            fresh.idle, fresh.busy = model.idle, model.busy
            self._held, self._wait = _Sources(fresh, ResponseLearner(fresh, self._window)), 0

    def prime(self, stretch: Stretch, loudest: Array) -> None:
        """Takes the `count` strongest directions of a covariance, and rehearses on `stretch`."""
        values, vectors = eigenpairs(loudest)
        model = SourceModel(
            vectors[:, : self._most],
            values[: self._most],
            values[self._most :].sum(),
            stretch.reach,
        )
        self._held = _Sources(model, ResponseLearner(model, self._window))
        model.busy[:] = self.hold_samples // self._window
        self.process(stretch, Ports(np.empty_like(stretch.samples)))

    def process(self, stretch: Stretch, outputs: Ports, bases: list[Array] | None = None) -> None:
        """To `bases` it adds the basis of each window, in runs of windows x channels x K."""
        done, length = 0, stretch.length
        while done < length:
            rest = outputs.part(done, length - done)
            part = stretch.part(done, (self._wait + 1) * self._window)
            run = None
            if bases is not None:
                run = np.empty((-(-part.length // self._window), *self.basis.shape), complex)
            count = self._subtract(part, rest, _ALARM, run)
            self._wait -= -(-count // self._window)
            last = None  # the start of a window that was looked at, which may change its basis
            if count < part.length:
                self._wait, self._looks, last = 0, 0, count
                window = part.part(last, self._window)
                self._rescue(window, rest.part(last, window.length))
                count += window.length
            elif self._wait < 0:
                last = (count - 1) // self._window * self._window
                window = part.part(last, self._window)
                results = rest.part(last, window.length)
                if self._held and self._held.model.active:
                    self._held.learner.learn(window, results)
                self._review(window, results)
            if bases is not None and run is not None:
                bases += (
                    [run]
                    if last is None
                    else [run[: last // self._window], self.basis[None].copy()]
                )
            done += count

    def _subtract(
        self, stretch: Stretch, outputs: Ports, alarm: float, bases: Array | None = None
    ) -> int:
        if self._held:
            return self._held.model.subtract(stretch, outputs, self._window, alarm, bases)
        count, self._rest = _kernels.pass_windows(
            Ports(stretch.samples), outputs, self._window, alarm, _ALARM, self._rest
        )
        return count

    def _rescue(self, window: Stretch, outputs: Ports) -> None:
        """A window that left too much: the filters may be stale, or a source may be new."""
        self._subtract(window, outputs, np.inf)
        if self._held and self._held.model.active:
            self._held.learner.learn(window, outputs)
            self._subtract(window, outputs, np.inf)
        self._review(window, outputs)

    def _review(self, window: Stretch, outputs: Ports) -> None:
        """Changes the sources if this window calls for it, and then does it again."""
        if len(window.whole) >= 16 * self._channels:
            self._release(window)
            while self._add_sources(window, outputs):
                self._looks = 0
        self._looks += 1
        updates: float = self._looks
        if self._held and self._held.model.active:
            updates = min(updates + _EAGER_UPDATES, 1 / self._held.learner.doubt)
        if any(1 < sightings < _SIGHTINGS for _, sightings in self._sightings.values()):
            updates = 0
        self._wait = int(min(max((updates / _EAGER_UPDATES) ** 2, 1), _LONGEST_INTERVAL)) - 1

    def _left(self, covariance: Array, basis: Array) -> tuple[Array, Array]:
        """Outside `basis`: eigenvalues against the network's noise, and their signatures."""
        others = np.linalg.svd(basis)[0][:, basis.shape[1] :] if basis.size else np.eye(len(basis))
        mixed = others.conj().T @ self.mixing
        noise = mixed @ mixed.conj().T * self._channels / np.vdot(self.mixing, self.mixing).real
        noise.flat[:: len(noise) + 1] += 1e-6
        # Called directly, because the wrappers cost more than the work.
        values, vectors, _ = linalg.lapack.zhegv(others.conj().T @ covariance @ others, noise)
        return np.maximum(values[::-1], 1e-15 * values[-1]), others @ noise @ vectors[:, ::-1]

    def _add_sources(self, window: Stretch, outputs: Ports) -> bool:
        held, covariance = self.basis.shape[1], _kernels.covariance(outputs)
        if held >= (1 if self.is_unsettled else self._most) or not is_usable(covariance):
            return False
        values, signatures = self._left(covariance, self.basis)
        # Ports that are silent or dead say nothing of the noise.
        values = values[: max(np.count_nonzero(window.samples.any(axis=1)) - held, 1)]
        before, self._sightings = self._sightings, {}
        for extra in range(1, min(self._most - held + 1, len(values))):
            level = values[extra - 1]
            is_loud = self.count or level > WELL_OVER_NOISE * values[-1]
            if not is_loud or level < GAP_WHEN_COUNTED * values[extra]:
                continue
            found = np.linalg.qr(signatures[:, :extra])[0]
            known, sightings = before.get(extra, (found, 0))
            sightings = sightings * (outside_share(found, known) < _SAME_DIRECTION) + 1
            self._sightings[extra] = (found, sightings)
            is_steady = sightings >= _SIGHTINGS + 2 * (len(values) - extra == 1)
            if (
                is_steady or level > DECISIVE_GAP * values[min(self._most - held, len(values) - 1)]
            ) and self._try(window, outputs, found, level, len(values) - extra, is_steady):
                self._sightings = {}
                return True
        # Delays can spread one source over every direction, so that only its filters show it.
        if held or self._sightings or len(values) < 2:
            return False
        loudest = np.linalg.qr(signatures[:, :1])[0]
        if not may_be_delayed(window, loudest, self._window):
            return False
        return self._try(window, outputs, loudest, values[0], len(values) - 1, False, GAP)

    def _try(
        self,
        window: Stretch,
        outputs: Ports,
        found: Array,
        level: float,
        spare: int,
        is_steady: bool,
        gap_when_counted: float = GAP_WHEN_COUNTED,
    ) -> bool:
        trial = self._sources_in(window, np.hstack([self.basis, found]))
        results = Ports(np.empty_like(window.samples))
        trial.learner.learn(window)
        trial.model.subtract(window, results, self._window, np.inf)
        residual = _kernels.covariance(results.part(window.whole.start, len(window.whole)))
        if not is_usable(residual):
            return False
        left = self._left(residual, trial.model.basis)[0][:spare]
        over_noise, shows_a_signal = (
            level / self._channels / left[-1],
            left[0] > WEAKER_SIGNAL * left[-1],
        )
        if self.count:
            is_strong = level > gap_when_counted * left[0]
        else:
            is_strong = level > GAP * left[0] and over_noise > WELL_OVER_NOISE
            is_outshone = self._held is not None and GAP * level < self._held.model.levels.min()
            is_strong &= shows_a_signal or (is_steady and over_noise > LONE and not is_outshone)
        if is_strong:
            if self._held:
                trial.model.busy[: self._held.model.count] += self._held.model.busy
            trial.model.rest = residual.trace().real
            self._held = trial
            outputs.copy_from(results)
        return bool(is_strong)

    def _sources_in(self, window: Stretch, span: Array, count: int | None = None) -> _Sources:
        """The `count` loudest directions in a span. A silent one keeps the least known level."""
        covariance = _kernels.covariance(Ports(window.samples))
        span = np.linalg.qr(span)[0]
        levels, axes = eigenpairs(span.conj().T @ covariance @ span)
        rest = max(covariance.trace().real - levels.sum(), 1e-14 * levels[0])
        if self._held:
            model = self._held.model
            silent = model.count - model.active if count is None else 0
            levels[len(levels) - silent :] = np.maximum(
                levels[len(levels) - silent :], model.levels.min()
            )
        model = SourceModel((span @ axes)[:, :count], levels[:count], rest, window.reach)
        return _Sources(model, ResponseLearner(model, self._window))

    def _release(self, window: Stretch) -> None:
        """Gives back the dimensions that no source has used for the hold time."""
        if not self._held:
            return
        model = self._held.model
        holds = np.minimum(self.hold_samples / self._window, _HOLD_PER_WINDOW * model.busy)
        needed = min(int(np.count_nonzero(model.idle <= holds)), self._most)
        if not needed:
            self._held, self._rest = None, 0.0
        elif needed < model.count and model.active >= needed:
            self._held = self._sources_in(window, model.basis, needed)
            self._held.model.busy[:] = model.busy[:needed]
            self._held.learner.learn(window)
