# SPDX-License-Identifier: GPL-3.0-or-later
"""Measuring each channel's delay, gain and phase from a signal that all of them receive."""

import warnings
from collections.abc import Iterable, Iterator

import numpy as np

from ..arrays.calibration import MAX_DELAY, Calibration
from ..deferred import fft, ndimage, signal
from ..errors import NearfarError, NearfarWarning
from ..types import Array
from .band_limit import Band, bins_in
from .compression import clipping_errors
from .diagnosis import WINDOW, Diagnosis, Finding, clipping_finding
from .lags import TOLERANCE, best_lag, lag_error, part_sums, shows_throughout, turned
from .single_source import coherences, largest_coherence, second_source, signature
from .subspace import covariance_of

MIN_SAMPLES = 256
_FEWEST_BINS = 16
_NARROWEST = 0.01  # rms bandwidth, over the sample rate, that shows a fraction of a sample
_FEWEST_LINES = 16  # fewer tones fit many delays
_DEAD_DB = 60.0
_DC_IS_REFERENCE = 100.0  # times the power of all else; a radio's offset is seldom so strong
_SPUR = 1e-3  # of DC's power, under which another signal is taken for a spur
_SECOND_SOURCE = 0.03  # of the reference's power: it bends phases by a degree; images are weaker
# Either of these errors leaves a null about 25 dB deep, and moves a bearing by a degree or two.
_RIVAL = 0.1  # of the reference's power, from a second source
_WRONG_GAIN_DB = 0.5  # or 3.3 degrees, which is as large an error
_DB_PER_NEPER = 20 / np.log(10)
_STANDS_OUT = 3.0  # times the noise floor
_MIRROR = 10.0  # a bin this far under its mirror holds mostly that one's I/Q image
_RELATED = 0.2  # the least coherence of channels that share a reference
_WEAK = 0.8  # coherence under which noise could hide a second source
_SURE = 4  # standard deviations by which a delay must differ from 0
_HARMLESS, _SLIGHT = 0.99, 0.95  # coherence that is kept if a delay is left in
_MOST_LOOKS = 16
_PIECE = 1 << 18  # values copied at once; all channels of a long measurement are half a gigabyte


def refuse_faults(findings: Iterable[Finding]) -> None:
    if texts := [finding.text for finding in findings]:
        raise NearfarError(f"cannot calibrate: {'. Also, '.join(texts)}")


def doubt_of(finding: Finding) -> str:
    """For a fault that the measured samples do not show: overdrive, or a later slip."""
    if finding.kind == "slip":
        return f"the calibration holds only until a later fault: {finding.text}"
    return f"the gains may be off, by clipping that a filter hides: {finding.text}"


def _refuse(channels: Array, why: str) -> None:
    if len(channels):
        names = ", ".join(map(str, channels))
        subject = f"channels {names} are" if len(channels) > 1 else f"channel {names} is"
        raise NearfarError(f"cannot calibrate: {subject} {why} (channels count from 0)")


