# SPDX-License-Identifier: GPL-3.0-or-later
"""A setting of a network of groups, with what the loop must remember about it."""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from ...deferred import linalg
from ...hardware.weighting import Weighting
from ...types import Array
from ..setting import Setting
from .group import Role
from .model import CodedWeights


@dataclass(frozen=True, kw_only=True)
class Command(Setting):
    """`matrix` is outputs x antennas, and zero outside each output's group, as `codes` are."""

    weights: CodedWeights  # outputs x size
    roles: Sequence[Role] = ()  # none while there is no source to null
    era: object = None  # the design that it belongs to
    leaks: Array = field(
        default_factory=lambda: np.zeros(0)
    )  # as predicted: powers, over the source's
    ceilings: Array | None = None  # powers that the outputs should stay under, if that is known


def command_of(
    rows: Sequence[CodedWeights], start: int, weighting: Weighting, **notes: object
) -> Command:
    values = np.array([row.values for row in rows])
    weights, codes = CodedWeights(values), None
    if weighting.is_discrete:
        weights = CodedWeights(values, own := np.array([row.codes for row in rows]))
        codes = np.stack([linalg.block_diag(*part) for part in np.moveaxis(own, -1, 0)], axis=-1)
    matrix = linalg.block_diag(*values)
    return Command(matrix, 0, start, None, codes, weighting, weights=weights, **notes)  # type: ignore[arg-type]
