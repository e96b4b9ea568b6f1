# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring and correcting the differences between receive channels."""

from collections import deque
from typing import Any

import numpy as np

from .. import checks
from .._kernels import Ports
from ..arrays.calibration import Calibration, Corrector
from ..arrays.geometry import as_geometry
from ..estimation.calibration import MIN_SAMPLES, doubt_of, measure_calibration
from ..estimation.diagnosis import WINDOW, Diagnosis, overdrive_at
from ..io.calibration_file import load_calibration, save_calibration
from ..io.recording import refuse_open_recordings
from ..types import Array
from .framework.base import live
from .framework.messages import fields_of, required
from .framework.stream import COMPLEX, StreamBlock
from .health import overdrive_flags

_REMEMBERED_TAGS = 4096
_BETWEEN_LOOKS = 1 << 21  # samples, so that watching costs little


class calibration_meter(StreamBlock):
    """Measures delay, gain and phase once, after `skip_samples`, and again on each request.

    `angle_deg` is where the source is, or None for a reference that a splitter feeds to every
    channel. A refused measurement is logged, and leaves the last result and `path` as they were.
    """

    def __init__(
        self,
        channels: int = 4,
        angle_deg: float | None = None,
        geometry: Any = "linear",
        spacing: float = 0.5,
        samples: int = 65536,
        skip_samples: int = 0,
        path: str | None = None,
    ) -> None:
        self._geometry = as_geometry(channels, geometry, spacing)
        self._expected = self._steering(angle_deg)
        self._due: int | None = checks.integer("skip_samples", skip_samples, 0)
        self._path = refuse_open_recordings(path) if path else None
        window = checks.window("samples", samples, MIN_SAMPLES)
        super().__init__(self._geometry.antennas, 0, window)
        self._calibration: Calibration | None = None
        self._flagged: deque[tuple[int, int]] = deque(maxlen=_REMEMBERED_TAGS)
        self._offer("calibration")
        self._listen("measure", lambda _: self.measure())

    def _steering(self, angle_deg: float | None) -> Any:
        if angle_deg is None:
            return None
        angle = checks.number("angle_deg", angle_deg, -360, 360, "degrees")
        return self._geometry.steering(self._geometry.checked_angles(angle))[:, 0]

    @live
    def set_angle_deg(self, angle_deg: float | None) -> None:
        self._expected = self._steering(angle_deg)

    @live
    def measure(self) -> None:
        """Measures the next window that begins after now."""
        self._due = self._read + self._staged

    def calibration(self) -> dict[str, list[float]] | None:
        """The last result: gain_db, phase_deg and delay_samples, against channel 0."""
        result = self._calibration
        return (
            None if result is None else {name: row.tolist() for name, row in vars(result).items()}
        )

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        if flags := overdrive_flags(key, value):
            self._flagged.append((position, flags))

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        for start, window in self._windows(inputs):
            if self._due is not None and self._read + start >= self._due:
                self._due = None
                self._take(window, self._read + start)
        return 0

    @live
    def _take(self, window: Ports, start: int) -> None:
        diagnosis, flagged = Diagnosis(self._input_count), sorted(self._flagged)
        diagnosis.add_overdrive(overdrive_at(start, flagged))
        for position, flags in flagged:
            diagnosis.add_overdrive(flags * (start <= position < start + window.length))
        self._calibration = measure_calibration(window.read(COMPLEX), self._expected)
        for finding in diagnosis.findings():
            self._complain(finding.kind, doubt_of(finding))
        self._publish("calibration", **vars(self._calibration))
        if self._path:
            save_calibration(self._path, self._calibration)


class calibration_corrector(StreamBlock):
    """Takes each channel's delay, gain and phase out. `path` may list several files.

    Without a file it passes samples through until a calibration arrives by message. It warns of
    clipping, which its filters would hide from the blocks after it.
    """

    _tags_stay_on_their_port = True
    _next_look: float = 0

    def __init__(self, channels: int = 4, path: Any = None) -> None:
        channels = checks.antennas(channels)
        self._corrector = self._load(path, channels)
        super().__init__(channels, channels)
        self._gathered: Array = np.zeros((channels, 0), np.complex64)
        self._listen("calibration", self._on_calibration)

    @staticmethod
    def _load(path: Any, channels: int) -> Corrector:
        names = path if isinstance(path, list | tuple) else [] if path is None else [path]
        named = [name for name in names if not isinstance(name, str) or name]
        return Corrector(load_calibration(named, channels))

    @live
    def set_path(self, path: Any) -> None:
        self._corrector = self._load(path, self._input_count)

    @live
    def _on_calibration(self, message: Any) -> None:
        fields = fields_of(message, "value")
        values = [required(fields, key) for key in ("gain_db", "phase_deg", "delay_samples")]
        self._corrector = Corrector(Calibration.checked(*values).for_channels(self._input_count))

    def _output_position(self, position: int) -> int:
        return position + self._corrector.latency

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        samples = inputs.read(COMPLEX)
        if self._read >= self._next_look:
            self._look(samples)
        return outputs.write(self._corrector.apply(samples))

    def _look(self, samples: Array) -> None:
        self._gathered = np.hstack([self._gathered, samples[:, :WINDOW]])[:, :WINDOW]
        if self._gathered.shape[1] == WINDOW:
            self._next_look = self._read + _BETWEEN_LOOKS
            self._report_clipping()

    def _report_clipping(self) -> None:
        diagnosis = Diagnosis(self._input_count)
        diagnosis.add_levels(self._gathered)
        self._gathered = self._gathered[:, :0]
        for finding in diagnosis.findings():
            self._complain(finding.kind, finding.text)

    def _on_stop(self) -> None:
        self._report_clipping()
        super()._on_stop()
