# SPDX-License-Identifier: GPL-3.0-or-later
"""The simulated scene: y = G x + sum of h s + n."""

import math
from typing import Any, NamedTuple

import numpy as np

from .. import checks
from .._kernels import Ports, add_chain_noise, add_mixed, add_wave
from ..arrays.geometry import Geometry
from ..errors import NearfarError
from ..hardware.emulation import gain_errors
from ..randomness import FrameNormals, generator
from ..types import Array
from .amplifiers import Amplifiers
from .band import Bands
from .chains import Chains
from .coupling import coupling_matrix
from .echoes import echoes_of
from .filters import PRECISE, SHORT, DelayLine, Filters
from .keying import Keying
from .per_source import one_each
from .workspace import Workspace

FADINGS = ("block", "static")


class _Path(NamedTuple):
    gain: complex
    delay: float  # samples
    angles_deg: Array  # at the start of each frame, or one for all
    drift_deg: float  # per sample
    doppler: float  # cycles per sample


class ArrayScene:
    """Each input has unit power. The IT streams together arrive with unit power per antenna.

    Antenna errors belong to the receive chains, so they scale the noise too. An interferer is
    keyed, then confined to its band, and then takes each of its paths to each antenna. Coupling
    comes next, then the chains' delays, noise and errors, and last the amplifiers' compression.
    """

    def __init__(
        self,
        geometry: Geometry,
        streams: int,
        angles_deg: Any,
        fading: str,
        antenna_error: tuple[float, float],
        sample_rate_hz: float,
        carrier_hz: float | None,
        seed: int,
        keying: Any = (),
        echoes: Any = (),
        bandwidth_hz: Any = 0,
        chain_delays: Any = 0,
        coupling_db: float | None = None,
        compression_db: float | None = None,
    ) -> None:
        self.geometry = geometry
        self.streams = checks.integer("streams", streams, 1, checks.MAX_STREAMS)
        self._angles = geometry.checked_angles(angles_deg)
        self.sources = checks.integer("the number of interferers", len(self._angles), 0, 63)
        self._is_static = checks.choice("fading", fading, FADINGS) == "static"
        self._seed = checks.seed(seed)
        self._sample_rate = checks.sample_rate(sample_rate_hz)
        self._samples_per_cycle = 0.0
        if carrier_hz is not None:
            self._samples_per_cycle = self._sample_rate / checks.frequency(carrier_hz)
            if self._samples_per_cycle * np.linalg.norm(geometry.positions, axis=1).max() > 1:
                raise NearfarError(
                    "the array is over one sample long at this sample rate and carrier, "
                    "which the channel does not emulate; are both in hertz?"
                )
        self._chain_gains = gain_errors(
            generator(self._seed, "antenna errors"),
            (geometry.antennas, 1),
            *checks.gain_and_phase_error("antenna_error", antenna_error),
        )
        self._coupling = None if coupling_db is None else coupling_matrix(geometry, coupling_db)
        self._amplifiers = Amplifiers(compression_db)
        self.weak_gains: dict[int, Array] | None = None  # by frame, for a decoder told the truth
        self._noise_power = 0.0
        self._amplitudes: Array = np.ones(self.sources)
        self._drifts: Array = np.zeros(self.sources)
        self._frame = self._position = self._frame_length = 0
        self._noise_normals = FrameNormals(self._seed, "noise")
        self._fading_normals = FrameNormals(self._seed, "fading")
        self._inputs, self._noise, self._received, self._fields = (Workspace() for _ in range(4))

        self._keying = Keying(keying, self.sources)
        self._bands = Bands(bandwidth_hz, self.sources, self._sample_rate)
        self._echoes = echoes_of(echoes, self.sources, geometry, self._sample_rate, self._seed)
        self._chains = Chains(chain_delays, geometry.antennas)
        longest = max((echo.delay for echo in self._echoes), default=0)
        self.has_delays = bool(self._samples_per_cycle or longest or self._chains.longest)
        is_precise = longest or self._chains.longest or self._bands.lag
        self._interpolator = PRECISE if is_precise else SHORT
        # The earliest chain must still be causal, and an antenna adds up to one sample.
        self._margin = self._chains.longest + 1 if is_precise else 0
        memory = 2 * (self._interpolator.half_length + self._margin) + math.ceil(longest)
        self._lines = [DelayLine(memory) for _ in range(self.sources)]

    def _per_source(self, name: str, value: Any, limit: float, unit: str) -> Array:
        return one_each(name, checks.vector(name, value, -limit, limit, unit), self.sources)

    def set_angles(self, angles_deg: Any) -> None:
        angles = self.geometry.checked_angles(angles_deg)
        if len(angles) != self.sources:
            raise NearfarError(f"expected {self.sources} angles, one per port, not {len(angles)}")
        self._angles = angles

    def set_ratio(self, ratio_db: Any) -> None:
        self._amplitudes = 10 ** (self._per_source("ratio_db", ratio_db, 200, "dB") / 20)

    def set_snr(self, snr_db: float) -> None:
        self._noise_power = 10 ** (-checks.decibels("snr_db", snr_db) / 10)

    def set_drift(self, drift_deg_per_s: Any) -> None:
        drifts = self._per_source("drift_deg_per_s", drift_deg_per_s, 1e4, "degrees per second")
        self._drifts = drifts / self._sample_rate

    def _fadings(self, normals: FrameNormals, first: int, frames: int) -> Array:
        """G with the coupling: frames x antennas x streams, or one for all frames."""
        first, frames = (0, 1) if self._is_static else (first, frames)
        drawn = normals.fill(
            first, np.empty((frames, self.geometry.antennas, self.streams), complex)
        )
        fadings = drawn * np.sqrt(0.5 / self.streams)
        return fadings if self._coupling is None else self._coupling @ fadings

    @property
    def lag(self) -> int:
        """Samples by which the interferers arrive late, so that filters can reach ahead."""
        return self._bands.lag + self.has_delays * (self._interpolator.half_length + self._margin)

    @property
    def lookahead(self) -> int:
        """Samples of the IT streams that `receive_frames` needs from beyond its frames."""
        return self._chains.reach

    def response(self, frame: int) -> Array:
        """From each IT symbol to the amplifiers' inputs at its own instant: antennas x streams."""
        normals = FrameNormals(self._seed, "fading")  # its own, as another thread asks
        return self._chain_gains * self._chains.centre_taps * self._fadings(normals, frame, 1)[0]

    def noise_powers(self) -> Array:
        """At each of the amplifiers' inputs."""
        return self._noise_power * np.abs(self._chain_gains[:, 0]) ** 2

    def receive(self, frame: Array) -> Array:
        """One frame, with nothing known of what follows it."""
        received = np.empty((self.geometry.antennas, frame.shape[1]), np.complex64)
        self.receive_frames(frame, frame[:, :0], frame.shape[1], Ports(received))
        return received

    def receive_frames(
        self, inputs: Array, following: Array, frame_length: int, outputs: Ports
    ) -> None:
        """The next frames at the antennas, from the IT streams followed by the interferers.

        `following` is the next `lookahead` samples of the inputs, or as many as there are.
        A frame comes out the same whichever others it is given with.
        """
        count = inputs.shape[1]
        length = self._frame_length = min(frame_length, count)
        frames = math.ceil(count / length)
        sent = self._inputs.empty(len(inputs), count + self.lookahead)
        known = count + following.shape[1]
        sent[:, :count], sent[:, count:known], sent[:, known:] = inputs, following, 0
        # At the start of each frame, and after the last: sources x (frames + 1).
        steps = np.outer(self._drifts, np.minimum(length, count - length * np.arange(frames)))
        angles = np.column_stack([self._angles, steps]).cumsum(axis=1)

        received = self._wanted(sent[: self.streams])
        for source, signal in enumerate(sent[self.streams :, None, :count]):
            self._add_interferer(source, signal, angles[source, :-1], received)
        noise = self._noise.empty(frames, length, self.geometry.antennas)
        self._noise_normals.fill(self._frame, noise)
        add_chain_noise(self._chain_gains, (self._noise_power / 2) ** 0.5, noise, length, received)
        if self.weak_gains is not None and not self._amplifiers.is_linear:
            for frame, start in enumerate(range(0, count, length), self._frame):
                self.weak_gains[frame] = self._amplifiers.weak_gains(
                    received[:, start : start + length]
                )
        self._amplifiers.apply(received, length, outputs)

        self._angles = angles[:, -1]
        self._frame += frames
        self._position += count

    def _wanted(self, streams: Array) -> Array:
        length, count = self._frame_length, streams.shape[1]
        fadings = self._fadings(self._fading_normals, self._frame, math.ceil(count / length))
        faded = self._received.zeros(self.geometry.antennas, count)
        add_mixed(fadings, length, streams, faded)
        return self._chains.apply(faded, length) if self.lookahead else faded

    def _add_interferer(self, source: int, signal: Array, angles: Array, received: Array) -> None:
        """`signal` is 1 x samples, and `angles` are at the start of each frame."""
        signal = self._keying.apply(source, signal, self._position + self.lag)
        signal = self._bands.apply(source, signal)
        if self.has_delays:
            self._lines[source].push(signal)

        def add_field(chain_delays: Array, field: Array) -> Array:
            amplitude, drift = self._amplitudes[source], self._drifts[source]
            direct = _Path(amplitude, 0, angles if drift else angles[:1], drift, 0)
            echoes = [
                _Path(
                    amplitude * echo.gain, echo.delay, np.array([echo.angle_deg]), 0, echo.doppler
                )
                for echo in self._echoes
                if echo.source == source
            ]
            for path in (direct, *echoes):
                envelopes = (
                    self._envelopes(source, path, chain_delays) if self.has_delays else signal
                )
                wave = path.gain, path.angles_deg, path.drift_deg, path.doppler, self._position
                add_wave(self.geometry.positions, *wave, self._frame_length, envelopes, field)
            return field

        delays = self._chains.delays
        if self._coupling is None:
            add_field(delays, received)
            return
        # What an antenna takes from its neighbours goes down its own chain, not theirs.
        together = 1 if self._chains.longest else len(delays)
        for first in range(0, len(delays), together):
            chains = slice(first, first + together)
            field = add_field(delays[first], self._fields.zeros(*received.shape))
            add_mixed(self._coupling[None, chains], self._frame_length, field, received[chains])

    def _envelopes(self, source: int, path: _Path, chain_delays: Array) -> Array:
        """As each chain hears one path, earlier by its antenna's place."""
        # One angle at a time, as the rounding of a product of matrices depends on their size.
        lengths = np.hstack([self.geometry.path_lengths(angle) for angle in path.angles_deg]).T
        delays = path.delay + chain_delays - lengths * self._samples_per_cycle
        whole, taps = self._interpolator.taps(delays)
        return self._lines[source].filtered(Filters(self._margin + whole, taps), self._frame_length)
