# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding packets in a radio's samples, with one timing and one carrier for all channels.

Everything is feed-forward, from each frame's own pilots, so the first frame of a burst is as good
as any. Correlations are whitened across the channels: a combiner output 90 dB above the others
then weighs no more than they do. A radio's DC offset would take a dimension that the streams may
need, so it is fitted to each frame's pilots and removed; a notch would cut into the signal.

Here are the filters and thresholds. The kernel's synchronizer.h has the equations.
"""

from collections.abc import Sequence

import numpy as np

from .._kernels import PACKET_MULTIPLE, Synchronizer
from ..arrays.delay import HALF_LENGTH, delay_taps
from ..deferred import special
from ..types import Array
from .packets import AIR_TIMES, GUARD, PILOT_TIMES, PREAMBLE, PULSE_SYMBOLS

MAX_CARRIER_OFFSET = 0.02  # of the symbol rate
_SEGMENT = 16  # symbols that stay coherent at that offset
_FALSE_ALARM = 1e-7
_FALSE_DC = 1e-2  # removing an offset that is not there adds only 1/128 of the noise
_TIMINGS = 1024  # per symbol; rounding to one leaves an error some 60 dB under the signal


def _chance_share(terms: int, out_of: int, chance: float = _FALSE_ALARM) -> float:
    """The share of energy that `terms` of `out_of` noise dimensions almost never reach."""
    # By the complement, because SciPy 1.10 is wrong near 1 when there is one term.
    return 1 - float(special.betaincinv(out_of - terms, terms, chance))


def _delayed_pulses(pulse: Sequence[float], period: int) -> Array:
    """K x taps: the pulse, k / K of a sample after tap `taps / 2 - 1`.

    Only a few taps are kept beyond its ends, where the interpolator merely rings. Every row gets
    the same sum, so that DC measured at one timing can be subtracted at another.
    """
    taps = (len(pulse) // PACKET_MULTIPLE + 1) * PACKET_MULTIPLE
    first = HALF_LENGTH + len(pulse) // 2 - (taps // 2 - 1)
    fractions = np.linspace(0, 1, _TIMINGS // period, endpoint=False)
    rows = np.array([np.convolve(pulse, delay_taps(fraction)) for fraction in fractions])
    rows = rows[:, first : first + taps]
    return rows * sum(pulse) / rows.sum(axis=1, keepdims=True)


def synchronizer_for(channels: int, pilots: Array, pulse: Sequence[float]) -> Synchronizer:
    """`pulse` is symmetric and PULSE_SYMBOLS long."""
    period, streams = len(pulse) // PULSE_SYMBOLS, len(pilots)
    segments = pilots[:, :PREAMBLE].T.reshape(-1, _SEGMENT, streams).astype(complex)
    chances = [
        (
            _chance_share(rank * len(segments) * streams, rank * PREAMBLE),
            _chance_share(rank * streams, rank * len(PILOT_TIMES)),
            _chance_share(rank, len(PILOT_TIMES) - streams, _FALSE_DC),
        )
        for rank in range(1, channels + 1)
    ]
    return Synchronizer(
        period,
        GUARD,
        PULSE_SYMBOLS,
        AIR_TIMES,
        pilots,
        np.linalg.qr(segments)[0].conj().swapaxes(1, 2),
        _delayed_pulses(pulse, period),
        1.1 * MAX_CARRIER_OFFSET,
        np.transpose(chances),
    )
