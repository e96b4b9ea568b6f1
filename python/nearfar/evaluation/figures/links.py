# SPDX-License-Identifier: GPL-3.0-or-later
"""Figures whose every point is a simulated link."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ...io import plots
from ...link.modulation import modulation_named
from ...simulation.presets import scenario_on
from ...simulation.run import Simulation
from ...simulation.scenario import Scenario
from ...types import Report
from ..sweeps import Job

_SNR_DB = Scenario.snr_db
_ANGLES = {1: [70], 2: [70, 115]}
_SER, _THROUGHPUT = "Symbol error rate", "Throughput, bits per symbol period"
_RATIO, _SWIPT_SNR = "Ratio R, dB", "SWIPT SNR, dB"

Measure = Callable[[Report, Report], tuple[float, float]]


def simulate(**settings: Any) -> Report:
    """A sweep goes past what works on purpose, so the blocks' warnings are not passed on."""
    log = logging.getLogger("nearfar")
    level = log.level
    log.setLevel(logging.ERROR)
    try:
        return Simulation(scenario_on(**settings)).run()
    finally:
        log.setLevel(level)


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


@dataclass
class LinkFigure:
    name: str
    title: str
    ratios_db: Sequence[int]
    curves: list[Curve]
    common: Report
    x_label: str = _RATIO
    y_label: str = _SER

    def _job(self, curve: Curve, ratio_db: int) -> Job:
        return Job(simulate, {**self.common, "ratio_db": ratio_db, **curve.settings})

    def jobs(self) -> list[Job]:
        return [self._job(curve, ratio) for curve in self.curves for ratio in self.ratios_db]

    def render(self, results: dict[str, Any]) -> tuple[list[Report], Any]:
        picture, (axes,) = plots.panels(1, self.title)
        x = np.array(self.ratios_db) + (_SNR_DB if self.x_label == _SWIPT_SNR else 0)
        rows = []
        for curve in self.curves:
            jobs = [self._job(curve, ratio) for ratio in self.ratios_db]
            values, widths = np.array([curve.measure(results[j.key], j.arguments) for j in jobs]).T
            # A logarithmic axis has no place for a run without errors.
            shown = np.where(values > 0, values, np.nan)
            style = "--o" if curve.label.startswith("digital") else "-o"
            axes.errorbar(x, shown, widths, fmt=style, markersize=3, capsize=2, label=curve.label)
            rows += [
                {
                    "panel": "",
                    "curve": curve.label,
                    "ratio_db": ratio,
                    "value": value,
                    "ci95": width,
                }
                for ratio, value, width in zip(self.ratios_db, values, widths, strict=True)
            ]
        axes.set(xlabel=self.x_label, ylabel=self.y_label)
        axes.legend(fontsize="small")
        if self.y_label == _SER:
            plots.scale_for_rates(axes)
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


def link_figures(full: bool, seed: int) -> list[LinkFigure]:
    return _paper_figures({"frames": 10_000 if full else 400, "seed": seed}, 5 if full else 10)
