# SPDX-License-Identifier: GPL-3.0-or-later
"""MIMO detectors for the whitened model  whitener @ z = channel @ x + white noise of unit power.

Shapes: z is inputs x time, `channel` inputs x streams, symbols streams x time, and soft bits
streams x time x bits.
"""

from typing import NamedTuple

import numpy as np

from .. import _kernels
from .._kernels import Ports
from ..errors import NearfarError
from ..types import Array
from .modulation import Modulation

DETECTORS = ("mmse", "zf", "sic", "ml")


class Link(NamedTuple):
    whitener: Array
    channel: Array

    @classmethod
    def known(cls, response: Array, noise_covariance: Array) -> "Link":
        whitener = np.linalg.inv(np.linalg.cholesky(noise_covariance))
        return cls(whitener, whitener @ response)


class Detection(NamedTuple):
    symbols: Array  # unbiased estimates; for ml, the decided constellation points
    soft_bits: Array | None


def check_detector(detector: str, inputs: int, streams: int, modulation: Modulation) -> None:
    if detector == "zf" and streams > inputs:
        raise NearfarError(
            f"zero forcing cannot separate {streams} streams with {inputs} input(s); "
            "the ml detector can"
        )
    # Beyond these, a frame of pure noise would take the search many seconds.
    most_bits = 24 if streams <= inputs else 16
    if detector == "ml" and streams * modulation.bits > most_bits:
        raise NearfarError(
            f"with {inputs} input(s) for {streams} streams, maximum likelihood is limited to "
            f"{most_bits} bits per instant, not {streams * modulation.bits}"
        )


def _successive(channel: Array, samples: Array, modulation: Modulation) -> tuple[Array, Array]:
    """Ordered MMSE-SIC: decide the cleanest stream, subtract it, repeat."""
    remaining = list(range(channel.shape[1]))
    symbols = np.empty((len(remaining), samples.shape[1]), np.complex64)
    error_powers = np.empty(len(remaining))
    while remaining:
        filters, errors = _kernels.linear_filter(channel[:, remaining], True)
        place = int(np.argmin(errors))
        stream = remaining.pop(place)
        symbols[stream], error_powers[stream] = filters[place] @ samples, errors[place]
        decided = modulation.symbols(modulation.decide(symbols[stream]))
        samples = samples - np.outer(channel[:, stream], decided)
    return symbols, error_powers


def _maximum_likelihood(
    link: Link, samples: Array, modulation: Modulation, soft: bool
) -> Detection:
    symbols = np.empty((link.channel.shape[1], samples.shape[1]), np.complex64)
    points = (modulation.rails, modulation.rail_bits, modulation.half_step)
    soft_bits = _kernels.detect_likeliest(
        link.whitener, link.channel, *points, Ports(samples), Ports(symbols), soft
    )
    return Detection(symbols, soft_bits.swapaxes(0, 1) if soft else None)


def detect(
    link: Link, samples: Array, modulation: Modulation, detector: str, soft: bool = False
) -> Detection:
    if np.count_nonzero(link.whitener.diagonal()) < len(samples):
        live = link.whitener.diagonal() != 0
        samples = np.where(live[:, None], samples, np.complex64(0))
    if detector == "ml":
        return _maximum_likelihood(link, samples, modulation, soft)
    with np.errstate(invalid="ignore", over="ignore"):
        if detector == "sic":
            symbols, errors = _successive(link.channel, link.whitener @ samples, modulation)
        else:
            filters, errors = _kernels.linear_filter(link.channel, detector == "mmse")
            symbols = (filters @ link.whitener @ samples).astype(np.complex64)
    return Detection(symbols, modulation.soft_bits(symbols, errors) if soft else None)
