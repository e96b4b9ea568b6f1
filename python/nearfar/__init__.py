# SPDX-License-Identifier: GPL-3.0-or-later
"""Null a strong signal before the ADC, with phase shifters and adders only.

The names in __all__ are the public interface; the submodules are not.
"""

import importlib
from typing import Any

from . import deferred

__version__ = "0.6.0"

# Loaded on first use, so that the mathematics needs no GNU Radio runtime and only one block
# needs Qt, and so that `nearfar doctor` starts even when the rest cannot.
_PUBLIC = {
    "api": ("cancellation_matrix", "clean", "design_nulls", "estimate_angles", "null_signatures"),
    "errors": ("NearfarError", "NearfarWarning"),
    "design.kronecker": ("KroneckerTracker",),
    "io.geometry_file": ("load_geometry",),
    "io.reader": ("open_recording",),
    "io.weights_file": ("load_weights",),
    "blocks.calibration": ("calibration_corrector", "calibration_meter"),
    "blocks.canceller": ("analog_canceller",),
    "blocks.channel": ("array_channel",),
    "blocks.converter": ("adc",),
    "blocks.decoders": ("mimo_decoder", "swipt_decoder"),
    "blocks.designer": ("weight_designer",),
    "blocks.digital_canceller": ("digital_canceller",),
    "blocks.error_rate": ("error_rate_sink",),
    "blocks.estimator": ("aoa_estimator",),
    "blocks.front_end": ("adaptive_front_end",),
    "blocks.null_controller": ("null_controller",),
    "blocks.kraken": ("kraken_source",),
    "blocks.packets": ("packet_receiver", "packet_transmitter"),
    "blocks.pattern_sink": ("pattern_sink",),
    "blocks.phaser": ("phaser_source",),
    "blocks.power": ("energy_harvester", "power_splitter"),
    "blocks.recordings": ("recording_sink", "recording_source"),
    "blocks.transmitters": ("it_transmitter", "swipt_transmitter"),
}
_MODULE_OF = {name: module for module, names in _PUBLIC.items() for name in names}
__all__ = sorted(_MODULE_OF)


def __getattr__(name: str) -> Any:
    if name not in _MODULE_OF:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    module = importlib.import_module(f".{_MODULE_OF[name]}", __name__)
    if _MODULE_OF[name].startswith("blocks."):
        deferred.import_now()  # a pause in mid-stream would overflow a radio's buffers
    return getattr(module, name)


def __dir__() -> list[str]:
    return __all__
