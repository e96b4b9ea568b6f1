# SPDX-License-Identifier: GPL-3.0-or-later
"""The digital canceller over a recording or a pipe."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..deferred import fft
from ..digital.canceller import LARGEST, InForce
from ..digital.look_ahead import ALWAYS, LookAhead, Piece
from ..digital.remainder import whitener
from ..digital.sources import OnTime, Source
from ..errors import NearfarError, warn
from ..estimation.band_limit import band_passed, decimated
from ..estimation.diagnosis import Finding
from ..estimation.residue import Observation
from ..io.pipe import Pipe
from ..io.recording import Recording
from ..io.timeline import GAP
from ..types import Array
from .chunks import Chunks, Progress
from .faults import NOTHING_USABLE, copies_in, warn_of, warn_of_copies
from .ledger import Ledger
from .outcome import Outcome, removed_signals
from .output import Write
from .settings import ALL, BEST, Settings
from .survey import Survey
from .trace import Spectrogram

_PIECE_VALUES, _MOST_WINDOWS, _HELD = 1 << 17, 32, 3  # a piece fits the cache
_PIPE_WINDOWS, _PIPE_HELD = 4, 2  # the eight that are held cover the search for a source
_REHEARSAL, _MOST_REPEATS = 32, 8  # windows, which leave the filters' error 15 dB under one's
_FOR_EVER = 1 << 50
_MOST_SOURCES = 64  # that are remembered for the report
_FIRST_REVIEW, _REVIEW_GROWTH = 256, 8  # windows of a pipe, after which its warnings are given
_PURE = 1.3  # a beam's power over its source's; more is another signal
# What is left within 10 dB of a beam, and coherent with it, is a wanted signal that the filters
# have spared. Scaling the beam down moves the test for leak there.
_BEAM_GAIN = 0.45
_TIMING = ("lag", "stranger")  # findings that do not matter if the filters have coped


class Spectrograms(NamedTuple):
    before: Spectrogram
    after: Spectrogram


class Cleaner:
    """`whole` is the recording in whose time --train counts, if `source` is only a part of it."""

    def __init__(
        self,
        source: Recording | Pipe,
        settings: Settings,
        calibration: Sequence[Path] = (),
        whole: Recording | None = None,
        plots: bool = False,
    ) -> None:
        self._source, self._settings, self._files = source, settings, calibration
        self._whole = whole or source
        self._chunks, rate = Chunks(source, calibration), source.sample_rate_hz
        self.latency, self._first = self._chunks.latency, self._chunks.memory
        length, whole_length = (getattr(each, "samples", np.inf) for each in (source, self._whole))
        self._training = settings.training(rate, whole_length)
        length = min(length, len(self._training or ALWAYS)) - self._first
        self._canceller = canceller = settings.canceller(source.channels, rate, length)
        self._window, self._channel = canceller.framing.window, settings.channel(canceller)
        self._shortest = canceller.framing.bins + 2 * canceller.framing.reach
        self._windows = max(min(_PIECE_VALUES // source.channels // self._window, _MOST_WINDOWS), 4)
        self.streams = source.channels if settings.stream == ALL else 1
        self.spectrograms = Spectrograms(Spectrogram(), Spectrogram()) if plots else None
        windows = -(-getattr(source, "samples", 0) // self._window)
        self.ledger = Ledger(source.channels, settings.band, plots, windows)
        self._copies: dict[int, int] = {}  # of late
        self._originals: dict[int, int] = {}  # of every channel that has been a copy
        self._sources: dict[int, Source] = {}
        self._timing: list[Finding] = []
        self._samples, self._blanked = self._first, 0
        self._is_silent = True
        if self._training is not None:
            self._prepare_training(self._training)

    def _prepare_training(self, span: range) -> None:
        """All that is heard then is interference, unless the user says otherwise."""
        canceller, least = self._canceller, self._first + self._shortest
        least = max(least, 2 * self._window) if isinstance(self._source, Pipe) else least
        if len(span) < least:
            raise NearfarError(f"--train holds {len(span)} samples, and needs at least {least}")
        if not canceller.rule.is_told:
            canceller.rule.ceiling = 1.0
        canceller.hold_samples = _FOR_EVER

    def _valid(self, chunks: Iterable[tuple[int, Array]]) -> Iterator[Array]:
        """Without the start that a calibration leaves empty, and filtered to the band."""
        memory = self._first
        pieces = (samples[:, max(memory - start, 0) :] for start, samples in chunks)
        pieces = (piece for piece in pieces if piece.size)
        return band_passed(pieces, self._settings.band) if self._settings.band else pieces

    def _without_copies(self, pieces: Iterator[Array]) -> Iterator[Array]:
        """The difference of two copies would cancel everything, so one is taken for dead."""
        for piece in pieces:
            if (copies := copies_in(piece)) is not None:
                if copies.keys() - self._originals.keys():
                    warn_of_copies(copies)
                self._copies, self._originals = copies, self._originals | copies
            piece[list(self._copies)] = 0
            yield piece

    def _original(self, channel: int) -> int:
        return self._copies.get(channel, channel)

    def _reread(self, recording: Recording) -> Iterator[Array]:
        chunks = Chunks(recording, self._files).read(self._windows * self._window, on_findings=None)
        return self._without_copies(self._valid(chunks))

    def _look_ahead(self, recording: Recording, adapting: range = ALWAYS) -> LookAhead:
        look_ahead = LookAhead(self._canceller, self._windows, _HELD, adapting)
        for at, key, _ in recording.events:
            if key == GAP and at:
                look_ahead.gaps.add(at + self.latency - self._first)
        return look_ahead

    def _rehearse(self, recording: Recording) -> None:
        """Learns from it, over and over if it is short."""
        repeats = -(-_REHEARSAL * self._window // max(recording.samples - self._first, 1))
        for _ in range(min(repeats, _MOST_REPEATS)):
            for _ in self._cleaned(self._look_ahead(recording), self._reread(recording)):
                pass
        for source in self._canceller.roster.sources.all:
            source.on_time = OnTime()

    def _prepared(self) -> LookAhead:
        source, canceller, span = self._source, self._canceller, self._training
        if isinstance(source, Pipe):
            adapting = ALWAYS
            if span is not None:
                first = source.skipped + self._first
                start, stop = span.start - first, span.stop - first
                if span.start < source.skipped:
                    raise NearfarError("in a pipe, --train cannot begin before --start")
                adapting = range(-(-start // self._window), stop // self._window)
            return LookAhead(canceller, _PIPE_WINDOWS, _PIPE_HELD, adapting)
        if span is not None:
            assert isinstance(self._whole, Recording)
            self._rehearse(self._whole.part(span.start, len(span)))
            return self._look_ahead(source, range(0))
        if self._settings.is_by_rank:
            survey = Survey(self._window, canceller.rule.count or 1)
            for samples in self._reread(source):
                survey.add(samples)
            canceller.foreseen = survey.loudest()
        if source.samples < _REHEARSAL * self._window:
            self._rehearse(source)
        return self._look_ahead(source)

    @staticmethod
    def _cleaned(look_ahead: LookAhead, pieces: Iterable[Array]) -> Iterator[Piece]:
        for samples in pieces:
            yield from look_ahead.push(samples)
        yield from look_ahead.finish()

    def _note(self, findings: list[Finding]) -> None:
        waits = not self._settings.warns_of_any_lag
        self._timing += [each for each in findings if waits and each.kind in _TIMING]
        warn_of([each for each in findings if not (waits and each.kind in _TIMING)])

    def run(
        self,
        write: Write | None,
        on_samples: Progress = lambda done: None,
        on_review: Callable[[Outcome], None] = lambda outcome: None,
    ) -> None:
        """A pipe may never end, so it is reviewed now and then."""
        self._ahead = look_ahead = self._prepared()
        chunks = self._chunks.read(self._windows * self._window, on_samples, self._note)
        review = _FIRST_REVIEW * self._window if isinstance(self._source, Pipe) else np.inf
        review += self._training.stop if self._training else 0
        for piece in self._cleaned(look_ahead, self._without_copies(self._valid(chunks))):
            if write and self._first and not piece.start:  # some channel lacks these samples
                write(np.zeros((self.streams, self._first), np.complex64))
            self._blank_edges(piece)
            self._enter(piece)
            self._emit(piece, write)
            if self._samples >= review and not self.ledger.is_empty:
                on_review(self.outcome(is_final=False))
                review *= _REVIEW_GROWTH
        if not look_ahead.has_looked:
            self._explain_no_look()

    def _explain_no_look(self) -> None:
        if self._samples > self._first and self.ledger.is_empty:
            raise NearfarError(NOTHING_USABLE)
        if self.ledger.loudest > LARGEST:
            raise NearfarError("the samples are too large for single precision; scale them down")
        raise NearfarError(
            f"the digital canceller needs {self._shortest + self._first} good samples in a "
            "row to learn from; give a longer recording, or lower --window and --taps"
        )

    def _blank_edges(self, piece: Piece) -> None:
        """At the two ends, the filters lack neighbours and let a spike of the source through."""
        inputs, window = piece.inputs, self._window
        reach, whole = inputs.reach, inputs.whole
        if not (reach and any(len(each.weights.filters) for each in piece.in_force)):
            return
        if not piece.start:
            edge, inside = piece.outputs[:, :reach], piece.outputs[:, reach : reach + window]
            edge[np.abs(edge) > np.abs(inside).max(initial=0)] = 0
        if whole.stop < inputs.length:
            edge, inside = (
                piece.outputs[:, whole.stop :],
                piece.outputs[:, : whole.stop][:, -window:],
            )
            edge[np.abs(edge) > np.abs(inside).max(initial=0)] = 0

    def _emit(self, piece: Piece, write: Write | None) -> None:
        channel, stream = self._channel, self._settings.stream
        for copy, original in self._originals.items() if stream != BEST else ():
            np.copyto(
                piece.outputs[copy], piece.outputs[original], where=piece.inputs.samples[copy] == 0
            )
        if stream == BEST:
            results = piece.combined(self._window)
        elif stream == ALL:
            results = piece.outputs
        else:
            results = piece.outputs[channel : channel + 1]
        if not np.isfinite(_kernels.window_powers(Ports(results), results.shape[1])[0]):
            is_bad = ~np.isfinite(results)  # a decoder's filters and loops would never recover
            results[is_bad], self._blanked = 0, self._blanked + int(is_bad.any(axis=0).sum())
        self._is_silent = self._is_silent and not results.any()
        if self.spectrograms:
            self.spectrograms.before.add(piece.inputs.samples[self._original(channel)])
            self.spectrograms.after.add(results[channel * (stream == ALL)])
        self._samples += results.shape[1]
        if write:
            write(results)

    def _enter(self, piece: Piece) -> None:
        """In the ledger."""
        window, inputs = self._window, piece.inputs.samples
        starts = np.arange(0, inputs.shape[1], window)
        powers = [_kernels.window_powers(Ports(x), window) for x in (inputs, piece.outputs)]
        index = 0
        for _, run in groupby(piece.in_force, id):
            same = list(run)
            left = max(len(inputs) - len(same[0].sources), 1)
            powers[1][index : (index := index + len(same))] *= len(inputs) / left
            self._sources.update((id(source), source) for source in same[0].sources)
        if len(self._sources) > _MOST_SOURCES:
            longest = sorted(self._sources.items(), key=lambda item: -item[1].on_time.blocks)
            self._sources = dict(longest[: _MOST_SOURCES // 2])

        def read(index: int) -> Observation:
            span = slice(index * window, (index + 1) * window)
            return self._observed(inputs[:, span], piece.outputs[:, span], piece.in_force[index])

        lengths = np.minimum(inputs.shape[1] - starts, window)
        self.ledger.add(self._first + piece.start + starts, lengths, np.transpose(powers), read)

    def _observed(self, inputs: Array, outputs: Array, in_force: InForce) -> Observation:
        monitors, on_powers = in_force.monitors
        heard = ((monitors[:, :-1] @ in_force.weights.beams) @ inputs + monitors[:, -1:]).astype(
            np.complex64
        )
        if len(heard) and (framing := self._canceller.framing).keeps:
            bins = np.rint(fft.fftfreq(heard.shape[1]) * framing.bins).astype(int)
            taper = np.hanning(heard.shape[1]).clip(max=0.1).astype(np.float32) * 10
            heard = fft.ifft(fft.fft(heard * taper) * ~framing.is_kept[bins])
        powers = [_kernels.window_powers(Ports(x[None]), _kernels.POWER_BLOCK) for x in heard]
        is_on = np.array([each.max() for each in powers]) > on_powers
        # A beam that also hears a loud wanted signal would make that look like leak.
        is_pure = [
            p.mean() < _PURE * s.power_while_on
            for p, s in zip(powers, in_force.sources, strict=True)
        ]
        references = heard[is_on & np.array(is_pure, bool)] * np.float32(_BEAM_GAIN)
        if band := self._settings.band:
            inputs, outputs = decimated(inputs, band), decimated(outputs, band)
            references = decimated(references, band) if len(references) else inputs[:0]
        scale = np.sqrt(len(inputs)) * whitener(in_force.matrix)
        rows = scale.astype(np.complex64) @ outputs
        return Observation(inputs, rows, scale @ in_force.matrix, int(is_on.sum()), references)

    def outcome(self, is_final: bool = True) -> Outcome:
        canceller, sources = self._canceller, list(self._sources.values())
        fixed = canceller.roster.sources.all[: len(canceller.references)]
        free = [each for each in sources if not any(each is other for other in fixed)]
        account = self.ledger.account([(s.signature, s.power_while_on) for s in free], is_final)
        if is_final and self._blanked:
            warn(f"{self._blanked} output samples came from NaN or infinity, and are written as 0")
        if is_final and self._is_silent:
            warn("the output is all zeros; choose another channel with --stream")
        offset = self._first - self._ahead.origin * self._window
        removed = removed_signals(
            dict(zip(canceller.references, fixed, strict=True)),
            free,
            account,
            canceller.channels,
            lambda time: min(offset + int(time) * self._window, self.ledger.samples),
            self.ledger.samples,
        )
        return Outcome(
            replace(self._settings, references=canceller.references),
            account,
            removed,
            canceller.channels,
            None if self._settings.stream in (BEST, ALL) else self._original(self._channel),
            self._samples,
            self._source.sample_rate_hz,
            self._timing,
            bool(self._copies),
            self._ahead.delay + self.latency if isinstance(self._source, Pipe) else None,
        )
