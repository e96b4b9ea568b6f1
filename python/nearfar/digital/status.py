# SPDX-License-Identifier: GPL-3.0-or-later
"""What the digital canceller tells its user: each source, and whether something is amiss."""

from collections import deque
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..estimation.interference import LONE, LOUD
from ..estimation.subspace import eigenpairs
from ..types import Array, Report
from .canceller import DigitalCanceller, Look
from .remainder import Remainder, whitener
from .search import Sightings
from .window import frame_powers, mix

_LOOKS = 24  # that are kept, to describe what is left
_KEPT_BYTES = 1 << 24
_OUTSIDE_BAND = 0.005  # of a source's power, on each side
_SHOWS = 2.0  # a signal's power in its band, over the noise there
_PATIENCE = 48  # windows before a warning, in which a search has had its sightings
BURIED = 4.0  # under such a ceiling, no wanted signal is expected to show


class Heard(NamedTuple):
    level: float  # per antenna while it is on, over the noise
    band: tuple[float, float]  # in cycles per sample
    share: float  # of the time
    is_removed: bool
    reference: int | None = None  # the reference channel on which it is heard

    def report(self, sample_rate_hz: float | None) -> Report:
        return {
            "level_db": decibels(self.level),
            "band_hz": [edge * (sample_rate_hz or 1) for edge in self.band],
            "share": float(self.share),
            "removed": self.is_removed,
            "reference": self.reference,
        }


def decibels(ratio: float) -> float:
    return float(10 * np.log10(np.clip(ratio, 1e-30, 1e30)))


def occupied_band(spectrum: Array, noise: float) -> tuple[float, float]:
    """That holds 99% of what stands over the noise. `spectrum` is in the FFT's order."""
    excess = np.fft.fftshift(np.where(spectrum > _SHOWS * noise, spectrum - noise, 0))
    if not excess.any():
        return -0.5, 0.5
    shares = np.cumsum(excess) / excess.sum()
    low, high = np.searchsorted(shares, [_OUTSIDE_BAND, 1 - _OUTSIDE_BAND]) / len(excess) - 0.5
    return max(float(low) - 0.5 / len(excess), -0.5), float(high) + 0.5 / len(excess)


def signals_in(cells: Array, durations: Array, noise: float, antennas: int) -> list[Heard]:
    """A source for each direction that holds one. The noise in `cells` is white, and each of their
    frames stands for so much time."""
    weights = durations / durations.sum()
    spectrum = weights @ (np.abs(cells) ** 2).sum(axis=0)
    is_used = spectrum > (len(cells) + (_SHOWS - 1)) * noise
    if not is_used.any():
        return []
    rows = (cells[..., is_used] * np.sqrt(weights[:, None])).reshape(len(cells), -1)
    values, vectors = eigenpairs(rows @ rows.conj().T / is_used.sum())
    heard = []
    for own in mix(vectors[:, values > _SHOWS * noise].conj().T, cells):
        powers = np.abs(own) ** 2
        in_band = powers[:, (weights @ powers) > _SHOWS * noise]
        if not in_band.size:
            continue
        # Over three frames, so that a narrow signal's own fluctuation is not taken for silence.
        excess = (in_band - noise).sum(axis=1) / powers.shape[1]
        smooth = np.convolve(excess, np.ones(3) / 3, "same")
        is_on = smooth > 0.1 * (weights @ smooth.clip(0) ** 2) / (weights @ smooth.clip(0))
        share = float(weights @ is_on)
        level = float(weights @ excess) / share / noise / antennas
        heard.append(Heard(level, occupied_band(weights @ powers, noise), share, False))
    return heard


