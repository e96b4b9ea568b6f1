# SPDX-License-Identifier: GPL-3.0-or-later
"""Takes out of a covariance what the radio put there: DC, and I/Q images."""

from typing import NamedTuple

import numpy as np

from ..types import Array
from .counting import WEAKEST_SOURCE, count_sources
from .moments import Moments
from .subspace import eigenpairs

DC, IMAGES = "DC", "I/Q images"
_WORST_IMAGE = 0.2  # -14 dB; a signal more like its conjugate than that is BPSK or AM at 0 Hz
_IMAGE_STEPS = 12
_ROUNDING = 1e-12  # of the total power
_PLANE_MISS = 0.02  # a constant that misses a plane wave by less is one
_STRONG = 10.0  # times the noise: more than a radio's DC usually is
_ROUGH_MISS = 0.1  # of a plane wave: what an array that is only roughly calibrated leaves
_TONE_BINS, _TONE_SHARE = 4, 0.75  # so many bins to each side hold more than this of a tone
_COLOUR_BINS = 32
_WHITE = 1.2  # what chance makes of the colour of white noise, at most


class Cleaned(NamedTuple):
    covariance: Array
    snapshots: float  # independent ones
    undo: Array  # antennas x 2N: what makes the cleaned samples of Moments' u
    removed: tuple[str, ...]
    may_be_dc: bool  # a constant was kept only for want of another source
    may_be_image: bool = False  # a tone that bears on the answer is either a source or an image


def _beyond_chance(size: int) -> float:
    """A log-likelihood that `size` complex parameters gain by chance under once in a million."""
    return 2.0 * size + 16


def _image_filter(moments: Moments) -> Array | None:
    """[I, -diag(b)], which makes z = y - b conj(y) free of images; None if there are none.

    The likeliest b minimises log det(Z) - sum log(1 - |b|^2), for Z the covariance of z. With
    W = Z^-1 held and P = E[y y^T], that is (W * R + I) b = diag(W P). Making each channel circular
    on its own would instead give a strong source an image, from the error in b.
    """
    size = len(moments.total)
    identity = np.eye(size)
    power = (moments.whole + moments.of_means).trace().real
    both = moments.whole / power + _ROUNDING * np.eye(2 * size)
    plain, pseudo = both[:size, :size], both[:size, size:]
    start = np.linalg.slogdet(plain)[1]
    leaks, last = pseudo.diagonal() / (2 * plain.diagonal()), -np.inf
    for _ in range(_IMAGE_STEPS):
        if np.abs(leaks).max() > _WORST_IMAGE:
            return None
        undo = np.hstack([identity, -np.diag(leaks)])
        cleaned = undo @ both @ undo.conj().T
        gain = start - np.linalg.slogdet(cleaned)[1] + np.log1p(-(np.abs(leaks) ** 2)).sum()
        if (gain - last) * moments.samples < _beyond_chance(size):
            break
        weights, last = np.linalg.inv(cleaned), gain
        leaks = np.linalg.solve(weights * plain + identity, (weights * pseudo).sum(axis=1))
    return undo if gain * moments.samples > _beyond_chance(size) else None


def _colour(noise: Array) -> float:
    """Samples per independent one: mean(S^2) / mean(S)^2 for the noise's spectrum S. It is over 1
    behind a filter narrower than the sample rate. `noise` is the bins of the weakest direction."""
    groups = len(noise) // _COLOUR_BINS
    powers = (noise.real**2 + noise.imag**2)[: groups * _COLOUR_BINS]
    if groups < 4 or not powers.any():
        return 1.0
    levels = (powers / powers.mean()).reshape(groups, -1).mean(axis=1)
    colour = float(np.mean(levels**2)) / (1 + 1 / _COLOUR_BINS)
    return colour if colour > _WHITE else 1.0


def _miss(mean: Array, candidates: Array, whitening: Array) -> float:
    """The share of `mean` that the best row of `candidates` leaves out. Whitened, so that what
    other sources add to a mean by chance does not decide."""
    mean, candidates = mean @ whitening, candidates @ whitening
    shares = np.abs(candidates @ mean.conj()) ** 2 / np.sum(np.abs(candidates) ** 2, axis=1)
    return float(1 - shares.max() / np.vdot(mean, mean).real)


