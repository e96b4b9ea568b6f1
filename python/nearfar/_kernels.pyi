# SPDX-License-Identifier: GPL-3.0-or-later
from typing import Any, overload

import numpy as np

from .types import Array

ENOUGH_PILOTS: int
REFIT_SYMBOLS: int
REFIT_PASSES: int
BAND_PARTS: int

class Ports:
    length: int
    @overload
    def __init__(self, buffers: list[Any], length: int, item_size: int, /) -> None: ...
    @overload
    def __init__(self, rows: Array, /) -> None: ...
    def part(self, first: int, count: int, /) -> Ports: ...
    def copy_from(self, source: Ports, /) -> None: ...
    def read(self, dtype: np.dtype[Any], /) -> Array: ...
    def write(self, rows: Array, /) -> int: ...

class AdcBank:
    bits: int
    fixed_full_scale: float
    backoff: float
    follows_peaks: bool
    dither: bool
    seed: int
    level_changed: bool
    clipped: Array
    full_scale: Array
    raised: Array
    quiet_limit: Array
    loud_limit: Array
    def __init__(self, channels: int, /) -> None: ...
    def convert(
        self, matrices: Array | None, hold: int, inputs: Ports, outputs: Ports, window: int, /
    ) -> int: ...

PACKET_MULTIPLE: int

class Synchronizer:
    carrier_offset: float
    def __init__(
        self,
        period: int,
        guard: int,
        pulse_symbols: int,
        air_times: Array,
        pilots: Array,
        bases: Array,
        pulses: Array,
        widest_carrier: float,
        chances: Array,
        /,
    ) -> None: ...
    def expect_gap(self, ahead: int, /) -> None: ...
    def process(self, inputs: Ports, outputs: Ports, window: int, /) -> int: ...

def decide_bytes(symbols: Ports, rails: int, bits: int, half_step: float, /) -> Array: ...
def simd_paths() -> list[str]: ...
def simd_path() -> str: ...
def use_simd_path(name: str, /) -> None: ...
def multiply(matrices: Array, hold: int, inputs: Ports, outputs: Ports, /) -> None: ...
def covariance(inputs: Ports, /) -> Array: ...
def deinterleave(samples: Array, outputs: Ports, /) -> None: ...
def read_interleaved(
    file: int, offset: int, rail: np.dtype[Any], zero: float, full_scale: float, outputs: Ports, /
) -> bool: ...
def covariances(windows: list[Ports], channels: int, /) -> Array: ...
def window_powers(inputs: Ports, window: int, /) -> Array: ...
def interleave(inputs: Ports, /) -> Array: ...
def filter(taps: Array, inputs: Ports, outputs: Ports, /) -> None: ...
def sum_moments(inputs: Ports, probe: int, /) -> tuple[Array, Array, Array, float, float]: ...
def count_clipped(samples: Array, /) -> int: ...
def turned(cross: Array, lag: float, /) -> Array: ...
def best_lag(cross: Array, correlation: Array, longest: int, /) -> float: ...
def lag_error(cross: Array, lag: float, /) -> float: ...
def parts_in_favour(cross: Array, lag: float, rival: float, /) -> int: ...
def unexplained(
    rows: Array, references: Array, nulled: float, with_residual: bool, /
) -> tuple[Array, float]: ...
def learn_link(
    pilots: Ports, inputs: Ports, /, points: tuple[int, int, float] | None = None
) -> tuple[Array, Array]: ...
def equalize_frames(
    pilots: Ports,
    length: int,
    mmse: bool,
    inputs: Ports,
    outputs: Ports,
    /,
    points: tuple[int, int, float] | None = None,
) -> int: ...

MOST_SUBTRACTED: int
MOST_TAPS: int
POWER_BLOCK: int

def subtract_windows(
    beams: Array,
    filters: Array,
    image_filters: Array,
    gains: Array,
    monitors: Array,
    on_powers: Array,
    inputs: Ports,
    outputs: Ports,
    work: Ports,
    blocks_on: Array,
    window: int,
    first_time: float,
    least: float,
    most: float,
    most_in_block: float,
    /,
) -> tuple[int, float, float]: ...
def cut_frames(inputs: Ports, hop: int, taper: Array, means: Array, /) -> Array: ...
def smoothed_power(cells: Array, reach: int, /) -> Array: ...
def bin_moments(left: Array, right: Array, times: Array, /) -> Array: ...
def drop_weak_directions(cells: Array, weights: Array, floors: Array, share: float, /) -> None: ...
def add_mixed(matrices: Array, frame_length: int, inputs: Array, outputs: Array, /) -> None: ...
def convolve(
    delays: Array, taps: Array, frame_length: int, inputs: Array, outputs: Array, /
) -> None: ...
def add_wave(
    positions: Array,
    gain: complex,
    angles_deg: Array,
    drift_deg: float,
    doppler: float,
    position: int,
    frame_length: int,
    envelopes: Array,
    outputs: Array,
    /,
) -> None: ...
def add_chain_noise(
    gains: Array, deviation: float, noise: Array, frame_length: int, signals: Array, /
) -> None: ...
def compress(saturation: float, frame_length: int, inputs: Array, outputs: Ports, /) -> None: ...
def stream_starts(purpose: int, seed: int, first: int, frames: int, /) -> list[tuple[int, int]]: ...
def draw_levels(
    purpose: int, seed: int, first: int, frames: int, count: int, bits: int, /
) -> Array: ...
def modulate(rails: int, bits: int, half_step: float, indices: Array, /) -> Array: ...
def decide_levels(rails: int, bits: int, half_step: float, symbols: Array, /) -> Array: ...
def count_errors(decided: Array, sent: Array, /) -> list[tuple[int, int]]: ...
def deepen_nulls(rows: Array, signatures: Array, max_steps: int, /) -> tuple[Array, Array]: ...
def search_options(terms: Array, list_size: int, wanted: int, /) -> Array: ...
def linear_filter(channel: Array, mmse: bool, /) -> tuple[Array, Array]: ...
def detect_likeliest(
    whitener: Array,
    channel: Array,
    rails: int,
    bits: int,
    half_step: float,
    inputs: Ports,
    outputs: Ports,
    soft: bool,
    /,
) -> Array: ...
def scan_spectrum(
    positions: Array,
    steering: Array,
    step: float,
    full_circle: bool,
    factor: Array,
    reciprocal: bool,
    wanted: int,
    /,
) -> tuple[Array, Array]: ...
