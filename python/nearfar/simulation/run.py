# SPDX-License-Identifier: GPL-3.0-or-later
"""One simulated link, from the transmitters to the error counters."""

import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from .. import checks
from ..arrays.geometry import as_geometry
from ..blocks.canceller import analog_canceller
from ..blocks.converter import adc
from ..blocks.decoders import mimo_decoder, swipt_decoder
from ..blocks.digital_canceller import DEFAULT_TAPS, digital_canceller
from ..blocks.error_rate import error_rate_sink
from ..blocks.transmitters import UNMODULATED, it_transmitter, swipt_transmitter
from ..design.combiner import combiner_rows
from ..design.designer import Designer
from ..errors import NearfarError, NearfarWarning
from ..io.shifter_table import load_shifters
from ..link.frames import FrameFormat
from ..link.modulation import modulation_named
from ..randomness import generator
from ..types import Array, Report
from .acquisition import TaggingCanceller
from .flowgraph import Endpoints, Flowgraph, ports
from .ideal import IdealDecoder, OpenCanceller, OpenChannel, OpenFrontEnd
from .scenario import NETWORK, RECEIVERS, Scenario

_BUFFER_ITEMS = 65536  # with the usual 8192, each call of a block costs more than its work
_STATUS_KEYS = (
    "state",
    "count",
    "null_depth_db",
    "null_depth_is_bound",
    "range_lost_db",
    "reacquisitions",
)


def _stock_blocks() -> Any:
    from gnuradio import blocks  # slow to import, and most runs need none

    return blocks


