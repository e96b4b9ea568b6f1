# SPDX-License-Identifier: GPL-3.0-or-later
"""A network kept pointed at sources that move a little between calls."""

import numpy as np

from ..arrays.patterns import condition_number
from ..deferred import linalg
from ..design import discrete, free, optimized
from ..design.combiner import combiner_rows, unmask
from ..design.solver import solver_for
from ..hardware.network import Network
from ..hardware.states import NEARBY
from ..hardware.weighting import Weighting
from ..randomness import complex_normal, generator
from ..types import Array
from . import tuning
from .setting import Setting


def _best_combiners(rows: Array, sources: Array, seed: int) -> Array:
    """Any mix of equally strong sources will do, so take one that leaves the network invertible."""
    count = sources.shape[1]
    draws = complex_normal(
        generator(seed, "combiners"), (tuning.COMBINER_MIXES * (count - 1), count, count)
    )
    basis = sources / np.linalg.norm(sources, axis=0)
    mixes = [np.eye(count), *np.linalg.qr(draws)[0]]
    options = [unmask(combiner_rows(basis @ mix), sources) for mix in mixes]
    return min(options, key=lambda option: float(condition_number(np.vstack([rows, option]))))


def _out_of_the_gap(rows: Array, weighting: Weighting) -> Array:
    """A measured shifter may not span the circle. Turning a whole row keeps its nulls."""
    turned = (
        rows * np.exp(2j * np.pi * np.arange(tuning.GAP_TURNS) / tuning.GAP_TURNS)[:, None, None]
    )
    states, phases = weighting.stages[0], weighting.split(turned)[..., : weighting.shifters]
    # A search needs states on both sides of each phase.
    wanted = phases[..., None] * np.exp(1j * NEARBY * np.array([-1, 0, 1]))
    misses = np.angle(states.values[states.nearest(wanted)] * wanted.conj())
    return turned[np.argmin(np.sum(misses**2, axis=(2, 3, 4)), axis=0), np.arange(len(rows))]


def open_setting(network: Network, start: int, seed: int) -> Setting:
    """An invertible setting that favours no direction."""
    if network.has_bypass:
        return Setting(np.eye(network.antennas, dtype=complex), 0, start)
    fourier, weighting = linalg.dft(network.antennas), network.weighting
    if not weighting.is_discrete:
        return Setting(fourier, 0, start, weighting=weighting)
    turns = generator(seed, "open").random((tuning.OPEN_TRIALS, *fourier.shape))
    options = weighting.nearest(np.concatenate([fourier[None], np.exp(2j * np.pi * turns)]))
    return Setting.of_codes(
        options[np.argmin(condition_number(weighting.weights_of(options)))], 0, start, weighting
    )


