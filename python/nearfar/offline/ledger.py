# SPDX-License-Identifier: GPL-3.0-or-later
"""What `clean` and `cancel` keep account of, whichever way they cancel."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays.patterns import power_ratio_db
from ..errors import NearfarError, warn
from ..estimation.band_limit import Band
from ..estimation.residue import Observation, Residue
from ..estimation.single_source import largest_coherence
from ..estimation.subspace import covariance_of
from ..types import Array, Report
from .faults import NOTHING_USABLE, warn_of_unusable
from .signals import Remains, Signal, Snapshot
from .trace import Trace

_SLOTS = 64  # of time; each keeps its first window, and its loudest
_SNAPSHOT_VALUES, _SNAPSHOT = 1 << 14, 2048  # the most in one, of all channels and of each
_STANDS_OUT = 2.0  # a window's power over its slot's first, for it to be kept as well
_BY_CHANCE = 6.0  # standard deviations of coherence, with room for tapered or coloured noise
_REMOVED_DB = 3.0  # so much suppression shows a shared signal, even between channels that lag


class Account(NamedTuple):
    figures: Report
    signals: list[Signal]  # that are left
    noise: float  # per antenna
    noise_density: float  # more, if that is the noise in a band
    dc_before: float  # per antenna, over the noise
    is_only_noise: bool  # no window has had a signal that two channels share

    def warn_if_nothing_stands_out(self) -> None:
        if self.figures["suppression_db"] > _REMOVED_DB:
            return
        if self.is_only_noise:
            warn(
                "no source stands out: the channels share no signal, so there is only noise, or "
                "they lag by many samples; check the antennas, the tuning and --band"
            )
        elif self.figures["source_over_rest_db"] < 0:
            warn(
                "no source stands out from the other signals and the noise, so there is nothing "
                "strong for a null to remove; check the recording, --count and --band"
            )


def _shares_a_signal(inputs: Array) -> bool:
    shared = largest_coherence(covariance_of(inputs))
    return bool(shared >= _BY_CHANCE / np.sqrt(inputs.shape[1]))


class Ledger:
    """Powers are the antennas' sum and a row's mean, for rows of norm sqrt(N). With a band, the
    windows that it reads hold that band alone, decimated."""

    def __init__(self, antennas: int, band: Band | None, is_traced: bool, windows: int) -> None:
        """`windows` is how many are expected, or 0."""
        self._antennas, self._band, self._is_traced = antennas, band, is_traced
        self.trace, self._residue = Trace(), Residue()
        self._energies, self._is_only_noise = np.zeros(2), True
        self._windows = self._unusable = self.samples = 0
        self._slots: list[list[Snapshot]] = []
        self._slot_windows, self.loudest = max(-(-windows // _SLOTS), 1), 0.0

    def add(
        self, starts: Array, lengths: Array, powers: Array, read: Callable[[int], Observation]
    ) -> None:
        """`powers` are windows x 2, before and after. `read` gives one of those windows."""
        self.samples = int(starts[-1] + lengths[-1])
        self.loudest = max(self.loudest, np.nan_to_num(powers[:, 0], posinf=0).max())
        is_finite = np.isfinite(powers).all(axis=1)
        self._unusable += int(np.count_nonzero(~is_finite))
        if not len(usable := np.flatnonzero(is_finite & (powers[:, 0] > 0))):
            return
        starts, lengths, powers = starts[usable], lengths[usable], powers[usable]

        def observe(index: int) -> Observation:
            window = read(int(usable[index]))
            self._is_only_noise = self._is_only_noise and not _shares_a_signal(window.inputs)
            return window

        self._energies += lengths @ powers
        self._residue.add(powers, lengths, observe)
        if self._is_traced:
            for start, both in zip(starts.tolist(), powers.tolist(), strict=True):
                self.trace.add(start, both)
        index = 0
        while index < len(usable):
            place = self._windows % self._slot_windows
            count = min(self._slot_windows - place, len(usable) - index)
            if not place and len(self._slots) == _SLOTS:
                self._widen_slots()
                continue
            for at in (index,) * (not place) + (
                index + int(powers[index : index + count, 1].argmax()),
            ):
                is_first = not place and len(self._slots) * self._slot_windows == self._windows
                if is_first or self._stands_out(powers[at, 1]):
                    span = int(starts[at]), int(starts[at] + lengths[at])
                    snapshot = Snapshot(
                        self._cut(observe(at), is_first), *span, powers[at, 1], is_first
                    )
                    if is_first:
                        self._slots.append([snapshot])
                    else:
                        self._slots[-1][1:] = [snapshot]
            index, self._windows = index + count, self._windows + count

    def _stands_out(self, power: float) -> bool:
        return power > max(_STANDS_OUT * self._slots[-1][0].power, self._slots[-1][-1].power)

    def _cut(self, window: Observation, is_first: bool) -> Observation:
        """To a bounded size: its start, or else its loudest part."""
        length, at = min(_SNAPSHOT, _SNAPSHOT_VALUES // self._antennas), 0
        if not is_first and (parts := window.rows.shape[1] // length) > 1:
            powers = np.abs(window.rows[:, : parts * length].reshape(-1, parts, length)) ** 2
            at = length * int(powers.sum(axis=(0, 2)).argmax())
        streams = window.inputs, window.rows, window.references
        inputs, rows, references = (each[:, at : at + length].copy() for each in streams)
        return window._replace(inputs=inputs, rows=rows, references=references)

    def _widen_slots(self) -> None:
        slots, self._slot_windows = [], 2 * self._slot_windows
        for (first, *rest), second in zip(self._slots[::2], self._slots[1::2], strict=True):
            loudest = max([*rest, *second], key=lambda each: each.power)
            is_kept = bool(loudest.power > _STANDS_OUT * first.power)
            slots.append([first, *[loudest._replace(is_regular=False)] * is_kept])
        self._slots = slots

    @property
    def is_empty(self) -> bool:
        return not self._windows

    def account(self, removed: Sequence[tuple[Array, float]] = (), warns: bool = True) -> Account:
        """`removed` has each source's signature and power, if the canceller knows them."""
        if self.is_empty:
            raise NearfarError(NOTHING_USABLE)
        warn_of_unusable(self._unusable * warns)
        remains = Remains([each for slot in self._slots for each in slot], self._band)
        signals, (dc_before, dc) = remains.signals(removed), remains.constants()
        has_others = dc > 0 or any(not each.is_coherent for each in signals)
        figures: Report = {
            "suppression_db": float(power_ratio_db(*self._energies)),
            **self._residue.report(remains.row_noise if has_others else None),
            "noise_is_certain": remains.is_noise_certain,
            "dc_db": float(power_ratio_db(dc, 1)) if dc else None,
        }
        # A source that passed before it had a null is no other signal.
        powers = np.array(
            [
                (each.level * each.heard.share, each.is_leak)
                for each in signals
                if not each.is_coherent
            ]
        ).reshape(-1, 2)
        passed = float(powers[:, 0] @ powers[:, 1] / (powers[:, 0].sum() + dc + 1e-300))
        shares = figures["residue"]
        shares["leak"] += passed * shares["other_signals"]
        shares["other_signals"] *= 1 - passed
        noises = remains.noise, remains.noise / remains.width
        return Account(figures, signals, *noises, dc_before, self._is_only_noise)
