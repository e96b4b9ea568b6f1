# SPDX-License-Identifier: GPL-3.0-or-later
"""The sentences that the reports of `clean` and `cancel` share."""

from collections.abc import Sequence

import numpy as np

from ..digital.status import decibels
from ..types import Report
from .signals import Signal

NOTABLE = 0.25  # share of what is left
_STEADY = 0.8  # of the time; a narrow noise is under a tenth of its level for some of it
_MOST_LINES = 12
_COSTLY = 10.0  # a null's loss to a signal


def sentence(text: str) -> str:
    return f"{text[0].upper()}{text[1:]}."


def figures_of(signal: Signal, sample_rate_hz: float | None) -> Report:
    return {
        **signal.heard.report(sample_rate_hz),
        "start_sample": signal.start,
        "stop_sample": signal.stop,
        "is_leak": signal.is_leak,
    }


def band(edges: tuple[float, float], rate: float | None) -> str:
    if not rate:
        return f"{edges[0]:+.3f} to {edges[1]:+.3f} of the sample rate"
    unit, size = (("Hz", 1), ("kHz", 1e3), ("MHz", 1e6))[int(np.searchsorted([4e3, 4e6], rate))]
    digits = max(int(np.ceil(np.log10(size * 256 / rate))), 0)
    return "{:+.{digits}f} to {:+.{digits}f} {}".format(
        *(edge * rate / size for edge in edges), unit, digits=digits
    )


def _times(signal: Signal, samples: int, rate: float | None) -> str:
    share, span = signal.heard.share, (signal.stop - signal.start) / samples
    if share > _STEADY and span > 0.95:
        return "on all the time"
    edges = f"sample {signal.start} to {signal.stop}"
    if rate:
        digits = max(int(np.ceil(3 - np.log10(samples / rate))), 0)
        edges = f"{signal.start / rate:.{digits}f} to {signal.stop / rate:.{digits}f} s"
    if share > _STEADY * span:
        return f"on from {edges}"
    return f"on {f'{share:.0%}' if share > 0.01 else 'under 1%'} of the time, from {edges}"


def source_lines(signals: Sequence[Signal], samples: int, rate: float | None) -> list[str]:
    lines, number = [], 0
    for signal in signals[:_MOST_LINES]:
        heard, number = signal.heard, number + (not signal.is_leak)
        name = "Part of a removed source" if signal.is_leak else f"Source {number}"
        if heard.reference is not None:
            name += f" (reference channel {heard.reference})"
        level_db = round(decibels(heard.level))
        lines.append(
            f"{name}: {abs(level_db)} dB {'under' if level_db < 0 else 'over'} the noise, "
            f"{band(heard.band, rate)}, {_times(signal, samples, rate)}: "
            f"{'removed' if heard.is_removed else 'left'}."
        )
    more = len(signals) - _MOST_LINES
    return lines + [f"There are {more} more; --json lists them."] * (more > 0)


def what_is_left(figures: Report) -> list[str]:
    left, dc_db = figures["residue"], figures["dc_db"]
    others = "other signals" + ", DC among them," * (dc_db is not None)
    lines = [
        f"What is left is {left['leak']:.0%} leak, {left['other_signals']:.0%} {others} and "
        f"{left['noise']:.0%} noise."
    ]
    if not figures["noise_is_certain"] and left["noise"] > NOTABLE:
        lines.append("That noise may hold wide signals, which only another antenna would show.")
    return lines


def leaks(figures: Report, signals: Sequence[Signal]) -> bool:
    """Whether the output is notably worse for what is left of the removed sources."""
    is_loud = any(each.is_leak and each.level * each.heard.share > 1 for each in signals)
    return figures["residue"]["leak"] > NOTABLE or is_loud


def too_close(first: int, second: int) -> str:
    return (
        f"sources {first} and {second} are too close in level to tell which is wanted; say it with "
        "--keep or --train, or put --ceiling-db between them"
    )


def beside_a_null(signal: Signal, number: int) -> str | None:
    if signal.loss < _COSTLY:
        return None
    return (
        f"source {number} is too close in direction to a removed source, and the null costs it "
        f"{decibels(signal.loss):.0f} dB; move or turn the antennas, or pick its band with --band"
    )
