# SPDX-License-Identifier: GPL-3.0-or-later
"""Faults of the radio that spoil nulls, bearings and calibrations alike."""

from collections import deque
from collections.abc import Iterable, Sequence
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._kernels import count_clipped
from ..deferred import fft
from ..types import Array
from .lags import best_lag, lag_error, shows_throughout, turned

OVERDRIVE = "nearfar_overdrive"  # the tag on a frame's first sample
WINDOW = 8192  # samples that serve one look; lags of up to a quarter of them are found
_SHORTEST = 512
_REMEMBERED = 64  # looks
_BLOCK = 32  # bins over which a spectrum is taken to be flat
_TAPERED = 0.25  # of a window
_TINY = 1e-200  # a power under any that complex64 can hold
_LINE = 10  # times its block's median power, to which a bin is cut so that no tone outvotes a band
_NOTABLE_LAG = 0.25  # samples; this limits a full-band null to 13 dB
_SLIP = 0.6  # samples; a slip is whole, and an estimate may be a little off
_UNEXPLAINED = 0.2  # of the mismatch between two channels; echoes leave more, and a lag less
_RELATED, _UNRELATED = 0.7, 0.15  # coherence
_WIDE, _LEAST_ALLOWED = 0.4, 0.03  # the band that gets all of that allowance, and the least share
_BLOCK_RELATED = 0.45  # coherence that noise reaches in one block of some hundreds
_SURE = 5  # standard deviations
_LOWER_GAIN = "lower the radio's gain or add an attenuator"


class Finding(NamedTuple):
    kind: str  # dead, clipping, overdrive, lag, slip or stranger
    text: str  # the cause and the remedy


class _Look(NamedTuple):
    position: int
    lags: Array  # behind the reference; NaN where the window does not tell
    errors: Array
    strangers: Array  # channels that lack a signal which all the others share


def overdrive_at(position: int, flagged: Sequence[tuple[int, int]]) -> int:
    """The flags of a frame that began earlier. Tags, as (sample, flags) in order, do not say where
    a frame ends, so it is taken to be as long as their closest spacing."""
    earlier = [(at, flags) for at, flags in flagged if at < position]
    frame = min((b - a for (a, _), (b, _) in pairwise(flagged) if b > a), default=0)
    return earlier[-1][1] if earlier and position < earlier[-1][0] + frame else 0


def name_channels(channels: Iterable[int]) -> str:
    names = [str(channel) for channel in channels]
    return f"channel{'s' * (len(names) > 1)} {', '.join(names)}"


def clipping_finding(shares: Array) -> Finding:
    return Finding(
        "clipping",
        f"clipping on {name_channels(np.flatnonzero(shares))}, in up to "
        f"{shares.max():.1%} of a window's samples; {_LOWER_GAIN}",
    )


def _blocks(bins: Array) -> Array:
    return bins.reshape(*bins.shape[:-1], -1, _BLOCK)


@lru_cache(maxsize=4)
def _taper(length: int) -> Array:
    """Tukey's periodic window, for both rails of each sample."""
    from_edge = np.minimum(np.arange(length), length - np.arange(length))
    return np.repeat(np.sin(np.pi / 2 * np.minimum(from_edge / (length * _TAPERED / 2), 1)) ** 2, 2)


