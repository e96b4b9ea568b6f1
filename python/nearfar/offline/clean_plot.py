# SPDX-License-Identifier: GPL-3.0-or-later
"""Spectrograms before and after."""

from pathlib import Path

import numpy as np
from matplotlib import ticker

from ..arrays.patterns import power_ratio_db
from ..io import plots
from .cleaning import Spectrograms
from .outcome import Outcome

_UNDER_NOISE_DB, _LEAST_TOP_DB = -8, 15  # the ends of the colours, so that noise alone stays dark


def save_spectrograms(path: Path, title: str, both: Spectrograms, outcome: Outcome) -> None:
    """On one scale."""
    levels = [power_ratio_db(each.powers, outcome.account.noise_density) for each in both]
    rate, (figure, panels) = outcome.sample_rate_hz, plots.panels(2, title)
    figure.set_size_inches(10, 5)
    shift, top = 0.5 / levels[0].shape[1], max(np.max(levels), _LEAST_TOP_DB)
    edges = np.array([-0.5 - shift, 0.5 - shift]) * (rate or 1)
    for axes, level, name in zip(panels, levels, ("Before", "After"), strict=True):
        extent = (*edges, 0, outcome.samples / (rate or 1))
        image = axes.imshow(
            level, vmin=_UNDER_NOISE_DB, vmax=top, origin="lower", aspect="auto", extent=extent
        )
        axes.grid(False)
        unit = "Hz" if rate else "cycles per sample"
        axes.set(title=name, xlabel=f"Frequency from the centre, {unit}")
        axes.xaxis.set_major_locator(ticker.MaxNLocator(5, symmetric=True))
        if rate:
            axes.xaxis.set_major_formatter(ticker.EngFormatter())
    panels[0].set_ylabel("Time, s" if rate else "Sample")
    panels[1].tick_params(labelleft=False)
    figure.colorbar(image, ax=panels, label="Over the noise, dB")
    plots.save(figure, path)
