# SPDX-License-Identifier: GPL-3.0-or-later
"""The commands' pictures. Matplotlib is used without pyplot, so no display is needed."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import ticker
from matplotlib.figure import Figure

from ..arrays.geometry import Geometry
from ..arrays.patterns import pattern_db, power_ratio_db
from ..errors import NearfarError
from ..types import Array
from .files import output_path, replacing

_SUFFIXES = (".png", ".svg", ".pdf")
_FLOOR_DB = -60


def picture_path(name: Any, inputs: Sequence[Any] = ()) -> Path:
    path = output_path(name, inputs)
    if path.suffix.lower() not in _SUFFIXES:
        raise NearfarError(f"{path}: a plot's name must end in {', '.join(_SUFFIXES)}")
    return path


def panels(count: int, title: str = "", columns: int | None = None) -> tuple[Figure, list[Any]]:
    columns = columns or count
    rows = -(-count // columns)
    figure = Figure(figsize=(max(4.6 * columns, 6.5), 4 * rows), dpi=100, layout="constrained")
    if title:
        figure.suptitle(title, parse_math=False)  # a file's name may hold dollar signs
    axes = [figure.add_subplot(rows, columns, index + 1) for index in range(count)]
    for panel in axes:
        panel.grid(alpha=0.3)
    return figure, axes


def save(figure: Figure, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, format=path.suffix[1:].lower())


def scale_for_rates(axes: Any) -> None:
    """Logarithmic, with labels that can be read when the span is only a decade or two."""
    axes.set_yscale("log")
    low, high = axes.get_ylim()
    if high < 300 * low:
        axes.yaxis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5)))
        axes.yaxis.set_major_formatter("{x:g}")
        axes.yaxis.set_minor_formatter(ticker.NullFormatter())


def label_angles(axes: Any, geometry: Geometry, marks_deg: Any = ()) -> None:
    name = "Angle from the array axis" if geometry.is_linear else "Azimuth"
    axes.set(xlabel=f"{name}, degrees", xlim=(0, geometry.span_deg))
    axes.set_xticks(np.linspace(0, geometry.span_deg, 7))
    for angle in marks_deg:
        axes.axvline(angle % 360, color="tab:red", linestyle=":", linewidth=1)


def label_time(axes: Any, samples: int, sample_rate_hz: float | None) -> None:
    """Few ticks with short labels, which written out in full would run into each other."""
    end = samples / (sample_rate_hz or 1)
    axes.set(xlabel="Time" if sample_rate_hz else "Sample", xlim=(-0.02 * end, end))
    axes.xaxis.set_major_locator(ticker.MaxNLocator(5))
    axes.xaxis.set_major_formatter(ticker.EngFormatter("s" if sample_rate_hz else ""))


def draw_pattern(axes: Any, geometry: Geometry, matrix: Array, nulls_deg: Any = ()) -> None:
    angles = np.union1d(np.linspace(0, geometry.span_deg, 1441), np.mod(nulls_deg, 360))
    steering = geometry.steering(angles)
    for index, row in enumerate(matrix[:16]):
        label = None if index else "each row"
        axes.plot(angles, pattern_db(row[None], steering), color="0.7", linewidth=0.7, label=label)
    axes.plot(angles, pattern_db(matrix, steering), color="tab:blue", label="mean of the rows")
    label_angles(axes, geometry, nulls_deg)
    axes.set(
        title="Beam pattern", ylabel="Gain over that for white noise, dB", ylim=(_FLOOR_DB, None)
    )
    axes.set_ylim(top=10 * np.log10(geometry.antennas) + 3)
    axes.legend(loc="lower right", fontsize="small")


def draw_spectra(axes: Any, spectra: Array, sample_rate_hz: float | None) -> None:
    """Before and after, each from the lowest frequency up."""
    offsets = np.fft.fftshift(np.fft.fftfreq(spectra.shape[1], 1 / (sample_rate_hz or 1)))
    for spectrum, label in zip(spectra, ("before", "after"), strict=True):
        axes.plot(offsets, power_ratio_db(spectrum, 1.0), label=label)
    unit = "Hz" if sample_rate_hz else "over the sample rate"
    axes.set(
        title="Spectrum, mean of the channels", xlabel=f"Frequency, {unit}", ylabel="Power, dB"
    )
    if sample_rate_hz:
        axes.xaxis.set_major_formatter(ticker.EngFormatter())
    axes.legend(loc="center right")


def draw_constellation(axes: Any, symbols: Array, sent: Array, title: str) -> None:
    """Coloured by what was sent, and scaled so that even pure noise fits the panel."""
    symbols = symbols / np.median(np.abs(symbols))
    colours = [f"C{index}" for index in np.unique(sent, return_inverse=True)[1]]
    axes.scatter(symbols.real, symbols.imag, s=3, c=colours, alpha=0.6, linewidths=0)
    axes.set(title=title, xlim=(-2, 2), ylim=(-2, 2), xlabel="I", ylabel="Q", aspect="equal")
