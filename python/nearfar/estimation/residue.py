# SPDX-License-Identifier: GPL-3.0-or-later
"""What nulls did to the strong sources in a recording, and what else they left.

With eigenvalues l[0] >= ... >= l[N-1] and K sources, the strong power is sum(l[:K]). A row's power
is leak, other signals and noise, so the null is at least as deep as their ratio. Its likely depth
takes the rest to be unrelated to the sources. Even then some leak hides beside the measured one,
because the weights were fitted to signatures that the rest has bent:

    by chance, in n samples           rest * K / n
    by a weaker signal's own power    others^2 * cot^2(separation) / l[K-1], scaled to a row

The second cannot be measured. It is taken at cot = 1, which covers any signal that is more than
half a beamwidth from the strong source.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..arrays.patterns import power_ratio_db
from ..types import Array, Report
from .leak import MOSTLY_LEAK, leak_share
from .subspace import covariance_of, eigenpairs

_GROWTH = 0.1  # so that a file ten times as long costs some 25 more analyses
_MEASURABLE = 0.03  # a smaller share of leak is within the scatter of its estimate


class Observation(NamedTuple):
    """One window, before and after."""

    inputs: Array  # N x samples
    rows: Array  # M x samples
    matrix: Array  # M x N, from the antennas to the rows, each of norm sqrt(N)
    sources: int  # of the strong sources that are on
    references: Array  # beams on those of them whose leak can be told from other signals


class _Analysis(NamedTuple):
    """Powers in one window. `strong` is summed over the antennas, and the rest are a row's."""

    strong: float
    floor: float  # what the strong sources stand over
    total: float
    leak: float
    bending: float  # the leak that other signals hide, over the square of their power
    chance: float  # the share of the rest that hides as leak


def _analyse(window: Observation) -> _Analysis:
    (antennas, length), count = window.inputs.shape, window.sources
    rows = window.rows.astype(complex)
    total = float(np.vdot(rows, rows).real) / rows.size
    if not count:
        return _Analysis(0, total, total, 0, 0, 0)
    values = eigenpairs(covariance_of(window.inputs))[0]
    weaker, steady, share = values[count:].mean(), 0.0, 0.0
    if window.references.any():
        powers, axes = eigenpairs(covariance_of(window.references))
        references = axes.conj().T @ window.references
        gains = rows @ references.conj().T / length / powers
        steady = float(np.mean(np.abs(gains) ** 2 @ np.maximum(powers - weaker, 0)))
        share = leak_share(rows, np.sqrt(antennas) * references)
    return _Analysis(
        np.maximum(values[:count] - weaker, 0).sum(),
        # Echoes are among the weaker eigenvalues, but a filter takes them out of the rows.
        min(antennas * weaker, total),
        total,
        min(total, max(steady, share * total if share > _MEASURABLE else 0)),
        (antennas - count) / antennas / values[count - 1],
        count / length,
    )


class Residue:
    """Only some windows are analysed, each standing for those before it: the first ones, then one
    whenever the energy so far, before or after, has grown by a share. So a short failure counts."""

    def __init__(self) -> None:
        self._analyses: list[_Analysis] = []
        self._weights: list[Array] = []  # in samples, by the energy before and by that after
        self._analysed, self._pending = np.zeros((2, 2))

    def add(self, powers: Array, lengths: Array, read: Callable[[int], Observation]) -> None:
        """`powers` are windows x 2, before and after."""
        sums, first = self._pending + np.cumsum(powers * lengths[:, None], axis=0), 0
        self._pending = sums[-1]
        while len(due := np.flatnonzero((sums[first:] > _GROWTH * self._analysed).any(axis=1))):
            index = first + int(due[0])
            energies, first = sums[index].copy(), index + 1
            self._analyses.append(_analyse(read(index)))
            self._weights.append(energies / (powers[index] + 1e-300))
            self._analysed = self._analysed + energies
            sums -= energies

    def report(self, noise: float | None) -> Report:
        """`noise` is a row's. None says that all but the leak is noise."""
        strong, floor, total, leak, bending, chance = np.transpose(self._analyses)
        while_on, overall = np.transpose(self._weights)
        rest = total - leak
        others = np.maximum(rest - (np.inf if noise is None else noise), 0)
        hidden = while_on @ np.minimum(bending * others**2 + chance * rest, rest)
        source, leaked = while_on @ strong, max(while_on @ leak, overall @ leak)
        left, whole = leaked + while_on @ rest or 1.0, overall @ total or 1.0
        return {
            "source_over_rest_db": float(power_ratio_db(source, while_on @ floor)),
            "null_depth_db": max(float(power_ratio_db(source, left)), 0.0),
            "null_depth_is_bound": bool(leaked < MOSTLY_LEAK * left),
            "likely_depth_db": max(float(power_ratio_db(source, leaked + hidden)), 0.0),
            "residue": {
                "leak": float(overall @ leak / whole),
                "other_signals": float(overall @ others / whole),
                "noise": float(overall @ (rest - others) / whole),
            },
        }
