# SPDX-License-Identifier: GPL-3.0-or-later
"""Figures of the largest ratio at which a link works, over random seeds and angles."""

import functools
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...hardware.weighting import WEIGHTINGS
from ...io import plots
from ...randomness import generator
from ...types import Report
from ..sweeps import Job
from .links import simulate

WORKING = 1.3  # times the error rate of the paper's receiver on ideal hardware
_TYPICAL_WORKING = 2  # about 2 dB of SNR, of which the network's noise takes up to 0.8
_RATIOS_DB = range(10, 141, 5)
_LEAST_COUNTED = 0.25  # of the frames; a loop that settles later leaves too few to judge by
_SHARED = ("antennas", "snr_db", "interferers", "seed")  # with the paper's receiver


def random_angles(seed: int, count: int) -> list[float]:
    """From 20 to 160 degrees, with phase steps a radian apart at half a wavelength."""
    rng = generator(seed, "angles")
    while True:
        angles = rng.uniform(20, 160, count)
        steps = np.exp(1j * np.pi * np.cos(np.radians(angles)))
        if (np.abs(np.angle(steps[:, None] / steps)) + np.eye(count) >= 1).all():
            return list(map(float, angles))


@functools.lru_cache
def _ideal_errors(frames: int, **scene: Any) -> int:
    return simulate(**scene, receiver="paper", frames=frames)["symbol_errors"] if frames else 0


def works(allowance: float, **settings: Any) -> bool:
    """Against the paper's receiver on ideal hardware, over the same frames and their fades."""
    result = simulate(**settings)
    skipped = result["acquisition_frames"]
    if not result["settled"] or result["frames"] < _LEAST_COUNTED * settings["frames"]:
        return False
    scene = {name: settings[name] for name in _SHARED if name in settings}
    errors = _ideal_errors(settings["frames"], **scene) - _ideal_errors(skipped, **scene)
    return result["symbol_errors"] <= allowance * errors


def largest_ratio(
    sources: int,
    seed: int,
    allowance: float = WORKING,
    first_db: int | None = None,
    **settings: Any,
) -> int:
    """Takes a link that fails at one ratio to fail above it. 0 if all fail.

    By bisection, or by steps from `first_db`, which takes fewer runs if the answer is near it.
    """
    scene = {"interferers": tuple(random_angles(seed, sources)), "seed": seed, **settings}
    untried, largest = _RATIOS_DB, 0
    while untried:
        place = (len(untried) - 1) // 2
        if first_db is not None:
            place = int(np.argmin(np.abs(np.subtract(untried, first_db))))
        if works(allowance, **scene, ratio_db=untried[place]):
            untried, largest = untried[place + 1 :], untried[place]
        else:
            untried = untried[:place]
    return largest


class Case(NamedTuple):
    label: str
    settings: Report
    sources: int = 1
    colour: str = "tab:blue"


@dataclass
class ReachFigure:
    name: str
    title: str
    cases: list[Case]
    seeds: range
    frames: int
    allowance: float = WORKING

    def _jobs_of(self, case: Case) -> list[Job]:
        common = {"sources": case.sources, "frames": self.frames, **case.settings}
        common["allowance"] = self.allowance
        return [Job(largest_ratio, {**common, "seed": seed}) for seed in self.seeds]

    def jobs(self) -> list[Job]:
        return [job for case in self.cases for job in self._jobs_of(case)]

    def render(self, results: dict[str, Any]) -> tuple[list[Report], Any]:
        picture, (axes,) = plots.panels(1, self.title)
        picture.set_size_inches(9, 1.5 + 0.28 * len(self.cases))
        rows = []
        for place, case in enumerate(self.cases):
            reaches = [results[job.key] for job in self._jobs_of(case)]
            median, worst = float(np.median(reaches)), min(reaches)
            axes.barh(place, median, color=case.colour, alpha=0.35)
            axes.plot(reaches, place + np.linspace(-0.25, 0.25, len(reaches)), "k.", markersize=4)
            axes.text(1, place, f"{median:g} / {worst}", va="center", fontsize="small")
            rows.append(
                {"case": case.label, "draws": len(reaches), "median_db": median, "worst_db": worst}
            )
        axes.set_yticks(range(len(self.cases)), [case.label for case in self.cases])
        axes.set(
            xlabel="Largest working ratio R, dB: median / worst, and a dot for each draw",
            xlim=(0, _RATIOS_DB[-1]),
            ylim=(len(self.cases) - 0.4, -0.6),
        )
        return rows, picture


def _network(bits: int, weighting: str, first_db: int, **overrides: Any) -> Case:
    settings = {"hardware": "typical", "adc_bits": bits, "weighting": weighting, **overrides}
    return Case(f"{bits}-bit ADCs, {weighting} weights", {**settings, "first_db": first_db})


def _rival(bits: int) -> Case:
    """It has nothing to learn, so it needs fewer frames. Its search starts near the ADC's range,
    since far below that it finds nothing to subtract, and so never settles."""
    settings = {"hardware": "typical", "adc_bits": bits, "receiver": "sdr", "frames": 150}
    return Case(f"{bits}-bit ADCs, no network", {**settings, "first_db": 6 * bits - 20}, 1, "gray")


def _scorecards(seeds: range) -> list[ReachFigure]:
    typical = [
        case
        for bits in (6, 12)
        for case in (_rival(bits), *(_network(bits, kind, 60) for kind in WEIGHTINGS))
    ]
    linear = [
        _network(bits, kind, 75, compression_db=None)
        for bits, kind in ((6, "paired"), (12, "phase"), (12, "paired"))
    ]
    return [
        ReachFigure(name, title, cases, seeds, 350, _TYPICAL_WORKING)
        for name, title, cases in (
            ("scorecard", "Every flaw at once: --hardware typical", typical),
            ("scorecard_linear", "Every flaw but compression", linear),
        )
    ]


def _limits(seeds: range) -> ReachFigure:
    errors = {"antenna_error": [1, 10], "shifter_error": [0.3, 2]}
    eight = {"antennas": 8, "snr_db": 4}  # at 10 dB it would make too few errors to compare
    paired = {"weighting": "paired", "phase_bits": 6, "state_error": [0.3, 2], "frames": 400}
    cases = [
        Case("Ideal hardware", {}),
        Case("Ideal hardware, 2 sources", {}, 2),
        Case("Hidden errors", errors),
        Case("Hidden errors, 8 antennas, 2 sources", {**eight, **errors}, 2),
        *(Case(f"{bits}-bit shifters", {"phase_bits": bits}) for bits in (4, 6, 8, 12)),
        Case("Paired 6-bit shifters, hidden and state errors", {**errors, **paired}),
        Case("6-bit shifters, 8 antennas", {**eight, "phase_bits": 6}),
        Case("The same with hidden errors", {**eight, **errors, "phase_bits": 6}),
        *(
            Case(f"Phase noise, {d} degrees rms", {"phase_noise_deg": d})
            for d in (0.001, 0.01, 0.1)
        ),
        *(Case(f"1 MHz wide at {f / 1e9:g} GHz", {"carrier_hz": f}) for f in (915e6, 5.8e9)),
        *(Case(f"Moving {v} degrees/s", {"drift_deg_per_s": v}) for v in (5, 50)),
    ]
    return ReachFigure(
        "adaptive_limits", "The adaptive receiver, one flaw at a time", cases, seeds, 250
    )


def reach_figures(full: bool, seed: int) -> list[ReachFigure]:
    draws = 32 if full else 8
    seeds = range(draws * seed, draws * (seed + 1))
    return [*_scorecards(seeds), _limits(seeds)]
