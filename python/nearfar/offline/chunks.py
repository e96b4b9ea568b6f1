# SPDX-License-Identifier: GPL-3.0-or-later
"""The one loop over a recording or a pipe."""

from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

from .._kernels import Ports
from ..arrays.calibration import Corrector
from ..blas import blas
from ..errors import NearfarError
from ..estimation.diagnosis import Finding
from ..io.calibration_file import load_calibration
from ..io.pipe import Pipe
from ..io.recording import Recording, read_into
from ..types import Array
from .faults import PipeDiagnosis, diagnose, warn_of

Progress = Callable[[int], None]
_KEPT_BYTES = 32 << 20


def _keep_freed_memory() -> None:
    """glibc hands freed memory back to the system once it passes twice the largest block yet freed
    (see M_MMAP_THRESHOLD in mallopt(3)). NumPy's temporaries would then fault in afresh for every
    window. A block that is never touched costs nothing."""
    np.empty(_KEPT_BYTES // 2, np.uint8)


class Chunks:
    """Calibrated samples. They lag by `latency`, and the first `memory` of them are zero."""

    def __init__(self, source: Recording | Pipe, calibration: Sequence[Path]) -> None:
        self._source, self._files = source, calibration
        self._calibration = load_calibration(calibration, source.channels)
        corrector = Corrector(self._calibration)
        self.latency, self.memory = corrector.latency, corrector.memory
        if isinstance(source, Recording) and source.samples <= self.latency:
            raise NearfarError(
                f"{source.samples} sample(s) are too few for the calibration's filters, which "
                f"delay by {self.latency}; give a longer recording, or no --calibration"
            )

    def at(self, start: int, count: int) -> Array:
        """Of a recording: what `read` gives from start + memory on."""
        assert isinstance(self._source, Recording)
        samples = self._source.read(start, count + self.memory)
        if not self._files:
            return samples
        return Corrector(self._calibration).apply(samples)[:, self.memory :]

    def read(
        self,
        length: int,
        on_samples: Progress = lambda done: None,
        on_findings: Callable[[list[Finding]], None] | None = warn_of,
    ) -> Iterator[tuple[int, Array]]:
        """Each chunk's start and samples, which the next one overwrites. A pipe's chunks are as
        long as what has arrived. The radio's faults go to `on_findings` as they are found."""
        _keep_freed_memory()
        source = self._source
        # BLAS threads would spin between our tiny products, on the core that the diagnosis needs.
        with blas().limit(limits=1, user_api="blas"):
            for start, samples in (
                self._of_pipe(source, on_findings or warn_of)
                if isinstance(source, Pipe)
                else self._of_recording(source, length, on_findings)
            ):
                yield start, samples
                on_samples(start + samples.shape[1])

    def _of_recording(
        self, recording: Recording, length: int, on_findings: Callable[[list[Finding]], None] | None
    ) -> Iterator[tuple[int, Array]]:
        corrector = Corrector(self._calibration)
        buffer = np.empty((recording.channels, min(length, recording.samples)), np.complex64)
        with ThreadPoolExecutor(1) as pool:
            pending = [pool.submit(diagnose, recording, self._files)] if on_findings else []
            for start in range(0, recording.samples, length):
                samples = buffer[:, : recording.samples - start]
                read_into(recording, Ports(samples), start)
                yield start, corrector.apply(samples, samples) if self._files else samples
                is_last = start + length >= recording.samples
                if on_findings and pending and (is_last or pending[0].done()):
                    on_findings(pending.pop().result())

    def _of_pipe(
        self, pipe: Pipe, on_findings: Callable[[list[Finding]], None]
    ) -> Iterator[tuple[int, Array]]:
        corrector, diagnosis = Corrector(self._calibration), PipeDiagnosis(pipe.channels)
        start = 0
        for raw in pipe.pieces():
            samples = corrector.apply(raw) if self._files else raw
            if start >= self.memory:
                on_findings(diagnosis.see(start, raw, samples))
            yield start, samples
            start += samples.shape[1]