class Steering:
    """Cancelling rows above K combiners. An exact network needs no combiners to measure its leak.

    `sources` is antennas x K throughout, the strongest of unit norm and the others in proportion.
    """

    def __init__(
        self, network: Network, sources: Array, rows: Array, seed: int, is_used: bool = False
    ) -> None:
        """`is_used` says that the rows have served before, and must not be disturbed."""
        self.count = sources.shape[1]
        self._network, self._sources = network, sources
        self._active: Array | None = None
        self._solver = solver_for(network.weighting)
        self.rows, self.combiners = rows, rows[:0]
        if not network.is_exact:
            self.rows = self._solver.loosen(rows, sources / np.linalg.norm(sources, axis=0), seed)
            if network.weighting.has_free_gain and network.weighting.is_discrete and not is_used:
                self.rows = free.scatter(self.rows, sources, seed)
            self.combiners = _best_combiners(self.rows, sources, seed)
            if network.weighting.is_measured:
                self.combiners = _out_of_the_gap(self.combiners, network.weighting)
                self.rows = self.rows if is_used else _out_of_the_gap(self.rows, network.weighting)
        self._designed_condition = float(condition_number(self.continuous))

    @classmethod
    def designed(
        cls, network: Network, sources: Array, ports: int, seed: int, last: Array | None = None
    ) -> "Steering":
        """Starts from the `last` rows if they nearly null these sources."""
        solver, basis = solver_for(network.weighting), sources / np.linalg.norm(sources, axis=0)
        if (
            last is not None
            and len(last) == ports
            and np.abs(last @ basis).max() < tuning.NEAR_NULL
            and condition_number(last) < tuning.USABLE_ROWS
        ):
            return cls(network, sources, solver.deepen_apart(last, sources), seed, is_used=True)
        return cls(network, sources, solver.solve_for_ports(sources, ports, seed), seed)

    @property
    def continuous(self) -> Array:
        return np.concatenate([self.rows, self.combiners])

    @property
    def has_decayed(self) -> bool:
        return bool(condition_number(self.continuous) > tuning.DECAYED * self._designed_condition)

    def is_stuck(self, rest: float) -> bool:
        """Whether the solver leaves a leak that shows beside `rest`, which is what else a row
        holds, over the strongest source's power."""
        sources = self._sources if self._active is None else self._active
        leak = np.sum(np.abs(self.rows @ sources) ** 2) / len(self.rows)
        return bool(leak > tuning.STUCK * rest)

    def point(self, sources: Array, active: Array | None = None) -> Array:
        """Moves the phases as little as it can, and returns the continuous matrix.

        Where the rows cannot null all the sources, those that span `active` come first.
        """
        if self.count == 1:
            # Turning each antenna's column keeps the rows as orthogonal as they were.
            overlap = self._sources[:, 0] * sources[:, 0].conj()
            turns = optimized.unit_modulus(overlap + 1e-3 / len(overlap))
            if self._network.weighting.is_discrete and not self._network.is_exact:
                # A weak antenna's phase is mostly the hidden errors of the latest codes.
                trust = 1 / (1 + (tuning.WEAK_ANTENNA / (len(overlap) * abs(overlap) + 1e-9)) ** 4)
                turns = np.exp(1j * trust * np.angle(turns))
            self.rows, self.combiners = self.rows * turns, self.combiners * turns
        elif len(self.combiners):
            self._straighten(sources)
            self.combiners = unmask(self.combiners, sources)
        self.rows = self._solver.deepen_apart(self.rows, sources, 50)
        if active is not None:
            self.rows = self._solver.deepen_apart(self.rows, active, 50)
        self._sources, self._active = sources, active
        return self.continuous

    def point_if_moved(self, sources: Array) -> None:
        """Rows that followed each trial's hidden errors would drift until they had decayed."""
        if self._distance_to(sources) ** 2 > tuning.REAL_MOTION:
            self.point(sources)

    def _distance_to(self, sources: Array) -> float:
        """The norm of their orthonormal basis outside the subspace last pointed at."""
        old, new = (np.linalg.qr(span)[0] for span in (self._sources, sources))
        return float(np.linalg.norm(new - old @ (old.conj().T @ new)))

    def _straighten(self, sources: Array) -> None:
        """Leans towards orthogonal rows, no faster than the sources move.

        Hidden errors turn any change of phase into leak. A change that keeps pace with the motion
        is predicted along with it, where a new design would lose the lock.
        """
        share = min(tuning.STRAIGHTENING * self._distance_to(sources), tuning.MOST_STRAIGHTENING)
        matrix = self.continuous
        left, _, right = np.linalg.svd(matrix)
        pull = (left @ right * matrix.conj()).imag * np.sqrt(len(matrix))
        self.rows, self.combiners = np.split(matrix * np.exp(1j * share * pull), [len(self.rows)])

    def setting(self, start: int) -> Setting:
        """For the latest sources, on shifters that are taken to do just as they are told."""
        weighting, combiners = self._network.weighting, len(self.combiners)
        if not weighting.is_discrete:
            return Setting(self.continuous, combiners, start, weighting=weighting)
        codes = discrete.fit_rows(self.rows, self._sources, weighting)
        codes = np.concatenate([codes, weighting.nearest(self.combiners)])
        return Setting.of_codes(codes, combiners, start, weighting)
