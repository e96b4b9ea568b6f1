# SPDX-License-Identifier: GPL-3.0-or-later
"""Figures whose every point is a simulated link."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...link.modulation import modulation_named
from ...types import Report
from .. import plots
from ..scenario import Scenario
from ..simulation import Simulation
from ..sweeps import Job

LIMITS = "adaptive_limits"
_SNR_DB = Scenario.snr_db
_ANGLES = {1: [70], 2: [70, 115]}
_SER, _THROUGHPUT = "Symbol error rate", "Throughput, bits per symbol period"
_RATIO, _SWIPT_SNR = "Ratio R, dB", "SWIPT SNR, dB"

Measure = Callable[[Report, Report], tuple[float, float]]


def simulate(**settings: Any) -> Report:
    return Simulation(Scenario(**settings)).run()


def _it_ser(result: Report, _: Report) -> tuple[float, float]:
    return result["ser"], result["ser_ci95"] or 0.0  # one settled frame has no interval


def _swipt_ser(result: Report, _: Report) -> tuple[float, float]:
    return result["swipt_ser"], result["swipt_ser_ci95"]


def _throughput(result: Report, settings: Report) -> tuple[float, float]:
    """The paper's (1 - SER) log2 M, summed over the IT and SWIPT streams."""
    bits = modulation_named(settings["modulation"]).bits
    streams = np.array([settings["streams"], len(settings["interferers"])])
    rates, widths = np.array([_it_ser(result, settings), _swipt_ser(result, settings)]).T
    return float(bits * streams @ (1 - rates)), float(bits * streams @ widths)


class Curve(NamedTuple):
    label: str
    settings: Report
    measure: Measure = _it_ser
    panel: str = ""


@dataclass
class LinkFigure:
    name: str
    title: str
    ratios_db: Sequence[int]
    curves: list[Curve]
    common: Report
    x_label: str = _RATIO
    y_label: str = _SER
    allowed: dict[str, float] | None = None  # by panel: times the baseline that still "works"

    def _job(self, curve: Curve, ratio_db: int) -> Job:
        return Job(simulate, {**self.common, "ratio_db": ratio_db, **curve.settings})

    def jobs(self) -> list[Job]:
        return [self._job(curve, ratio) for curve in self.curves for ratio in self.ratios_db]

    def render(self, results: dict[str, Any]) -> tuple[list[Report], Any]:
        names = list(dict.fromkeys(curve.panel for curve in self.curves))
        picture, axes = plots.panels(len(names), self.title, min(len(names), 3))
        x = np.array(self.ratios_db) + (_SNR_DB if self.x_label == _SWIPT_SNR else 0)
        rows = []
        for curve in self.curves:
            jobs = [self._job(curve, ratio) for ratio in self.ratios_db]
            values, widths = np.array([curve.measure(results[j.key], j.arguments) for j in jobs]).T
            panel, label, extra = axes[names.index(curve.panel)], curve.label, {}
            if self.allowed and label == "baseline":
                limit = self.allowed[curve.panel] * values[0]
                label, extra = (
                    f"baseline (allowed: {self.allowed[curve.panel]} times)",
                    {"works_to_db": ""},
                )
            elif self.allowed:
                working = np.array(self.ratios_db)[np.logical_and.accumulate(values <= limit)]
                extra = {"works_to_db": str(working[-1]) if len(working) else ""}
                label += f": works to {working[-1]} dB" if len(working) else ": never works"
            # A logarithmic axis has no place for a run without errors.
            shown = np.where(values > 0, values, np.nan)
            style = "--" if curve.label.startswith(("digital", "baseline")) else "-"
            panel.errorbar(x, shown, widths, fmt=f"{style}o", markersize=3, capsize=2, label=label)
            panel.set(title=curve.panel, xlabel=self.x_label, ylabel=self.y_label)
            panel.legend(fontsize="small", loc="upper left" if self.allowed else "best")
            rows += [
                {
                    "panel": curve.panel,
                    "curve": curve.label,
                    "ratio_db": ratio,
                    "value": value,
                    "ci95": width,
                    **extra,
                }
                for ratio, value, width in zip(self.ratios_db, values, widths, strict=True)
            ]
        for panel in axes if self.y_label == _SER else ():
            plots.scale_for_rates(panel)
        return rows, picture


