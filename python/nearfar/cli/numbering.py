# SPDX-License-Identifier: GPL-3.0-or-later
"""Which way round a KrakenSDR's circle is numbered, since no fit can tell."""

import argparse
import warnings

from ..errors import NearfarWarning
from ..io.formats.heimdall import holds_frames
from ..io.recording import Recording


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """For the commands that call `warn_if_unstated`."""
    parser.add_argument(
        "--no-clockwise",
        dest="clockwise",
        action="store_false",
        default=None,
        help="confirms the default: a circle's antennas are numbered counter-clockwise",
    )


def warn_if_unstated(arguments: argparse.Namespace, recording: Recording) -> None:
    shape = arguments.geometry or ("linear" if arguments.radius_m is None else "circular")
    is_unstated = shape.lower() == "circular" and arguments.clockwise is None
    if is_unstated and holds_frames(recording.paths[0]):
        warnings.warn(
            "taking the antennas to be numbered counter-clockwise, but a KrakenSDR wired as its "
            "maker shows is numbered clockwise, which mirrors every bearing; give --clockwise, or "
            "--no-clockwise if yours is not",
            NearfarWarning,
            stacklevel=2,
        )
