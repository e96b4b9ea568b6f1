# SPDX-License-Identifier: GPL-3.0-or-later
"""Finding packets in matched-filtered samples, with one timing and one carrier for all channels.

Everything is feed-forward, from each frame's own pilots, so the first frame of a burst is as good
as any. Correlations are whitened across the channels: a combiner output 90 dB above the others
then weighs no more than they do. A radio's DC offset would take a dimension that the streams may
need, so it is fitted to each frame's pilots and removed; a notch would cut into the signal.
"""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import special

from ..arrays.delay import HALF_LENGTH, delay_taps
from ..estimation.subspace import covariance_of
from ..types import Array
from .packets import AIR_TIMES, FRAME_SYMBOLS, GUARD, PILOT_TIMES, PREAMBLE, PULSE_SYMBOLS

MAX_CARRIER_OFFSET = 0.02  # of the symbol rate
_SEGMENT = 16  # symbols that stay coherent at that offset
_FALSE_ALARM = 1e-7
_FALSE_DC = 1e-2  # removing an offset that is not there adds only 1/128 of the noise
_OFFSETS = np.linspace(-1.1 * MAX_CARRIER_OFFSET, 1.1 * MAX_CARRIER_OFFSET, 289)


def _whiten(samples: Array) -> Array:
    """Unit power in every direction that carries any; dead channels drop out."""
    covariance = covariance_of(samples)
    scales = 1 / np.sqrt(covariance.diagonal().real + 1e-60)
    values, vectors = np.linalg.eigh(covariance * np.outer(scales, scales))
    keep = values > 1e-11
    whitener = (vectors[:, keep] / np.sqrt(values[keep])).conj().T * scales
    return whitener.astype(np.complex64) @ samples


def _mean(samples: Array) -> Array:
    return samples.mean(axis=1, keepdims=True, dtype=complex).astype(np.complex64)


def _chance_share(terms: int, out_of: int, chance: float = _FALSE_ALARM) -> float:
    """The share of energy that `terms` of `out_of` noise dimensions almost never reach."""
    # By the complement, because SciPy 1.10 is wrong near 1 when there is one term.
    return 1 - float(special.betaincinv(out_of - terms, terms, chance))


def _vertex(left: float, centre: float, right: float) -> float:
    curvature = left - 2 * centre + right
    return float(np.clip((left - right) / (2 * curvature), -1, 1)) if curvature < 0 else 0.0