def _paper_figures(common: Report, step: int) -> list[LinkFigure]:
    receivers = {"analog": {"receiver": "paper"}, "digital": {"receiver": "digital"}}
    ratios = range(0, 101, step)
    by_bits = [Curve(f"{b} bits", {"receiver": "digital", "adc_bits": b}) for b in (6, 8, 12, 16)]
    figures = [LinkFigure("ser_by_adc_bits", "Digital cancellation, K=1", ratios, by_bits, common)]

    for count, angles in _ANGLES.items():
        scene = {**common, "interferers": angles}
        rates = [
            Curve(f"{name}, {signal}", settings, measure)
            for signal, measure in (("IT", _it_ser), ("SWIPT", _swipt_ser))
            for name, settings in receivers.items()
        ]
        swipt_ratios = sorted({*range(-10, 11, 2), *range(0, 91, step)})
        title = f"IT and SWIPT error rates, K={count}, 6-bit ADCs"
        figures.append(LinkFigure(f"ser_k{count}", title, swipt_ratios, rates, scene, _SWIPT_SNR))

        throughputs = [
            Curve(f"{name}, {modulation}", {**settings, "modulation": modulation}, _throughput)
            for modulation in ("qpsk", "16qam")
            for name, settings in receivers.items()
        ]
        scene = {**scene, "streams": 3, "detector": "ml", "frames": common["frames"] // 3}
        title = f"Three IT streams and K={count}, maximum likelihood"
        figures.append(
            LinkFigure(
                f"throughput_k{count}",
                title,
                range(-10, 71, step),
                throughputs,
                scene,
                _SWIPT_SNR,
                _THROUGHPUT,
            )
        )

    errors = [Curve(f"{name}, exact angle", settings) for name, settings in receivers.items()]
    errors += [
        Curve(f"analog, error {error} rad", {"receiver": "paper", "step_error_rad": error})
        for error in (0.01, 0.1)
    ]
    return [
        *figures,
        LinkFigure("phase_error", "Error in the phase step, K=1", ratios, errors, common),
    ]


def _limits_figure(common: Report, step: int) -> LinkFigure:
    errors = {"antenna_error": [1, 10], "shifter_error": [0.3, 2]}
    two, eight = {"interferers": _ANGLES[2]}, {"interferers": _ANGLES[2], "antennas": 8}
    cases: dict[str, tuple[Report, dict[str, Report]]] = {
        "Ideal hardware, K=1": ({}, {"adaptive": {}}),
        "Ideal hardware, K=2": (two, {"adaptive": {}}),
        "Hidden errors, K=1": ({}, {"adaptive": errors}),
        "Hidden errors, N=8, K=2": (eight, {"adaptive": errors}),
        "Coarse shifters, K=1": ({}, {f"{b} bits": {"phase_bits": b} for b in (4, 6, 8, 12)}),
        "Coarse shifters with hidden errors, N=8": (
            {"antennas": 8},
            {f"{b} bits": {"phase_bits": b, **errors} for b in (4, 6, 8)},
        ),
        "Phase noise, K=1": (
            {},
            {f"{d} degrees rms": {"phase_noise_deg": d} for d in (0.001, 0.01, 0.1)},
        ),
        "Bandwidth 1 MHz, K=1": (
            {},
            {f"carrier {f / 1e9:g} GHz": {"carrier_hz": f} for f in (915e6, 5.8e9)},
        ),
        "Moving source, K=1": ({}, {f"{v} degrees/s": {"drift_deg_per_s": v} for v in (5, 50)}),
    }
    curves = []
    for panel, (scene, variants) in cases.items():
        curves.append(
            Curve("baseline", {**scene, "receiver": "paper", "ratio_db": 90}, panel=panel)
        )
        curves += [
            Curve(label, {**scene, **extra}, panel=panel) for label, extra in variants.items()
        ]
    title = "The adaptive receiver against the paper's, which has true angles and ideal hardware"
    allowed = dict(zip(cases, (1.1, 1.1, 1.15, 1.15, *[1.3] * 5), strict=True))
    return LinkFigure(LIMITS, title, range(20, 151, step), curves, common, allowed=allowed)


def link_figures(full: bool, seed: int) -> list[LinkFigure]:
    common = {"frames": 10_000 if full else 400, "seed": seed}
    limits = _limits_figure({"frames": 500, "seed": seed}, 5)
    return [*_paper_figures(common, 5 if full else 10), limits]