def _spectra(samples: Array) -> tuple[Array, Array]:
    """Of unit power, without DC, and with lines cut down; and the power in each of their blocks."""
    count = samples.shape[1] // (2 * _BLOCK) * 2 * _BLOCK
    centred = np.array(samples[:, :count], complex, order="C")
    centred -= centred.mean(axis=1, keepdims=True)
    centred.view(float)[:] *= _taper(count)
    spectra = fft.fft(centred, overwrite_x=True)
    powers = spectra.real**2
    powers += spectra.imag**2
    shares = _blocks(1 / (powers.sum(axis=1) + _TINY) @ powers) + _TINY
    middles = np.sort(shares)[:, _BLOCK // 2 - 1 : _BLOCK // 2 + 1].mean(axis=1, keepdims=True)
    cuts = np.minimum(_LINE * middles / shares, 1)
    powers = np.einsum("cbk,bk->cb", _blocks(powers), cuts)
    scales = 1 / (powers.sum(axis=1, keepdims=True) + _TINY)
    rails = spectra.view(float)
    rails *= np.repeat(np.sqrt(cuts), 2)
    rails *= np.sqrt(scales)
    return spectra, powers * scales


def _lags(spectra: Array, powers: Array, reference: int) -> Array:
    """What _lag gives, as three rows with an entry per channel."""
    conjugate = spectra[reference].conj()
    found = [
        (0, 0, powers[channel].sum())
        if channel == reference
        else _lag(spectrum * conjugate, powers[[channel, reference]] + 1e-100)
        for channel, spectrum in enumerate(spectra)
    ]
    return np.transpose(found)


def _lag(cross: Array, powers: Array) -> tuple[float, float, float]:
    """The lag or NaN, its standard deviation, and the coherence at the best lag. `powers` is that
    of both channels in each block."""
    lag = best_lag(cross, len(cross) // 4)
    shared = _blocks(turned(cross, lag)).sum(axis=1)
    fitted = coherence = float(abs(shared.sum()))
    weights = np.abs(shared) / np.sqrt(powers[0] * powers[1])
    weights *= weights > _BLOCK_RELATED
    if coherence < max(_UNRELATED, 6 * float(np.linalg.norm(cross))) or not weights.any():
        return np.nan, np.inf, coherence

    if not weights.all():
        _blocks(cross)[weights == 0] = 0
        lag = best_lag(cross, len(cross) // 4)
        fitted = abs(turned(cross, lag).sum())
    error, fitted = lag_error(cross, lag), fitted**2
    # The most that any filter could make of the two: each one's power, where they are coherent.
    most = np.prod(powers @ weights)
    if abs(lag) < _NOTABLE_LAG:
        is_sure = fitted > (1 - _UNEXPLAINED) * most and _SURE * error < 1
        is_sure = is_sure and all(shows_throughout(cross, lag, lag + step) for step in (-1, 1))
    else:
        # The narrower the band, the more an echo looks like a lag.
        width = np.abs(shared).sum() ** 2 / np.sum(np.abs(shared) ** 2) / len(shared)
        allowed = _UNEXPLAINED * min((width / _WIDE) ** 2 + _LEAST_ALLOWED, 1)
        is_sure = most - fitted < allowed * (most - abs(cross.sum()) ** 2)
        is_sure = is_sure and abs(lag) > _SURE * error and shows_throughout(cross, lag)
    return lag if is_sure else np.nan, error, coherence


def _against_most(lags: Array) -> Array:
    """Measured from the largest group of channels that agree, so that the odd ones are named."""
    agreeing = np.abs(lags[:, None] - lags) < _NOTABLE_LAG
    return lags - lags[np.argmax(agreeing.sum(axis=1))]


class Diagnosis:
    """Is shown windows of a stream in order, with or without gaps. Its memory is bounded."""

    def __init__(self, channels: int) -> None:
        self._channels, self._overdrive = channels, 0
        self._clipped = np.zeros(channels)  # the largest share of a window
        self._is_dead = np.zeros(channels, bool)  # in the last window that held anything
        self._looks: deque[_Look] = deque(maxlen=_REMEMBERED)
        self._reference: int | None = None

    def add(self, samples: Array, position: int = 0, raw: Array | None = None) -> None:
        """Channels x samples from `position`, best WINDOW of them. `raw` is the same window
        before calibration, whose filters would blur clipping."""
        self.add_levels(samples if raw is None else raw)
        self.add_timing(samples, position)

    def add_levels(self, samples: Array) -> None:
        """Looks for dead channels and clipping alone."""
        if samples.shape[1] >= _SHORTEST:
            with np.errstate(invalid="ignore"):
                is_still = (samples == samples[:, :1]).all(axis=1)
            self._is_dead = self._is_dead if is_still.all() else is_still
        if samples.size and np.isfinite(samples).all():
            shares = np.array([count_clipped(row) for row in samples]) / samples.shape[1]
            self._clipped = np.maximum(self._clipped, shares)

    @property
    def clipped(self) -> Array:
        """For each channel, the largest share of a window's samples."""
        return self._clipped

    def add_overdrive(self, flags: int) -> None:
        """The value of a nearfar_overdrive tag: a bit for each channel."""
        self._overdrive |= flags

    def add_timing(self, samples: Array, position: int) -> None:
        """Looks for lags and slips alone."""
        if self._channels < 2 or samples.shape[1] < _SHORTEST or not np.isfinite(samples).all():
            return
        (spectra, powers), reference = _spectra(samples), self._reference
        if reference is None:
            reference = int(np.argmax(np.abs(spectra @ spectra.conj().T).sum(axis=1).round(1)))
        lags, errors, coherence = _lags(spectra, powers, reference)
        strangers = coherence < _UNRELATED
        others = np.arange(self._channels) != reference
        if strangers[others].all():  # the reference may be the one that is lost
            coherence = _lags(spectra, powers, int(np.argmax(others)))[2]
            strangers = ~others
        strangers &= np.count_nonzero(~strangers) > 1 and (coherence[~strangers] > _RELATED).all()
        if np.isfinite(lags[others]).any() or strangers.any():
            self._reference = reference
            self._looks.append(_Look(position, lags, errors, strangers))

    def _level_findings(self) -> Iterable[Finding]:
        if self._is_dead.any():
            yield Finding(
                "dead",
                f"dead {name_channels(np.flatnonzero(self._is_dead))}: the samples are zero or "
                "never change; check the radio and the number of channels, or leave that one out",
            )
        if self._clipped.any():
            yield clipping_finding(self._clipped)
        if self._overdrive:
            flagged = [bit for bit in range(self._channels) if self._overdrive >> bit & 1]
            where = f" on {name_channels(flagged)}" if flagged else ""
            text = f"the radio reports overdrive{where}, so its converter clips; {_LOWER_GAIN}"
            yield Finding("overdrive", text)

    def _timing_findings(self) -> Iterable[Finding]:
        positions, lags, errors, strangers = map(np.array, zip(*self._looks, strict=True))
        usual, steps = np.full(self._channels, np.nan), np.zeros(self._channels)
        spans = []
        for channel, column in enumerate(lags.T):
            known = np.flatnonzero(np.isfinite(column))
            if len(known):
                usual[channel] = np.median(column[known])
                changes = column[known] - column[known[0]]
                doubt = _SURE * np.hypot(errors[known, channel], errors[known[0], channel])
                has_slipped = np.abs(changes) > np.maximum(_SLIP, doubt)
                if first := int(np.argmax(has_slipped)):
                    steps[channel] = changes[np.argmax(np.abs(changes) * has_slipped)]
                    spans.append(positions[known[first - 1 : first + 1]])
        if spans:
            steps = _against_most(steps)
            slipped = np.flatnonzero(np.abs(steps) > _NOTABLE_LAG)
            before, after = min(spans, key=lambda span: span[1])
            yield Finding(
                "slip",
                ", ".join(f"channel {c} slips by {steps[c]:.1f} sample(s)" for c in slipped)
                + f" near samples {before} to {after}, so the radio lost samples or its clocks "
                "differ; use the part before or after, or record again at a lower rate with one "
                "clock",
            )
        elif len(late := np.flatnonzero(np.abs(usual := _against_most(usual)) >= _NOTABLE_LAG)):
            each = (
                f"channel {c} {'lags' if usual[c] > 0 else 'leads'} by {abs(usual[c]):.1f}"
                for c in late
            )
            yield Finding(
                "lag",
                f"{', '.join(each)} sample(s); such a delay spoils wideband nulls and bearings, so "
                "measure it with nearfar calibrate or calibration_meter and apply the result",
            )
        # A fade can hide a channel for a while, but one that is lost stays lost. A dead one has
        # been named, and leaves too few to say which of the rest is the odd one.
        lost = np.flatnonzero(strangers[-2:].all(axis=0))
        if len(lost) and not self._is_dead.any():
            since = positions[np.argmax(strangers[:, lost].any(axis=1))]
            yield Finding(
                "stranger",
                f"the signal that the others share is missing on {name_channels(lost)} from about "
                f"sample {since}; check the cable, or calibrate a lag or slip of thousands of "
                "samples",
            )

    def findings(self) -> list[Finding]:
        """Channels count from 0."""
        return [*self._level_findings(), *(self._timing_findings() if self._looks else ())]
