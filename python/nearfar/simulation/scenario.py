# SPDX-License-Identifier: GPL-3.0-or-later
"""Everything that defines a simulation. The defaults are those of `nearfar simulate`."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

import numpy as np

from ..control.base import DEFAULT_HOLD
from ..errors import warn_of_unused
from ..hardware.adc import DEFAULT_BACKOFF_DB, best_backoff_db
from ..hardware.weighting import Weighting
from ..types import Report

RECEIVERS = ("adaptive", "paper", "digital", "sdr")
NETWORK = (
    "weighting",
    "phase_bits",
    "shifter_table",
    "gain_bits",
    "gain_table",
    "shifter_error",
    "state_error",
    "phase_noise_deg",
    "network_loss_db",
    "network_noise_db",
)
_HARDWARE = (
    "antenna_error",
    "coupling_db",
    "chain_delays",
    "compression_db",
    *NETWORK,
    "latency_samples",
    "learned",
    "adc_bits",
    "adcs",
    "carrier_hz",
    "bandwidth_hz",
    "drift_deg_per_s",
)
_INTERFERERS = (
    "ratio_db",
    "swipt_modulation",
    "drift_deg_per_s",
    "carrier_hz",
    "keying",
    "echoes",
    "bandwidth_hz",
)
_IN_HERTZ = ("drift_deg_per_s", "carrier_hz", "bandwidth_hz")
_DESIGN = ("method", "step_error_rad", "second_stage")
_FLAGS = {
    "carrier_hz": "carrier",
    "sample_rate_hz": "sample_rate",
    "step_error_rad": "step_error",
    "echoes": "echo",
    "bandwidth_hz": "bandwidth",
    "latency_samples": "latency",
    "hold_samples": "hold",
}


@dataclass(frozen=True)
class Scenario:
    antennas: int = 4
    streams: int = 2
    interferers: tuple[float, ...] = (70.0,)
    ratio_db: Any = 90.0
    snr_db: float = 10.0
    adc_bits: int = 6
    modulation: str = "qpsk"
    swipt_modulation: str | None = None
    receiver: str = "adaptive"
    detector: str = "mmse"
    method: str = "auto"
    count: int | None = None
    second_stage: bool | None = None
    ideal_csi: bool = False
    frames: int = 500
    frame_length: int = 1024
    pilots: int = 64
    fading: str = "block"
    geometry: Any = "linear"
    spacing: float = 0.5
    phase_bits: int | None = None
    shifter_table: str | None = None
    antenna_error: tuple[float, float] = (0, 0)
    shifter_error: tuple[float, float] = (0, 0)
    phase_noise_deg: float = 0.0
    step_error_rad: float = 0.0
    drift_deg_per_s: Any = 0.0
    sample_rate_hz: float = 1e6
    carrier_hz: float | None = None
    seed: int = 0
    keying: Sequence[Sequence[float]] = ()
    echoes: Sequence[Sequence[float]] = ()
    bandwidth_hz: Any = 0.0
    chain_delays: Any = 0.0
    latency_samples: int = 0
    hold_samples: int = DEFAULT_HOLD
    digital_canceller: bool | None = None
    weighting: str = Weighting.name
    gain_bits: int | None = None
    gain_table: str | None = None
    state_error: tuple[float, float] = (0, 0)
    network_loss_db: float = 0.0
    network_noise_db: float | None = None
    coupling_db: float | None = None
    compression_db: float | None = None
    backoff_db: float | None = DEFAULT_BACKOFF_DB  # None suits it to the ADC's bits
    learned: str | None = None
    adcs: int | None = None
    ceiling_db: float | None = None

    @property
    def has_states(self) -> bool:
        return self.phase_bits is not None or bool(self.shifter_table)

    @property
    def agc_backoff_db(self) -> float:
        return best_backoff_db(self.adc_bits) if self.backoff_db is None else self.backoff_db

    @property
    def unused(self) -> set[str]:
        """The fields that can have no effect with this receiver in this scene."""
        return {name for _, names in self._without_effect() for name in names}

    def in_force(self, names: Sequence[str]) -> Report:
        unused = self.unused
        return {name: getattr(self, name) for name in names if name not in unused}

    def hardware(self) -> Report:
        """Every flaw and part that this receiver meets, in JSON's own types."""
        values = {**self.in_force(_HARDWARE), "backoff_db": self.agc_backoff_db}
        return {
            name: str(value) if isinstance(value, PathLike) else np.asarray(value).tolist()
            for name, value in values.items()
        }

    def warn_of_unused(self) -> None:
        named: set[str] = set()
        for reason, names in self._without_effect():
            given = [name for name in names if self._is_set(name) and name not in named]
            named.update(given)
            warn_of_unused([_FLAGS.get(name, name) for name in given], reason)
        if self.receiver == "sdr" and self.digital_canceller is False:
            warn_of_unused(["no_digital_canceller"], "the sdr receiver has nothing else")

    def _without_effect(self) -> Iterator[tuple[str, tuple[str, ...]]]:
        is_informed = self.receiver in ("paper", "digital")
        if not self.interferers:
            yield "there is no interferer", _INTERFERERS + (_DESIGN + NETWORK) * is_informed
        elif self.receiver == "digital":
            yield "the digital receiver has no shifters; use --receiver paper", NETWORK
        if self.interferers and self.swipt_modulation == "tone":
            yield "a tone has no bandwidth", ("bandwidth_hz",)
        has_doppler = any(any(echo[4:]) for echo in self.echoes)
        if not (has_doppler or any(map(self._is_set, _IN_HERTZ))):
            yield (
                "it matters only with motion, Doppler, a bandwidth or a carrier",
                ("sample_rate_hz",),
            )
        if is_informed:
            yield (
                "this receiver is told the sources; use --receiver adaptive or sdr",
                ("count", "ceiling_db", "hold_samples")
                + ("digital_canceller",) * bool(self.digital_canceller),
            )
        if self.receiver == "sdr":
            yield "the sdr receiver has no analog network", _DESIGN + NETWORK
        if self.receiver != "adaptive":
            yield (
                "only the adaptive receiver has a control loop",
                ("latency_samples", "learned", "adcs"),
            )
        elif self.adcs is not None:
            yield "with --adcs there are no combiner outputs", ("second_stage",)
        if not self.has_states:
            yield (
                "continuous shifters have no states; give --phase-bits or --shifter-table",
                ("state_error", "learned"),
            )

    def _is_set(self, name: str) -> bool:
        value, default = getattr(self, name), getattr(Scenario, name)
        if default == ():  # a table, whose rows may differ in length
            return len(value) > 0
        return set(np.ravel(value)) != set(np.ravel(default))
