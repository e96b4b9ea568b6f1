# SPDX-License-Identifier: GPL-3.0-or-later
"""Covariances and the subspaces that they hold."""

import numpy as np

from .. import _kernels
from ..types import Array


def covariance_of(samples: Array) -> Array:
    """The mean of y y^H for channels x samples. The mean of y stays: a tone at DC is a signal."""
    return _kernels.covariance(_kernels.Ports(np.ascontiguousarray(samples, np.complex64)))


def is_usable(covariance: Array) -> bool:
    return bool(0 < covariance.trace().real < np.inf)


def eigenpairs(covariance: Array) -> tuple[Array, Array]:
    """Strongest first. Values that rounding has swallowed are raised to a positive floor.
    Also takes a stack of covariances."""
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values[..., ::-1], 1e-15 * values[..., -1:]), vectors[..., ::-1]


def outside_share(inner: Array, outer: Array) -> float:
    """How much of one orthonormal basis lies outside the span of another: 0 to its width."""
    return inner.shape[1] - float(np.sum(np.abs(outer.conj().T @ inner) ** 2))


def smooth(covariance: Array, subarrays: int) -> Array:
    """Averages over shifted subarrays, which separates coherent sources and costs aperture."""
    size = len(covariance) - subarrays + 1
    return np.mean([covariance[i : i + size, i : i + size] for i in range(subarrays)], axis=0)


def forward_backward(covariance: Array, opposites: Array) -> Array:
    return (covariance + covariance[np.ix_(opposites, opposites)].conj()) / 2


def separate_sources(covariance: Array, signatures: Array) -> tuple[Array, Array]:
    """Each source's own signature, of unit norm, and its power per antenna, in the order given.

    The K columns of A (antennas x K) span the signal subspace, but each may be a blend of sources.
    With the noise s taken from the other eigenvalues, the waveforms along them have the covariance
    P = A^+ (R - s I) A^+H. Cholesky's P = L L^H, strongest first, gives columns A L whose waveforms
    are uncorrelated and of unit power. So the strongest few span all of the strong signal, and can
    be nulled without the others.
    """
    antennas, count = signatures.shape
    values = eigenpairs(covariance)[0]
    unmix = np.linalg.pinv(signatures)
    rest = unmix @ (covariance - values[count:].mean() * np.eye(antennas)) @ unmix.conj().T
    columns, powers = signatures.astype(complex), np.full(count, values[0] * 1e-15)
    waiting = list(range(count))
    while waiting:
        source = waiting.pop(int(np.argmax(rest.diagonal().real[waiting])))
        power = rest[source, source].real
        if power <= powers[source]:  # only rounding is left
            break
        blend = rest[:, source] / power
        rest = rest - power * np.outer(blend, blend.conj())
        columns[:, source], powers[source] = signatures @ blend, power
    norms = np.linalg.norm(columns, axis=0)
    return columns / norms, powers * norms**2 / antennas