def _looks(samples: Array) -> Iterable[tuple[int, Array]]:
    count = samples.shape[1]
    length = min(max(count // 8, WINDOW // 8), WINDOW, count)
    for start in np.linspace(0, count - length, min(-(-count // length), _MOST_LOOKS)).astype(int):
        yield int(start), samples[:, start : start + length]


def _covariance(samples: Array, chosen: Array | None = None) -> Array:
    """Of the chosen columns, without a copy of them all."""
    chosen = np.ones(samples.shape[1], bool) if chosen is None else chosen
    step, total = _PIECE // len(samples), np.zeros((len(samples),) * 2, complex)
    for start in range(0, len(chosen), step):
        piece = samples[:, start : start + step][:, chosen[start : start + step]]
        total += piece.shape[1] * covariance_of(piece) if piece.size else 0
    return total / max(chosen.sum(), 1)


def _levelled(samples: Array, overwrite: bool) -> Array:
    """Near 1, by an exact power of two, so that products of spectra stay within complex64."""
    _refuse(np.flatnonzero([not np.isfinite(row).all() for row in samples]), "not finite")
    samples = samples.astype(np.complex64, order="C", copy=not overwrite)
    rails = samples.view(np.float32)
    np.ldexp(rails, -np.frexp(max(rails.max(), -rails.min()))[1], out=rails)
    return samples


def _judge_levels(samples: Array) -> list[str]:
    """Refuses dead channels and heavy clipping, and returns a doubt for slight clipping."""
    power = covariance_of(samples).diagonal().real
    _refuse(np.flatnonzero(power <= np.median(power) * 10 ** (-_DEAD_DB / 10)), "dead: no signal")
    diagnosis = Diagnosis(len(samples))
    for _, window in _looks(samples):
        diagnosis.add_levels(window)
    refuse_faults(each for each in diagnosis.findings() if each.kind != "clipping")
    shares, errors = clipping_errors(samples, diagnosis.clipped)
    if not shares.any():
        return []
    cause = clipping_finding(shares).text
    if not np.isfinite(errors).all():
        raise NearfarError(f"cannot calibrate: too little is unclipped to show the gains: {cause}")
    apart = np.log(errors[:, None] / errors)
    decibels, degrees = _DB_PER_NEPER * apart.real.max(), np.degrees(apart.imag.max())
    doubt = (
        f"gains may be off by {max(decibels, 0.01):.2f} dB and phases by "
        f"{max(degrees, 0.1):.1f} degrees: {cause}"
    )
    if _DB_PER_NEPER * np.abs(apart).max() > _WRONG_GAIN_DB:
        raise NearfarError(f"cannot calibrate: {doubt}")
    return [doubt]


def _refuse_slips(aligned: Array) -> None:
    diagnosis = Diagnosis(len(aligned))
    for start, window in _looks(aligned):
        diagnosis.add_timing(window, start)
    refuse_faults(finding for finding in diagnosis.findings() if finding.kind != "lag")


def _tapered_spectra(samples: Array, share: float) -> Iterator[Array]:
    taper = signal.get_window(("tukey", share), samples.shape[1]).astype(np.float32)
    return (fft.fft(row * taper) for row in samples)


def _overwrite(samples: Array, rows: Iterable[Array]) -> Array:
    for index, row in enumerate(rows):
        samples[index] = row
    return samples


def _in_band(samples: Array, band: Band) -> Array:
    inside = bins_in(band, samples.shape[1])
    if inside.sum() < _FEWEST_BINS:
        raise NearfarError("--band is too narrow for so few samples; widen it, or raise --samples")
    return _overwrite(samples, (fft.ifft(row * inside) for row in _tapered_spectra(samples, 0.05)))


def _dc_is_reference(offsets: Array, rest: Array) -> bool:
    """A tone at 0 Hz, rather than the radio's own offset beside a reference or beside nothing."""
    dc, covariance = np.sum(np.abs(offsets) ** 2), covariance_of(rest)
    power, shared = covariance.trace().real, largest_coherence(covariance)
    has_rival = power > _SPUR * dc and shared > _RELATED
    return bool(dc > _DC_IS_REFERENCE * power and not has_rival)


def _mean_power(spectra: Iterable[Array]) -> Array:
    """Of each bin, with every channel weighing the same."""
    powers = (np.abs(row).astype(float) ** 2 for row in spectra)
    return np.asarray(sum(power / (power.sum() or 1) for power in powers))


def _reference_bins(power: Array, band: Band | None) -> Array:
    """Those that stand out of the noise, less images; or all, if the reference is that flat."""
    inside = bins_in(band or (-0.5, 0.5), len(power))
    level = ndimage.uniform_filter1d(power, 9, mode="wrap")
    chosen = inside & (level > _STANDS_OUT * np.median(level[inside]))
    if power[chosen].sum() < 0.25 * power.sum():
        chosen = inside
    return chosen & (_MIRROR * level >= np.roll(level[::-1], 1))


def _shape(samples: Array, band: Band | None) -> tuple[bool, bool]:
    """Whether the reference is a few tones, and whether it is narrow."""
    power = _mean_power(_tapered_spectra(samples, 1))
    power *= _reference_bins(power, band)
    # Under a Hann taper a tone has 98% of its power in three bins.
    is_tones = np.sort(power)[-3 * min(_FEWEST_LINES, len(power) // 32) :].sum() > 0.9 * power.sum()
    concentration = abs(turned(power, 1).sum()) / (power.sum() or 1)
    return bool(is_tones), np.sqrt(max(2 * (1 - concentration), 0)) / (2 * np.pi) < _NARROWEST


def _is_one_band(cross: Array) -> bool:
    """No fiftieth of the power is spread over much of the whole width, as one across a gap is."""
    running = np.cumsum(np.abs(fft.fftshift(cross)))
    marks = np.searchsorted(running, running[-1] * np.linspace(0.02, 0.98, 49))
    return bool(np.diff(marks).max() < 0.2 * np.ptp(marks))


def _delay(cross: Array, longest: int, is_narrow: bool) -> float:
    """0, unless the signal bears the delay out."""
    delay = best_lag(cross, longest)
    if abs(delay) < max(_SURE * lag_error(cross, delay), TOLERANCE):
        return 0.0
    kept = abs(cross.sum()) / (abs(turned(cross, delay).sum()) or 1)
    if is_narrow and kept > _HARMLESS:
        return 0.0
    # A filter's ripple can hide a slight delay from the parts of the band.
    is_slight = not is_narrow and kept > _SLIGHT and _is_one_band(cross)
    return delay if is_slight or shows_throughout(cross, delay) else 0.0


def _align(
    samples: Array, reference: int, is_narrow: bool, band: Band | None
) -> tuple[Array, Array]:
    """Delays against the reference channel, and the samples once they are taken out."""
    count = samples.shape[1]
    longest = min(count // 4, MAX_DELAY // 2)
    length = fft.next_fast_len(count + count // 4 + 2)
    # Noise beside the reference would scatter the delays, and its image would bend them.
    against = fft.fft(samples[reference], length).conj().astype(complex)
    against *= _reference_bins(_mean_power(fft.fft(row, length) for row in samples), band)
    delays, aligned = np.zeros(len(samples)), np.empty_like(samples)
    for index, row in enumerate(samples):
        spectrum = fft.fft(row, length)
        delays[index] = _delay(spectrum * against, longest, is_narrow)
        aligned[index] = fft.ifft(turned(spectrum, delays[index]))[:count]
    return delays, aligned[:, int(np.ceil(-delays.min())) : count - int(np.ceil(delays.max()))]


def _strangers(aligned: Array, reference: int, snapshots: float) -> Array:
    coherence = np.abs(coherences(_covariance(aligned))[reference])
    return np.flatnonzero(coherence < max(_RELATED, 3.5 / np.sqrt(snapshots)))


def _unsteadiness(first: Array, second: Array) -> float:
    """What second_source would give for the change of phase along two rows, be they samples or
    spectra. Unlike that, it works on two channels."""
    sums = part_sums(first * second.conj())
    return float(1 - abs(sums.sum()) / (np.abs(sums).sum() or 1)) / 2


def _bend(first: Array, second: Array, snapshots: float) -> float:
    """How far two spectra's mean phase is from their median one, in radians, beyond chance. A weak
    source in another band moves only the mean, by up to its share of the power."""
    products = first * second.conj()
    turns = np.angle(products * products.sum().conj())
    order = np.argsort(turns)
    running = np.cumsum(np.abs(products[order]), dtype=float)
    median = turns[order[np.searchsorted(running, running[-1] / 2)]]
    return float(abs(median) - 2 / np.sqrt(snapshots))


def _judge_sources(aligned: Array, strangers: Array, snapshots: float) -> list[str]:
    """Refuses all but one dominant source, and returns a doubt if there is a weak second one."""
    if len(strangers) >= len(aligned) - 1:
        raise NearfarError(
            "cannot calibrate: the channels share no signal, only noise or DC offsets; is the "
            "reference on? If it is weak, or at 0 Hz, raise it, tune beside it or give its --band"
        )
    covariance = _covariance(aligned)
    # Two sources can cancel in one pair's coherence, which must not pass for a dead channel.
    related = (np.abs(coherences(covariance)) > max(_RELATED, 3.5 / np.sqrt(snapshots))).sum(
        axis=1
    ) > 1
    _refuse(strangers[~related[strangers]], "dead: the reference signal is missing there")
    _refuse_slips(aligned)
    second = second_source(covariance, snapshots)
    if len(aligned) == 2:
        left, right = fft.fft(aligned)
        changes = _unsteadiness(*aligned), _unsteadiness(left, right)
        second = max(second, *changes, _bend(left, right, snapshots))
    if second > _RIVAL or len(strangers):
        raise NearfarError(
            "cannot calibrate: there is more than one source, or a strong echo, or phases that "
            "change with time or between tones; switch the others off, or choose the reference "
            "with --band, --start and --duration"
        )
    if second <= _SECOND_SOURCE:
        return []
    return [
        f"a second source, an echo or a drift, about {-10 * np.log10(second):.0f} dB under the "
        f"reference, may bend the phases by {np.degrees(second):.0f} degrees or more; switch the "
        "others off, or choose the reference with --band, --start and --duration"
    ]


def measure_calibration(
    samples: Array, expected: Array | None = None, band: Band | None = None, overwrite: bool = False
) -> Calibration:
    """`samples` is channels x samples. `expected` is the source's steering vector, or None for a
    reference that a splitter feeds to every channel. Results are relative to channel 0.
    It takes memory for two copies of the samples, or for one if it may `overwrite` them."""
    channels, count = samples.shape
    if count < MIN_SAMPLES:
        raise NearfarError(f"calibration needs at least {MIN_SAMPLES} samples, not {count}")
    samples = _levelled(samples, overwrite)
    faults = _judge_levels(samples)
    offsets = samples.mean(axis=1, keepdims=True, dtype=complex).astype(np.complex64)
    samples -= offsets
    low, high = band or (-0.5, 0.5)
    if band:
        samples = _in_band(samples, band)
    if is_dc := low <= 0 <= high and _dc_is_reference(offsets, samples):
        samples += offsets
    is_tones, is_narrow = _shape(samples, band)

    snapshots = count * (high - low)
    # The first reference may itself be the dead channel.
    for reference in range(min(channels, 3)):
        delays, aligned = np.zeros(channels), samples
        if not is_tones:
            delays, aligned = _align(samples, reference, is_narrow, band)
        strangers = _strangers(aligned, reference, snapshots)
        if len(strangers) < channels - 1:
            break
    faults += _judge_sources(aligned, strangers, snapshots)

    spectra = _overwrite(aligned, _tapered_spectra(aligned, 0.05))
    covariance = _covariance(spectra, _reference_bins(_mean_power(spectra), band))
    doubts = {
        "the reference is at 0 Hz, where it cannot be told from the radio's DC offsets; check "
        "that it is on, or tune beside it": is_dc,
        "the reference is a tone, a few tones or a narrow signal, which shows no delay; delays "
        "are left at 0": (is_tones or is_narrow) and not delays.any(),
        "the reference is too narrow to show small delays, or the phases away from its own "
        "frequency; use wideband noise": is_narrow and delays.any(),
        "the reference is weak, or a second source passes for noise; raise its level": (
            np.abs(coherences(covariance)).min() < _WEAK
        ),
    }
    for message in (*faults, *filter(doubts.get, doubts)):
        warnings.warn(message, NearfarWarning, stacklevel=2)

    response = signature(covariance) / (1 if expected is None else expected)
    response = response / response[0]
    return Calibration.checked(
        20 * np.log10(np.abs(response)), np.degrees(np.angle(response)), delays - delays[0]
    )
