# SPDX-License-Identifier: GPL-3.0-or-later
"""Which sources hold a dimension, and which have given theirs up. Times are in windows."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..estimation.subspace import outside_share
from ..types import Array
from .model import SourceModel
from .remainder import Remainder
from .sources import ON, Source, Sources
from .window import Spectra

_SAME_DIRECTION = 0.05  # share of a signature outside a subspace that it belongs to
_COUNTED = 0.25  # of the weakest foreseen source; one that moves or fades may be this much weaker
_MOST_DEPARTED = 8
_SHARE_LEFT = 4.0  # a source within this of the weakest is never taken for what they left


def _lies_in(signatures: Array, source: Source) -> bool:
    basis = np.linalg.qr(signatures)[0]
    return outside_share(source.signature[:, None], basis) < _SAME_DIRECTION


class Foreseen(NamedTuple):
    """The loudest sources of a whole recording."""

    basis: Array  # of their signatures
    power: float  # of the weakest of them


class History(NamedTuple):
    """What a new source is compared with."""

    outshone: float  # a weaker one is far under every source that was removed of late
    heard_under: float  # a weaker one may be what was left while those were on
    least_removed: float  # unless it is louder than this, and so like one that was removed before
    sources: int  # that are removed, or have been
    foreseen: Foreseen | None

    def outshines(self, left: Remainder, inputs: Remainder, is_counted: bool) -> bool:
        """Whether the loudest source in `left` is far under those removed, or those to come."""
        power, foreseen = left.power_while_on, self.foreseen
        if foreseen:
            least, count = (
                foreseen.power * (_COUNTED if is_counted else ON),
                foreseen.basis.shape[1],
            )
            if power < least and inputs.eigenpairs[0][:count][-1] < least:  # some are still to come
                return outside_share(left.signature[:, None], foreseen.basis) > _SAME_DIRECTION
        return power < self.outshone


class Roster:
    def __init__(self, model: SourceModel, window: int) -> None:
        self._window = window
        self._departed: list[Source] = []
        self._left = self._weakest_then = 0.0  # the most that was heard under the sources
        self._least_removed, self.changes = np.inf, 0
        self._take(model, [Source(signature, 0, 0, 0) for signature in model.signatures.T])

    def _take(self, model: SourceModel, sources: list[Source]) -> None:
        self.model, self.sources = model, Sources(model, sources)
        self.changes += 1

    @property
    def _fixed(self) -> list[Source]:
        return self.sources.all[: self.model.fixed]

    @property
    def is_blank(self) -> bool:
        return not (self.model.count or self._departed)

    @property
    def weakest(self) -> float:
        return min((source.power for source in self.sources.free), default=np.inf)

    def _remembered(self, time: int) -> list[Source]:
        return [s for s in self._departed if time - s.heard <= s.earned_hold(self._window)]

    def count(self, blocks_on: Array, first: int, is_timed: bool) -> None:
        """`blocks_on` is the kernel's, for the windows from `first` on."""
        for source, counts in zip(self.sources.all, blocks_on.T, strict=True):
            if len(counts):
                source.count(counts, first, self._window)
            if not is_timed:
                source.heard = first + len(counts) - 1

    def measure(self, references: Spectra, keeps_mean: bool) -> None:
        if self.model.windows <= 8 or not self.model.windows % 4:
            self.sources.measure(references, keeps_mean)

    def note_left(self, power: float) -> None:
        weakest = min((source.power_while_on for source in self.sources.free), default=0)
        if _SHARE_LEFT * power < weakest:
            self._left, self._weakest_then = max(self._left, power), weakest

    def history(self, time: int, foreseen: Foreseen | None) -> History:
        known = [*self.sources.free, *self._remembered(time)]
        weakest = min((source.power_while_on for source in known), default=0)
        under = min(self._left / ON, self._weakest_then / _SHARE_LEFT)
        return History(
            ON * weakest,
            under,
            self._least_removed / _SHARE_LEFT,
            max(self.model.count + len(self._departed), foreseen.basis.shape[1] if foreseen else 0),
            foreseen,
        )

    def expects(self, left: Remainder, model: SourceModel, time: int) -> bool:
        """Whether the loudest source that `model` leaves is one that was removed before."""
        remembered = [s for s in self._remembered(time) if left.power > ON * ON * s.power]
        if not remembered:
            return False
        return bool(self._returning(remembered, model.free_signatures, left.signature[:, None]))

    def _returning(self, sources: list[Source], held: Array, added: Array) -> list[Source]:
        both = np.hstack([held, added])
        return [s for s in sources if _lies_in(both, s) and not _lies_in(held, s)]

    def adopt(self, model: SourceModel, powers: tuple[float, ...], time: int) -> None:
        """A source that the new model also removes keeps its record."""
        known = [*self.sources.free, *self._remembered(time)]
        signatures, sources = model.free_signatures, []
        held = signatures[:, :0]
        for index, power in enumerate(powers):
            signature = signatures[:, index : index + 1]
            if same := self._returning(known, held, signature):
                source = same[0]
                known = [other for other in known if other is not source]
                if not any(source is other for other in self.sources.free):
                    source.hear(time)
            else:
                source = Source(signature[:, 0] / np.linalg.norm(signature), power, power, time)
            sources.append(source)
            held = np.hstack([held, signature])
        self._departed = known[:_MOST_DEPARTED]
        self._least_removed = min(self._least_removed, *powers)
        self._take(model, [*self._fixed, *sources])

    def _keep(self, kept: list[Source]) -> None:
        gone = [s for s in self.sources.free if not any(s is other for other in kept)]
        self._departed = [*gone, *self._departed][:_MOST_DEPARTED]
        signatures = np.reshape([s.signature for s in kept], (-1, len(self.model.signatures))).T
        self._take(self.model.aimed_at(signatures), [*self._fixed, *kept])

    def move(self, change: Array, still_heard: float, loss: float, time: int) -> None:
        """For a new analog network, behind which the channels are `change` times the old ones."""
        kept = []
        for source in self.sources.free:
            signature = change @ source.signature
            gain = float(np.vdot(signature, signature).real)
            if gain > still_heard:
                power = source.power * gain * loss
                kept.append(
                    replace(
                        source,
                        signature=signature / gain**0.5,
                        power=power,
                        power_while_on=power,
                        measurements=0,
                        heard=time,
                    )
                )
        self._keep(kept)
        self._departed, self._left = [], 0.0

    def time_left(self, time: int, hold_samples: int | None) -> float:
        """Until a source that is silent now loses its dimension."""
        silent = [source for source in self.sources.free if source.heard < time]
        return min((s.deadline(self._window, hold_samples) - time for s in silent), default=np.inf)

    def release(
        self, time: int, hold_samples: int | None, most: int, is_quiet: Callable[[float], bool]
    ) -> bool:
        """Drops the sources that have left, or that may no longer be removed. Returns whether the
        model is a new one."""
        free = self.sources.free
        kept = [s for s in free if time <= s.deadline(self._window, hold_samples)]
        kept = [s for s in kept if not (s.measurements and is_quiet(s.power_while_on))]
        if len(kept) > most:
            kept = sorted(kept, key=lambda source: -source.power)[:most]
        if len(kept) == len(free) and not self.model.has_left_its_beams:
            return False
        self._keep(kept)
        return True