class Observer:
    def __init__(self, canceller: DigitalCanceller) -> None:
        self._canceller = canceller
        self._looks: deque[tuple[int, Array]] = deque()
        self._matrix = np.eye(canceller.channels)
        self._changes = self._changed_at = -1
        self._loud_since: int | None = None
        self._has_seen_another = self._has_warned_of_one = False
        self._sightings = Sightings()

    def see(self, look: Look) -> Iterator[tuple[str, str]]:
        """Yields the topic and the text of each warning."""
        if self._canceller.roster.changes != self._changes:
            self._changes, self._changed_at = self._canceller.roster.changes, look.time
            self._looks.clear()
            self._loud_since = None
        self._looks.append((look.time, look.residual.whole))
        while len(self._looks) > min(_LOOKS, 1 + _KEPT_BYTES // look.residual.cells.nbytes):
            self._looks.popleft()
        self._matrix = look.model.projection @ look.search.mixing
        if look.is_settled and self._canceller.adapts:
            if text := self._only_signal(look):
                yield "only signal", text
            if text := self._loud_one_left(look):
                yield "left", text

    def _only_signal(self, look: Look) -> str | None:
        canceller = self._canceller
        ceiling = canceller.rule.ceiling
        if self._has_seen_another or not look.model.count or (ceiling or np.inf) <= BURIED:
            return None
        left = Remainder(look.residual.cells, self._matrix, look.search.window)
        self._has_seen_another = (
            canceller.framing.keeps
            or not len(left.cells)
            or left.shows_a_signal(canceller.noise.power, faintly=True)
        )
        if self._has_seen_another or look.time - self._changed_at < _PATIENCE:
            return None
        self._has_seen_another = True  # once is enough, and the check is not free
        level = look.search.level(canceller.roster.weakest)
        return (
            f"it is removing the only signal that it can see, {decibels(level):.0f} dB over the "
            "noise; if that is the wanted signal, set the ceiling above it, and if the wanted "
            "signal is under the noise, set the ceiling to 0"
        )

    def _loud_one_left(self, look: Look) -> str | None:
        canceller, search = self._canceller, look.search
        ceiling, power = canceller.rule.ceiling, frame_powers(look.residual.cells).sum(axis=0).max()
        level = search.level(float(power) - (len(self._matrix) - 1) * canceller.noise.power)
        if ceiling is None:
            is_loud = (
                level > (LOUD if power > search.history.outshone else LONE) and canceller.most > 0
            )
        else:
            is_loud = level > 2 * ceiling
        if not is_loud or self._has_warned_of_one:
            return None
        self._sightings.see(Remainder(look.residual.cells, self._matrix, search.window))
        if not self._sightings.are_enough:
            return None
        self._loud_since = look.time if self._loud_since is None else self._loud_since
        if look.time - self._loud_since < _PATIENCE:
            return None
        self._has_warned_of_one = True
        said = f"it leaves a source {decibels(level):.0f} dB over the noise"
        if ceiling is not None:
            limit = "raise the count, or " if canceller.rule.count else ""
            return f"{said}, above the ceiling, for want of a dimension; {limit}add an antenna"
        return f"{said}; if that is interference, set the ceiling under it, or else above it"

    def heard(self) -> list[Heard]:
        """Those that are removed, and then those that are left."""
        canceller = self._canceller
        noise, antennas = canceller.noise.power, self._matrix.shape[1]
        if not self._looks:
            return []
        heard = []
        for index, source in enumerate(canceller.roster.sources.all):
            reference = canceller.references[index] if index < len(canceller.references) else None
            level = source.power_while_on / noise / (antennas if reference is None else 1)
            band = occupied_band(source.spectrum, noise)
            heard.append(Heard(level, band, source.share, True, reference))

        indices, cells = zip(*self._looks, strict=True)
        durations = np.diff([*indices, max(canceller.windows, indices[-1] + 1)])
        frames = [each.shape[1] for each in cells]
        white = mix(whitener(self._matrix), np.concatenate(cells, axis=1))
        return heard + signals_in(white, np.repeat(durations / frames, frames), noise, antennas)

    def status(self, sample_rate_hz: float | None) -> Report:
        canceller = self._canceller
        is_known = bool(self._looks)
        return {
            "sources": [source.report(sample_rate_hz) for source in self.heard()],
            "noise_db": decibels(canceller.noise.power) if is_known else None,
            "adapt": canceller.adapts,
            "start_sample": self._looks[-1][0] * canceller.framing.window if is_known else 0,
        }
