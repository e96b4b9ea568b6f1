# SPDX-License-Identifier: GPL-3.0-or-later
"""A spectrogram coloured by bearing."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from matplotlib import cm, colors, patches, ticker

from ..io import plots
from .scan import Scan

_MOST_LABELS = 24
_LEAST_RANGE_DB = 15  # so that noise alone stays dark


def save_scan(
    path: Path,
    title: str,
    scan: Scan,
    bearings_deg: Sequence[float],
    bearing_name: str,
    span_deg: float,
    samples: tuple[int, int],
    sample_rate_hz: float | None,
    band: tuple[float, float] | None,
) -> None:
    """Brightness is power. `samples` are the first and the end, counted in the whole recording."""
    rate, (rows, columns) = sample_rate_hz or 1, scan.spectrogram.shape
    level = 10 * np.log10(scan.spectrogram + 1e-12 * scan.spectrogram.max())
    floor = np.percentile(level[scan.spectrogram > 0], 20)
    brightness = np.clip((level - floor) / max(level.max() - floor, _LEAST_RANGE_DB), 0, 1)
    image = np.repeat(0.1 + 0.6 * brightness[..., None], 3, axis=2)
    scale = cm.ScalarMappable(colors.Normalize(0, span_deg), "hsv" if span_deg > 180 else "rainbow")
    figure, (axes,) = plots.panels(1, title)
    figure.set_size_inches(10, 6)
    length, pairs = samples[1] - samples[0], list(zip(scan.emissions, bearings_deg, strict=True))
    pairs.sort(key=lambda pair: -pair[0].width)  # the narrow ones go on top
    for index, (emission, bearing) in enumerate(pairs):
        colour = scale.to_rgba(np.array([bearing]))[0, :3]
        width = max(emission.width, 3 / columns)
        low = emission.centre - width / 2
        left, right = np.clip(np.round((np.array([low, low + width]) + 0.5) * columns), 0, None)
        box = np.s_[
            emission.start * rows // length : -(-emission.stop * rows // length),
            int(left) : int(right) + 1,
        ]
        image[box] = (0.45 + 0.55 * brightness[box][..., None]) * colour
        start, duration = (
            (samples[0] + emission.start) / rate,
            (emission.stop - emission.start) / rate,
        )
        corner = (low * rate, start)
        axes.add_patch(patches.Rectangle(corner, width * rate, duration, fill=False, color=colour))
        if len(pairs) <= _MOST_LABELS:
            axes.text(
                emission.centre * rate,
                start + duration * (0.35 + 0.15 * (index % 3)),
                f"{bearing:.0f}°",
                ha="center",
                va="center",
                fontsize="small",
                clip_on=True,
                bbox={"facecolor": "white", "alpha": 0.8, "linewidth": 0, "pad": 1.5},
            )
    shift = -0.5 / scan.bins
    extent = ((shift - 0.5) * rate, (shift + 0.5) * rate, samples[0] / rate, samples[1] / rate)
    axes.imshow(image, origin="lower", aspect="auto", extent=extent)
    axes.grid(False)
    axes.set(
        xlim=np.multiply(band or (-0.5, 0.5), rate),
        xlabel="Frequency from the centre, " + ("Hz" if sample_rate_hz else "cycles per sample"),
        ylabel="Time, s" if sample_rate_hz else "Sample",
    )
    if sample_rate_hz:
        axes.xaxis.set_major_formatter(ticker.EngFormatter())
    figure.colorbar(scale, ax=axes, label=bearing_name, ticks=np.linspace(0, span_deg, 7))
    plots.save(figure, path)
