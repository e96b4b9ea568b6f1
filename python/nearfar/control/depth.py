# SPDX-License-Identifier: GPL-3.0-or-later
"""How deep the loop's nulls are, measured on the samples that it saw."""

from typing import NamedTuple

import numpy as np

from ..arrays.patterns import power_ratio_db
from ..estimation.leak import MOSTLY_LEAK, leak_share
from ..types import Array, Report


class Evidence(NamedTuple):
    outputs: Array  # of one window: rows, then combiners
    combiners: int
    antennas: Array  # their covariance
    noise_ratio: float  # of the ADCs
    noise: float  # in a row; the least of late, since fading signals leave it bare at times


def depth_report(evidence: Evidence | None) -> Report:
    """The depth is the strong sources' power over the leak and the noise in a row. Other signals
    there are no leak, but noise can hide one, so it is a bound unless the leak fills the rows."""
    if evidence is None:
        return {"null_depth_db": 0.0, "null_depth_is_bound": False, "range_lost_db": 0.0}
    rows, combiners = np.split(evidence.outputs.astype(complex), [-evidence.combiners])
    strong = np.linalg.eigvalsh(evidence.antennas)[-evidence.combiners :].sum()
    share, power = leak_share(rows, combiners), float(np.mean(np.abs(rows) ** 2))
    return {
        "null_depth_db": float(power_ratio_db(strong, min(share * power + evidence.noise, power))),
        "null_depth_is_bound": share < MOSTLY_LEAK,
        "range_lost_db": float(power_ratio_db(1.0, max(1 - share, evidence.noise_ratio))),
    }
