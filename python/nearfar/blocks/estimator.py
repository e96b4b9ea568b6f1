# SPDX-License-Identifier: GPL-3.0-or-later
"""The angle-of-arrival block."""

from functools import partial
from typing import Any

import numpy as np

from .. import _kernels, checks
from .._kernels import Ports
from ..arrays.geometry import Geometry, checked_heading, described_array
from ..estimation.angles import AngleEstimator, DeadChannelError, Estimate
from ..estimation.band_limit import Band, bins_in
from ..estimation.diagnosis import WINDOW, Diagnosis
from ..estimation.moments import band_of, check_band, middle_hz, window_moments
from ..estimation.subspace import is_usable, separate_sources
from ..types import Array
from .framework.base import live
from .framework.messages import spectrum_db
from .framework.stream import COMPLEX, FLOAT, StreamBlock
from .health import overdrive_flags

_LOOK_EVERY = 1 << 22  # samples from one diagnosis to the next, which takes milliseconds
_PERSISTENT = 3  # estimates in a row; a doubt about fewer is a burst's edge, or chance


class aoa_estimator(StreamBlock):
    """Publishes angles, how much to believe them, and measured signatures for every `snapshots`
    samples.

    `count` None counts the sources. The optional output is the spectrum in dB below its peak,
    one vector per estimate, from 0 degrees in steps of `resolution_deg`. `band_hz` is (low, high)
    from the centre. With `squelch_db`, a source of lower SNR in that band is left out.
    `spacing_m` or `radius_m`, with `frequency_hz`, replaces `spacing`, at the wavelength of the
    band's middle. `heading_deg`, where angle 0 points on the compass, adds compass bearings.
    """

    def __init__(
        self,
        antennas: int = 4,
        count: int | None = 1,
        method: str = "auto",
        geometry: Any = "linear",
        spacing: float = 0.5,
        snapshots: int = 4096,
        forward_backward: bool = False,
        subarrays: int = 1,
        resolution_deg: float = 1.0,
        squelch_db: float | None = None,
        band_hz: Any = None,
        sample_rate_hz: float | None = None,
        spacing_m: float | None = None,
        radius_m: float | None = None,
        frequency_hz: float | None = None,
        clockwise: bool = False,
        heading_deg: float | None = None,
    ) -> None:
        chosen = None if spacing == 0.5 else spacing  # the default yields to a size in metres
        self._heading_deg = None if heading_deg is None else checked_heading(heading_deg)
        self._array_at = partial(
            described_array, antennas, geometry, chosen, spacing_m, radius_m, clockwise=clockwise
        )
        self._carrier_hz, self._sample_rate_hz = frequency_hz, sample_rate_hz
        self._is_in_metres = spacing_m is not None or radius_m is not None
        self._band = band_of(band_hz, sample_rate_hz)
        self._options: dict[str, Any] = {
            "geometry": self._array_for(self._band),
            "count": count,
            "method": method,
            "forward_backward": forward_backward,
            "subarrays": subarrays,
            "resolution_deg": resolution_deg,
            "squelch_db": squelch_db,
        }
        self._estimator = AngleEstimator(**self._options)
        antennas = self._estimator.geometry.antennas
        window = checks.window("snapshots", snapshots, antennas)
        vector = np.dtype((FLOAT, (len(self._estimator.grid_deg),)))
        super().__init__(antennas, 1, window, 1, out_type=vector, optional_output=True)
        self._offer("estimate")
        self._angles = np.zeros(0)
        check_band(self._band, self._window, antennas)
        self._diagnosis, self._look_due, self._doubted = Diagnosis(antennas), 0, 0

    def _array_for(self, band: Band | None) -> Geometry:
        carrier = self._carrier_hz
        return self._array_at(carrier and middle_hz(carrier, band, self._sample_rate_hz))

    def _reconfigure(self, **changes: Any) -> None:
        self._estimator = AngleEstimator(**{**self._options, **changes})
        self._options.update(changes)

    @live
    def set_count(self, count: int | None) -> None:
        self._reconfigure(count=count)

    @live
    def set_method(self, method: str) -> None:
        self._reconfigure(method=method)

    @live
    def set_squelch_db(self, squelch_db: float | None) -> None:
        self._reconfigure(squelch_db=squelch_db)

    @live
    def set_band_hz(self, band_hz: Any) -> None:
        band = band_of(band_hz, self._sample_rate_hz)
        check_band(band, self._window, self._input_count)
        if self._is_in_metres:
            self._reconfigure(geometry=self._array_for(band))
        self._band = band

    @live
    def set_heading_deg(self, heading_deg: float | None) -> None:
        self._heading_deg = None if heading_deg is None else checked_heading(heading_deg)

    def angles_deg(self) -> list[float]:
        """Of the latest estimate."""
        return self._angles.tolist()

    def _on_tag(self, position: int, key: Any, value: Any, port: int) -> None:
        self._diagnosis.add_overdrive(overdrive_flags(key, value))
        super()._on_tag(position, key, value, port)

    def _diagnose(self, window: Ports, start: int) -> None:
        self._diagnosis.add(window.read(COMPLEX)[:, :WINDOW], start)
        self._report_faults()

    def _report_faults(self) -> None:
        for finding in self._diagnosis.findings():
            self._complain(finding.kind, finding.text)

    def _on_stop(self) -> None:
        self._report_faults()
        super()._on_stop()

    def _estimate(self, window: Ports) -> Estimate | None:
        try:
            estimate = self._estimator.observe(window_moments(window.read(COMPLEX), self._band))
        except DeadChannelError as error:
            self._complain("uncounted", str(error))
            self._angles = np.zeros(0)
            return None
        self._doubted = self._doubted + 1 if estimate.doubts else 0
        for doubt in estimate.doubts if self._doubted >= _PERSISTENT else ():
            self._complain("estimate", doubt)
        return estimate

    def _spectrum_of(self, window: Ports, start: int) -> Array | None:
        covariance = _kernels.covariance(window)
        if not is_usable(covariance):
            self._complain("samples", "skipping windows that are all zeros or not finite")
            return None
        if start >= self._look_due:
            # Closely spaced at first, so that a short stream gets several looks too.
            self._look_due = start + min(start + 1, _LOOK_EVERY)
            self._diagnose(window, start)
        if (estimate := self._estimate(window)) is None:
            return None
        self._angles, spectrum = estimate.angles_deg, spectrum_db(estimate.spectrum)
        if self._is_heard("estimate"):
            signatures, powers = separate_sources(estimate.covariance, estimate.signatures)
            self._publish(
                "estimate",
                **estimate.figures(self._estimator.geometry, self._heading_deg),
                squelched=estimate.is_squelched,
                signatures=signatures.T,
                levels_db=10 * np.log10(powers),
                spectrum_db=spectrum,
                start_sample=start,
            )
        return spectrum

    def _process(self, inputs: Ports, outputs: Ports) -> int:
        spectra = []
        for start, window in self._windows(inputs):
            # A few last samples would only replace a good estimate by a poor one.
            usable = bins_in(self._band, window.length).sum() if self._band else window.length
            if usable < self._input_count and self._read + start:
                continue
            spectrum = self._spectrum_of(window, self._read + start)
            spectra.append(
                np.zeros(len(self._estimator.grid_deg)) if spectrum is None else spectrum
            )
        return outputs.write(np.array([spectra], FLOAT)) if self._output_count and spectra else 0