def _mirror_tone(moments: Moments, undo: Array) -> tuple[Array, Array] | None:
    """If what `undo` takes out of the band is one tone: its signature, scaled to its power in the
    band, and which bins hold it."""
    size = len(undo)
    image = moments.spectra(undo * (np.arange(2 * size) >= size))
    powers = np.sum(np.abs(image) ** 2, axis=0)
    peak = int(np.argmax(powers))
    is_near = np.abs(np.arange(len(powers)) - peak) <= _TONE_BINS
    if powers[is_near].sum() <= _TONE_SHARE * powers.sum():
        return None
    taken = undo[:, size:] @ moments.in_band[size:, size:] @ undo[:, size:].conj().T
    return image[:, peak] * np.sqrt(taken.trace().real / moments.samples / powers[peak]), is_near


def clean(moments: Moments, plane_waves: Array, count: int | None, is_gated: bool) -> Cleaned:
    """`plane_waves` is angles x antennas, `count` None if sources are counted, and `is_gated`
    whether a squelch decides that there are any.

    Any tone is the conjugate of one at the mirror frequency, so the waveform cannot tell a source
    there from an image. It stays if it is a plane wave and a wanted source is missing.
    """
    size, undo = len(moments.total), _image_filter(moments)
    wanted, is_picky = count or 1, is_gated or count is None
    cleaned = _without_dc(moments, undo, plane_waves, wanted, is_picky)
    if undo is None or (tone := _mirror_tone(moments, undo)) is None:
        return cleaned
    signature, is_near = tone
    power, values = np.vdot(signature, signature).real, eigenpairs(cleaned.covariance)[0]
    if power < WEAKEST_SOURCE * size * values[-1]:
        return cleaned
    is_plane = _miss(signature, plane_waves, np.eye(size)) < _ROUGH_MISS
    if is_plane:
        # Without the tone's bins, where taking it out leaves a little of the strong one's wave.
        rest = moments.spectra(cleaned.undo)[:, ~is_near]
        if not rest.any() or count_sources(rest @ rest.conj().T, rest.shape[1]).sources < wanted:
            kept = _without_dc(moments, None, plane_waves, wanted, is_picky)
            return kept._replace(may_be_image=True)
    return cleaned._replace(may_be_image=bool(power > values[0] or (is_plane and count is None)))


def _without_dc(
    moments: Moments, undo: Array | None, plane_waves: Array, wanted: int, is_picky: bool
) -> Cleaned:
    """A constant is a source at 0 Hz if it is a plane wave that differs between the antennas, if it
    wavers along itself as a carrier does, or if it is strong and a wanted source is missing. Where
    no source is an answer too (`is_picky`), the last must be roughly a plane wave.
    """
    size = len(moments.total)
    removed: tuple[str, ...] = () if undo is None else (IMAGES,)
    undo = np.eye(size, 2 * size) if undo is None else undo
    both = moments.in_band + moments.of_means if moments.has_centre else moments.in_band
    covariance = undo @ both @ undo.conj().T / moments.samples
    mean = undo @ np.concatenate([moments.total, moments.total.conj()]) / moments.samples
    mean *= moments.has_centre
    rounding = _ROUNDING * (moments.whole + moments.of_means).trace().real / moments.samples
    rest = covariance - np.outer(mean, mean.conj()) + rounding * np.eye(size)
    values, vectors = eigenpairs(rest)
    noise = moments.spectra(vectors[:, -1:].conj().T @ undo)[0]
    snapshots = max(moments.snapshots / _colour(noise), 1)
    kept = Cleaned(covariance if moments.has_centre else rest, snapshots, undo, removed, False)
    along = np.abs(vectors.conj().T @ mean) ** 2
    evidence = snapshots * np.sum(along / values)
    if evidence < _beyond_chance(size):
        return kept

    others, power = count_sources(rest, snapshots).sources, along.sum()
    whitening, chance = vectors.conj() / np.sqrt(values), _beyond_chance(size) / evidence
    plane_miss = _miss(mean, plane_waves, whitening)
    alike_miss = _miss(mean, np.ones((1, size)), whitening)
    # In the two dimensions that other sources may leave, much is near some plane wave.
    allowed = _PLANE_MISS if size - others > 2 else _PLANE_MISS**2
    is_plane = plane_miss < allowed + min(chance / 2, _PLANE_MISS)
    differs = alike_miss > 10 * plane_miss + chance + _PLANE_MISS / 4
    wavers = others > 0 and power > values[0] and along[0] > (1 - _PLANE_MISS / 4) * power
    if (is_plane and differs) or wavers:
        return kept
    is_strong = along[others:].sum() > _STRONG * size * values[others:].mean()
    is_rough_plane = _miss(mean, plane_waves, np.eye(size)) < _ROUGH_MISS
    if others < wanted and is_strong and (is_rough_plane or not is_picky):
        return kept._replace(may_be_dc=True)
    return kept._replace(covariance=rest, removed=(DC, *removed))