class Simulation:
    """After `run`, `matrix` holds the cancelling rows."""

    def __init__(self, scenario: Scenario, keep_symbols: bool = False) -> None:
        s = self.scenario = scenario
        self.geometry = as_geometry(s.antennas, s.geometry, s.spacing)
        self.count = checks.source_count(len(s.interferers), s.antennas, 0)
        checks.integer("frames", s.frames, 1)
        self._graph = Flowgraph(_BUFFER_ITEMS)
        self._framing: Report = {"frame_length": s.frame_length, "pilots": s.pilots}
        self._swipt_modulation = s.swipt_modulation or s.modulation
        self._front_end: OpenFrontEnd | None = None
        self._swipt_errors: error_rate_sink | None = None
        self._network: OpenFrontEnd | OpenCanceller | None = None
        self._has_canceller = False
        self.matrix = np.eye(s.antennas)

        antennas = self._transmit()
        receivers = {"adaptive": self._adaptive, "sdr": self._sdr}
        receiver = checks.choice("receiver", s.receiver, RECEIVERS)
        inputs = receivers.get(receiver, self._informed)(antennas)
        options: Report = {"detector": s.detector, **self._framing}
        if s.ideal_csi:
            weights: dict[int, Array] = self._network.keep_weights() if self._network else {}
            decoder: Any = IdealDecoder(
                self._channel.scene,
                weights,
                s.seed,
                len(inputs),
                s.streams,
                s.modulation,
                **options,
            )
        else:
            decoder = mimo_decoder(len(inputs), s.streams, s.modulation, **options)
        decoded = self._graph.feed(inputs, decoder, s.streams)
        self._errors = error_rate_sink(s.streams, s.modulation, seed=s.seed, **self._framing)
        self._graph.feed(decoded, self._errors)
        if keep_symbols:
            self._symbols = _stock_blocks().vector_sink_c()
            self._graph.feed(decoded[:1], self._symbols)
        s.warn_of_unused()  # last, so that a refusal stands alone

    def _transmit(self) -> Endpoints:
        s = self.scenario
        common: Report = {"frames": s.frames, "seed": s.seed, **self._framing}
        sources = ports(it_transmitter(s.streams, s.modulation, **common), s.streams)
        if self.count:
            sources += ports(
                swipt_transmitter(self.count, self._swipt_modulation, **common), self.count
            )
        self._channel = OpenChannel(
            s.antennas,
            s.streams,
            s.interferers,
            s.ratio_db,
            s.snr_db,
            self.geometry,
            frame_length=s.frame_length,
            fading=s.fading,
            drift_deg_per_s=s.drift_deg_per_s,
            antenna_error=s.antenna_error,
            sample_rate_hz=s.sample_rate_hz,
            carrier_hz=s.carrier_hz,
            seed=s.seed,
            keying=s.keying if self.count else (),
            echoes=s.echoes if self.count else (),
            bandwidth_hz=s.bandwidth_hz if self._is_band_limited else 0,
            chain_delays=s.chain_delays,
            coupling_db=s.coupling_db,
            compression_db=s.compression_db,
        )
        return self._graph.feed(sources, self._channel, s.antennas)

    @property
    def _is_band_limited(self) -> bool:
        has_band = self.count and self._swipt_modulation != "tone"
        return bool(has_band and np.any(self.scenario.bandwidth_hz))

    @property
    def _hardware(self) -> Report:
        s = self.scenario
        return {**s.in_force((*NETWORK, "learned", "seed")), "backoff_db": s.agc_backoff_db}

    def _adaptive(self, antennas: Endpoints) -> Endpoints:
        s = self.scenario
        if s.step_error_rad or s.method != "auto":
            raise NearfarError(
                "the adaptive receiver is given no angles and designs for itself; "
                "--method and --step-error need --receiver paper or digital"
            )
        is_wanted = self._canceller_helps() if s.digital_canceller is None else s.digital_canceller
        self._front_end = self._network = OpenFrontEnd(
            s.antennas,
            s.count,
            s.adc_bits,
            self._canceller_window if is_wanted else s.frame_length,
            self.geometry,
            combiner_outputs=s.second_stage is not False,
            latency_samples=s.latency_samples,
            adcs=s.adcs,
            hold_samples=s.hold_samples,
            ceiling_db=s.ceiling_db,
            **self._hardware,
        )
        outputs = self._graph.feed(antennas, self._front_end, s.adcs or s.antennas)
        if s.adcs:
            self._check_few_adcs(s.adcs)
        elif s.digital_canceller and s.second_stage is False:
            raise NearfarError(
                "the digital canceller subtracts the combiner outputs, "
                "which --no-second-stage turns off; leave one of the two out"
            )
        return self._cancelled(outputs, digital_canceller, None) if is_wanted else outputs

    def _check_few_adcs(self, adcs: int) -> None:
        s = self.scenario
        if s.streams > adcs:
            raise NearfarError(
                f"{s.streams} streams need as many ADCs, not {adcs}; give --streams {adcs}"
            )
        if s.digital_canceller and s.streams == adcs:
            raise NearfarError(
                "the digital canceller spends an output on the source, so it needs more ADCs than "
                "streams; leave it out, or change --adcs or --streams"
            )
        if self.count > 1:
            warnings.warn(
                "with --adcs only the strongest interferer is nulled, and none unless it is 10 dB "
                "over the others; leave out --adcs to null them all",
                NearfarWarning,
                stacklevel=4,
            )

    def _canceller_helps(self) -> bool:
        """Where the leak varies with frequency, or within a frame, one weight cannot remove it."""
        s = self.scenario
        if s.adcs == s.streams:
            return False
        steps = np.any(s.drift_deg_per_s) and s.has_states
        helps = (
            self.count and s.second_stage is not False and (self._channel.scene.has_delays or steps)
        )
        if helps and s.ideal_csi:
            warnings.warn(
                "--ideal-csi runs without the digital canceller that this scene would have; "
                "give --no-digital-canceller to the runs that you compare",
                NearfarWarning,
                stacklevel=4,
            )
        return bool(helps and not s.ideal_csi)

    def _sdr(self, antennas: Endpoints) -> Endpoints:
        kind = TaggingCanceller if self.count else digital_canceller
        return self._cancelled(self._digitised(antennas), kind, self.scenario.count)

    def _digitised(self, antennas: Endpoints) -> Endpoints:
        s = self.scenario
        converter = adc(s.antennas, s.adc_bits, None, s.agc_backoff_db, s.frame_length)
        return self._graph.feed(antennas, converter, s.antennas)

    @property
    def _canceller_window(self) -> int:
        """Whole frames, so that the weights never step between a frame's pilots and its data."""
        s = self.scenario
        return -(-max(32 * s.antennas, 4 * DEFAULT_TAPS) // s.frame_length) * s.frame_length

    def _cancelled(
        self, channels: Endpoints, kind: type[digital_canceller], count: int | None
    ) -> Endpoints:
        s = self.scenario
        if s.ideal_csi:
            raise NearfarError(
                "--ideal-csi cannot be told the channel through the digital canceller's filters; "
                "leave it out, or use a receiver without the canceller"
            )
        self._has_canceller = True
        canceller = kind(
            len(channels),
            count,
            self._canceller_window,
            hold_samples=s.hold_samples,
            ceiling_db=s.ceiling_db,
        )
        return self._graph.feed(channels, canceller, len(channels))

    def _informed(self, antennas: Endpoints) -> Endpoints:
        """The paper's receiver and the digital one, which are both told the true angles."""
        s, graph = self.scenario, self._graph
        is_digital = s.receiver == "digital"
        if is_digital or not self.count:
            antennas = self._digitised(antennas)
        if not self.count:
            return antennas

        shifters = (
            load_shifters(None, None)
            if is_digital
            else load_shifters(
                s.phase_bits, s.shifter_table, s.weighting, s.gain_bits, s.gain_table
            )
        )
        designer = Designer(s.method, weighting=shifters.weighting, seed=s.seed)
        design = designer.for_angles(self.geometry, s.interferers)
        design.warn()
        self.matrix = design.matrix
        combiner = combiner_rows(self.geometry.steering(s.interferers))[
            : s.antennas - len(self.matrix)
        ]
        analog = (
            {}
            if is_digital
            else {"adc_bits": s.adc_bits, "agc_window": s.frame_length, **self._hardware}
        )
        canceller = self._network = OpenCanceller(self.matrix, combiner, **analog)
        self._follow_the_angles(canceller, designer)
        rows = len(self.matrix)
        outputs = graph.feed(antennas, canceller, rows + len(combiner))

        # Keying drops symbols and a band smears them, so their error rate would say nothing.
        is_whole = not (len(s.keying) or self._is_band_limited)
        if self._swipt_modulation in UNMODULATED or not is_whole or len(combiner) < self.count:
            graph.feed(outputs[rows:], _stock_blocks().null_sink(8))
        else:
            options = (self.count, self._swipt_modulation)
            combined = outputs[rows:]
            if lag := self._channel.scene.lag:
                skip = _stock_blocks().skiphead
                combined = [graph.feed([end], skip(8, lag), 1)[0] for end in combined]
            decoded = graph.feed(combined, swipt_decoder(*options, **self._framing), self.count)
            self._swipt_errors = error_rate_sink(
                *options, seed=s.seed, signal="swipt", **self._framing
            )
            graph.feed(decoded, self._swipt_errors)
        return outputs if s.second_stage else outputs[:rows]

    def _follow_the_angles(self, canceller: analog_canceller, designer: Designer) -> None:
        """A design per frame, where the angles move or are known with the paper's error."""
        s = self.scenario
        deviation = checks.number("step_error_rad", s.step_error_rad, 0, np.pi, "radians")
        if not deviation and not np.any(s.drift_deg_per_s):
            return
        if deviation and not self.geometry.is_uniform_linear:
            raise NearfarError("an error in the phase step needs a uniform linear array")
        checks.integer("frames, when each has its own design,", s.frames, 1, 100_000)
        errors = generator(s.seed, "step errors").normal(0, deviation, (s.frames, self.count))
        for frame in range(s.frames):
            seconds = (frame + 0.5) * s.frame_length / s.sample_rate_hz
            angles = np.array(s.interferers) + np.array(s.drift_deg_per_s) * seconds
            if deviation:
                steps = self.geometry.phase_steps(angles) + errors[frame]
                design = designer.for_steps(s.antennas, steps)
            else:
                design = designer.for_angles(self.geometry, self.geometry.in_range(angles))
            matrix = np.zeros_like(self.matrix)
            matrix[: design.rank] = design.matrix[: len(matrix)]
            combiner = combiner_rows(self.geometry.steering(angles))
            canceller.set_matrix(matrix, combiner, frame * s.frame_length)

    def run(self, on_frames: Callable[[int], None] | None = None) -> Report:
        def progress() -> None:
            if on_frames:
                so_far = self._errors.report()
                on_frames(so_far["frames"] + so_far["acquisition_frames"] * so_far["settled"])

        self._graph.finish(progress)
        s = self.scenario
        report = {"receiver": s.receiver, **self._errors.report()}
        throughput = s.streams * modulation_named(s.modulation).bits * (1 - report["ser"])
        if self._swipt_errors:
            swipt = self._swipt_errors.report()
            report.update(swipt_ser=swipt["ser"], swipt_ser_ci95=swipt["ser_ci95"])
        report["it_bits_per_symbol"] = throughput
        report["digital_canceller"] = self._has_canceller
        report["hardware"] = s.hardware()
        if self._front_end:
            status = self._front_end.status()
            self.matrix = status["matrix"][: s.adcs or s.antennas - status["count"]]
            report.update({key: status[key] for key in _STATUS_KEYS})
            report["angles_deg"] = status["angles_deg"].tolist()
        return report

    def save_learned(self, path: Path) -> None:
        assert self._front_end
        self._front_end.save_learned(str(path))

    def first_stream(self) -> tuple[Array, Array]:
        """Its decoded symbols, which needs `keep_symbols`, and the ones that were sent."""
        s = self.scenario
        frame = FrameFormat(s.streams, s.modulation, s.frame_length, s.pilots)
        sent = np.concatenate(frame.test_frames(s.seed, range(s.frames))[:, 0])
        return np.array(self._symbols.data()), frame.modulation.symbols(sent)
