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

import numpy as np

from ..arrays.patterns import power_ratio_db
from ..types import Array, Report
from .leak import MOSTLY_LEAK, leak_share
from .subspace import eigenpairs

_UNEVEN_NOISE = 2.0  # only an eigenvalue this far over the least is a signal
_GROWTH = 0.05  # so that a file ten times as long costs some fifty more analyses
_MEASURABLE = 0.03  # a smaller share of leak is within the scatter of its estimate


class Residue:
    """Sums energies over windows. Only some windows are analysed, each standing for those before
    it: the first ones, then one whenever the energy so far has grown by a share."""

    def __init__(self) -> None:
        self._strong = self._leak = self._hidden = self._others = self._noise = self._floor = 0.0
        self._analysed = self._pending = 0.0

    def add(
        self,
        covariance: Array,
        power: float,
        count: int,
        length: int,
        read: Callable[[], tuple[Array, Array]],
    ) -> None:
        """`power` is the covariance's trace. `read` gives the window at the antennas and in rows
        of norm sqrt(N)."""
        self._pending += length * power
        if self._pending > _GROWTH * self._analysed:
            self._analyse(*read(), covariance, count, self._pending / power)
            self._analysed, self._pending = self._analysed + self._pending, 0.0

    def _analyse(
        self, samples: Array, rows: Array, covariance: Array, count: int, weight: float
    ) -> None:
        antennas = len(covariance)
        values, vectors = eigenpairs(covariance)
        references = vectors[:, :count].conj().T @ samples
        rows = rows.astype(complex)
        total = float(np.vdot(rows, rows).real) / rows.size
        excess = np.maximum(values[:count] - values[count:].mean(), 0)
        gains = rows @ references.conj().T / samples.shape[1] / values[:count]
        share = leak_share(rows, np.sqrt(antennas) * references)
        steady = np.mean(np.abs(gains) ** 2 @ excess)
        leak = min(total, max(steady, share * total if share > _MEASURABLE else 0))

        # Marchenko-Pastur: white noise spreads its eigenvalues over (1 +- spread)^2.
        spread = min(np.sqrt(antennas / samples.shape[1]), 0.5)
        ceiling = _UNEVEN_NOISE * values[-1] * ((1 + spread) / (1 - spread)) ** 2
        weaker = values[count:]
        floor = weaker[weaker <= ceiling].mean()
        noise = min(total - leak, antennas * floor)
        others = total - leak - noise if weaker[0] > ceiling else 0.0
        bent = others**2 * (antennas - count) / antennas / values[count - 1]

        self._strong += weight * excess.sum()
        # Echoes are among the weaker eigenvalues, but a filter takes them out of the rows.
        self._floor += weight * min(antennas * weaker.mean(), total)
        self._leak += weight * leak
        self._hidden += weight * min(bent + (total - leak) * count / samples.shape[1], total - leak)
        self._others += weight * others
        self._noise += weight * (total - leak - others)

    def report(self) -> Report:
        total = self._leak + self._others + self._noise or 1.0
        return {
            "source_over_rest_db": float(power_ratio_db(self._strong, self._floor)),
            "null_depth_db": max(float(power_ratio_db(self._strong, total)), 0.0),
            "null_depth_is_bound": bool(self._leak < MOSTLY_LEAK * total),
            "likely_depth_db": max(
                float(power_ratio_db(self._strong, self._leak + self._hidden)), 0.0
            ),
            "residue": {
                "leak": float(self._leak / total),
                "other_signals": float(self._others / total),
                "noise": float(self._noise / total),
            },
        }