class Synchronizer:
    def __init__(self, channels: int, pilots: Array, samples_per_symbol: int) -> None:
        self._is_at_start = True
        self._pilots = pilots.astype(complex)
        self._period = samples_per_symbol
        self._margin = HALF_LENGTH + 2 * samples_per_symbol
        self._buffer = np.zeros((channels, self._margin), np.complex64)
        self._next = self._margin  # first start in the buffer that has not been ruled out
        self._found: int | None = None  # from there to a preamble whose frame is still arriving
        self._gaps: list[int] = []  # in the buffer
        self._lags = 2 * GUARD * samples_per_symbol
        segments = self._pilots[:, :PREAMBLE].T.reshape(-1, _SEGMENT, len(pilots))
        self._segments = np.linalg.qr(segments)[0].conj().astype(np.complex64)
        self._carriers = np.exp(-2j * np.pi * np.outer(PILOT_TIMES, _OFFSETS))
        self.carrier_offset = 0.0  # of the latest frame, over the symbol rate

    def feed(self, samples: Array, gaps: Sequence[int] = ()) -> None:
        """Samples are missing before each of `gaps`, which are places in `samples`."""
        keep = min(self._next - self._margin, self._buffer.shape[1])
        self._gaps += [self._buffer.shape[1] + gap for gap in gaps]
        self._gaps = [gap - keep for gap in self._gaps if gap > keep]
        finite = np.where(np.abs(samples) < 1e30, samples, np.complex64(0))
        self._buffer = np.concatenate([self._buffer[:, keep:], finite], axis=1)
        self._next -= keep

    def next_frame(self) -> Array | None:
        """The next whole frame, channels x symbols with the pilots first; None to wait for more."""
        span = FRAME_SYMBOLS * self._period + self._margin
        while self._next + self._lags + PREAMBLE * self._period <= self._buffer.shape[1]:
            start = self._find_preamble() if self._found is None else self._next + self._found
            is_at_start, self._is_at_start, self._found = self._is_at_start, False, None
            if start is None:
                # The step with which strong DC enters the matched filter can hide a preamble
                # behind it, so the stream's start is searched again without it.
                onward = self._lags - 2 * self._period
                self._next += PULSE_SYMBOLS * self._period if is_at_start else onward
                self._lags = 8 * GUARD * self._period  # nothing is due, so search in long strides
                continue
            if start + span > self._buffer.shape[1]:
                self._found = start - self._next
                return None
            frame = self._recover(start)
            self._next = start + (FRAME_SYMBOLS if frame is not None else 1) * self._period
            # A frame that a gap cuts short must not hide the next, which may begin at once.
            self._next = min([self._next, *(gap for gap in self._gaps if gap > start)])
            self._lags = 2 * GUARD * self._period
            if frame is not None:
                return frame
        return None

    def _find_preamble(self) -> int | None:
        period, reach = self._period, (PREAMBLE - 1) * self._period + 1
        samples = self._buffer[:, self._next : self._next + self._lags + reach - 1]
        # The end of the span is clear of the step with which DC enters the matched filter.
        white = _whiten(samples - _mean(samples[:, -reach:]))
        if not len(white):
            return None
        stride = period // 2  # two looks per symbol lose under 1 dB
        windows = sliding_window_view(white, reach, axis=1)[:, ::stride, ::period]
        lags = windows.shape[1]
        parts = windows.reshape(-1, len(self._segments), _SEGMENT).swapaxes(0, 1)
        matched = (np.abs(parts @ self._segments) ** 2).sum(axis=(0, 2)).reshape(-1, lags).sum(0)
        power = (np.abs(white) ** 2).sum(axis=0)
        energy = sliding_window_view(power, reach)[::stride, ::period].sum(axis=1)
        share = matched / (energy + 0.05 * PREAMBLE * len(white))

        terms = len(white) * len(self._segments) * len(self._pilots)
        above = np.flatnonzero(share > _chance_share(terms, len(white) * PREAMBLE))
        look = 2 * period // stride
        if not len(above) or above[0] + look > lags:
            return None
        return self._next + stride * int(above[0] + np.argmax(share[above[0] : above[0] + look]))

    def _sample(self, start: float, times: Array, dc: Array) -> Array:
        whole = round(start)
        windows = sliding_window_view(self._buffer, 2 * HALF_LENGTH + 1, axis=1)
        taps = delay_taps(start - whole).astype(np.complex64)
        return windows[:, whole - HALF_LENGTH + times * self._period] @ taps - dc * taps.sum()

    def _pilot_products(self, start: float, dc: Array) -> Array:
        white = _whiten(self._sample(start, PILOT_TIMES, dc))
        return (white[:, None] * self._pilots.conj()).reshape(-1, len(PILOT_TIMES))

    def _dc(self, start: float, offset: float) -> Array:
        """d, channels x 1, in  Y = H P + d 1^T + noise,  or zeros if noise could explain it.

        P is the pilots on their carrier. With Q projecting off its rows and u = 1^T Q, least
        squares gives d = Y u^H / |u|^2. Without DC, u holds only a chance share of the whitened YQ.
        """
        none = np.zeros((len(self._buffer), 1), np.complex64)
        heard = self._sample(start, PILOT_TIMES, none)
        pilots = self._pilots * np.exp(2j * np.pi * offset * PILOT_TIMES)  # orthogonal rows
        rows = np.vstack([heard, np.ones(len(PILOT_TIMES))])
        rows -= rows @ pilots.conj().T @ pilots / len(PILOT_TIMES)
        rest, constant = rows[:-1], rows[-1:]
        energy = np.linalg.norm(constant) ** 2
        dc = rest @ constant.conj().T / energy
        white = _whiten(rest)
        share = np.linalg.norm(white @ constant.conj().T) ** 2 / energy / len(PILOT_TIMES)
        free = len(PILOT_TIMES) - len(pilots)
        is_real = len(white) and share > _chance_share(len(white), free, _FALSE_DC)
        return dc.astype(np.complex64) if is_real else none

    def _carrier(self, products: Array) -> tuple[float, float]:
        power = (np.abs(products @ self._carriers) ** 2).sum(axis=0)
        peak = int(np.argmax(power[1:-1])) + 1
        offset = _OFFSETS[peak] + _vertex(*power[peak - 1 : peak + 2]) * (_OFFSETS[1] - _OFFSETS[0])
        return offset, power[peak]

    def _recover(self, coarse: int) -> Array | None:
        span = self._buffer[:, coarse : coarse + FRAME_SYMBOLS * self._period]
        products = self._pilot_products(coarse, _mean(span))
        if not len(products):
            return None
        offset, power = self._carrier(products)
        dimensions = len(products) // len(self._pilots) * len(PILOT_TIMES)
        if power / len(PILOT_TIMES) / dimensions < _chance_share(len(products), dimensions):
            return None

        start, dc = float(coarse), self._dc(coarse, offset)
        carrier = np.exp(-2j * np.pi * offset * PILOT_TIMES)
        for step in (0.25 * self._period, 0.08 * self._period):
            fits = [
                float(np.linalg.norm(self._pilot_products(start + shift, dc) @ carrier)) ** 2
                for shift in (-step, 0, step)
            ]
            start += step * _vertex(*fits)
        self.carrier_offset = self._carrier(self._pilot_products(start, dc))[0]
        dc = self._dc(start, self.carrier_offset)
        derotation = np.exp(-2j * np.pi * self.carrier_offset * AIR_TIMES).astype(np.complex64)
        return np.ascontiguousarray(self._sample(start, AIR_TIMES, dc) * derotation)
