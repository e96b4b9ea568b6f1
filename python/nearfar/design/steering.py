# SPDX-License-Identifier: GPL-3.0-or-later
"""A whole network, N x N, kept pointed at sources that move a little between calls."""

import numpy as np
from scipy import linalg

from ..arrays.patterns import condition_number
from ..hardware.shifters import ShifterStates
from ..randomness import complex_normal, generator
from ..types import Array
from . import discrete, optimized
from .combiner import combiner_rows, unmask

_CODE_TRIALS = 6


def _best_combiners(rows: Array, sources: Array, seed: int) -> Array:
    """Any mix of equally strong sources will do, so take one that leaves the network invertible."""
    count = sources.shape[1]
    rng = generator(seed, "combiners")
    basis = sources / np.linalg.norm(sources, axis=0)
    mixes = [np.eye(count), *np.linalg.qr(complex_normal(rng, (8 * (count - 1), count, count)))[0]]
    options = [unmask(combiner_rows(basis @ mix), sources) for mix in mixes]
    return min(options, key=lambda option: float(condition_number(np.vstack([rows, option]))))


def open_network(antennas: int, states: ShifterStates | None, seed: int) -> Array:
    """An invertible setting that favours no direction, for a network that has no bypass."""
    fourier = linalg.dft(antennas)
    if states is None:
        return fourier
    random_codes = generator(seed, "open").integers(len(states.values), size=(64, *fourier.shape))
    options = states.values[np.concatenate([states.nearest(fourier)[None], random_codes])]
    return options[np.argmin(condition_number(options))]


class SteeredNetwork:
    """N - K cancelling rows above K combiners.

    `sources` is antennas x K throughout, the strongest of unit norm and the others in proportion.
    """

    def __init__(self, sources: Array, states: ShifterStates | None, seed: int) -> None:
        antennas, self.count = sources.shape
        rows = optimized.solve_for_ports(sources, antennas - self.count, seed)
        self.rows = optimized.loosen(rows, sources / np.linalg.norm(sources, axis=0), seed)
        self.combiners = _best_combiners(self.rows, sources, seed)
        self._sources = sources
        self._states = states
        self._designed_condition = float(condition_number(self.continuous))
        self._codes: Array | None = None
        self._best: tuple[float, Array] | None = None
        self._trials = _CODE_TRIALS

    @property
    def continuous(self) -> Array:
        return np.concatenate([self.rows, self.combiners])

    @property
    def has_decayed(self) -> bool:
        return bool(condition_number(self.continuous) > 2.5 * self._designed_condition)

    @property
    def is_searching(self) -> bool:
        return self._states is not None and self._trials > 0

    def point(self, sources: Array) -> Array:
        """Moves the phases as little as it can, and returns the continuous matrix."""
        if self.count == 1:
            # Turning each antenna's column keeps the rows as orthogonal as they were.
            overlap = self._sources[:, 0] * sources[:, 0].conj()
            turns = optimized.unit_modulus(overlap + 1e-3 / len(overlap))
            self.rows, self.combiners = self.rows * turns, self.combiners * turns
        else:
            self.combiners = unmask(self.combiners, sources)
        self.rows = optimized.deepen_apart(self.rows, sources, 50)
        self._sources = sources
        return self.continuous

    def codes(self, negligible_leak: float) -> Array:
        """Shifter codes for the latest sources.

        With hidden errors, new codes leak differently from the prediction. So a few sets are
        tried in turn, and the best is held until its leak has doubled.
        """
        assert self._states is not None
        self._codes = self._cancelling_codes(self._states, negligible_leak)
        return np.concatenate([self._codes, self._states.nearest(self.combiners)])

    def _leak(self, rows: Array) -> float:
        return float(np.sum(np.abs(rows @ self._sources) ** 2)) / len(rows)

    def _cancelling_codes(self, states: ShifterStates, negligible_leak: float) -> Array:
        present = np.inf
        if self._codes is not None:
            present = self._leak(states.values[self._codes])
            if self._best is None or present < self._best[0]:
                self._best = (present, self._codes)
            if present < negligible_leak or (not self._trials and present < 2 * self._best[0]):
                self._trials = 0
                return self._codes
            if not self._trials:
                self._trials, self._best = _CODE_TRIALS, (present, self._codes)

        found = discrete.search_codes(self.rows, self._sources, states)
        if len(found) < len(self.rows):
            found = states.nearest(self.rows)
        self._trials -= 1
        if self._best is not None and (
            not self._trials or self._leak(states.values[found]) > 0.8 * self._best[0]
        ):
            self._trials = 0
            return self._best[1]
        return found
