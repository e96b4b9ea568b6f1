# SPDX-License-Identifier: GPL-3.0-or-later
"""Named sets of hardware flaws. docs/hardware.md says what each value rests on."""

import math
from collections.abc import Callable
from typing import Any

from .. import checks
from ..hardware.weighting import WEIGHTINGS
from ..types import Report
from .scenario import Scenario

_THERMAL_DBM_PER_HZ = -174.0
_NOISE_FIGURE_DB = 3.0  # of the amplifiers, and of the stage behind the network
_AMPLIFIER_GAIN_DB = 24.0
_COMPRESSION_DBM = -10.0  # at an amplifier's input
_SHIFTER_LOSS_DB = 8.0
_FREE_GAIN_LOSS_DB = 3.0  # a passive weight of modulus 1 is this far under its largest
_OCCUPIED = 0.8  # of the sample rate


def _typical(s: Scenario) -> Report:
    """One receiver in dBm, so its levels over the IT power follow the SNR and the sample rate."""
    rate, snr_db = checks.sample_rate(s.sample_rate_hz), checks.decibels("snr_db", s.snr_db)
    it_dbm = _THERMAL_DBM_PER_HZ + 10 * math.log10(rate) + _NOISE_FIGURE_DB + snr_db
    # Each antenna is split N ways, and each output sums N of those.
    loss_db = _SHIFTER_LOSS_DB + 20 * math.log10(checks.antennas(s.antennas))
    kind = WEIGHTINGS[checks.choice("weighting", s.weighting, WEIGHTINGS)]
    return {
        "phase_bits": None if s.shifter_table else 6,
        "shifter_error": (0.3, 2.0),
        "state_error": (0.3, 2.0),
        "phase_noise_deg": 0.001,
        "network_loss_db": round(loss_db + _FREE_GAIN_LOSS_DB * kind.has_free_gain, 1),
        "network_noise_db": -snr_db - _AMPLIFIER_GAIN_DB,
        "latency_samples": 4096,
        "antenna_error": (1.0, 10.0),
        "coupling_db": -15.0,
        "compression_db": round(_COMPRESSION_DBM - it_dbm, 1),
        "carrier_hz": 2.4e9,
        "bandwidth_hz": _OCCUPIED * rate,
        "drift_deg_per_s": 1.0,
        "backoff_db": None,
    }


PRESETS: dict[str, Callable[[Scenario], Report]] = {"ideal": lambda _: {}, "typical": _typical}


def scenario_on(hardware: str = "ideal", **given: Any) -> Scenario:
    """The preset fills in what was not given, where this receiver and scene have a use for it."""
    preset = PRESETS[checks.choice("hardware", hardware, PRESETS)](Scenario(**given))
    unused = Scenario(**{**preset, **given}).unused
    return Scenario(**{**{k: v for k, v in preset.items() if k not in unused}, **given})
