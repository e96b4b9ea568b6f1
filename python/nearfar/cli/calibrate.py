# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar calibrate"""

import argparse
import warnings

from .. import checks
from ..errors import NearfarError, NearfarWarning
from ..estimation.calibration import MIN_SAMPLES, doubt_of, measure_calibration, refuse_faults
from ..estimation.diagnosis import Finding
from ..io.calibration_file import calibration_document, save_calibration
from ..io.files import output_path
from ..io.recording import Recording
from ..offline.faults import diagnose, overdrive_in
from ..offline.reference import reference_in, stated_response
from . import numbering, options
from .selection import add_selection, selection_of

_DEFAULT_SAMPLES = 65536


def add_arguments(parser: argparse.ArgumentParser) -> None:
    options.add_recording(parser)
    add = parser.add_argument
    add(
        "--angle-deg",
        type=float,
        metavar="DEG",
        help="of the source; default: a reference split to every channel",
    )
    add("-o", "--output", metavar="FILE", help="where to save the calibration, as JSON")
    add(
        "--samples",
        type=int,
        metavar="N",
        help=f"to measure; default {_DEFAULT_SAMPLES}, or --duration up to {checks.MAX_WINDOW}",
    )
    add("--skip-samples", type=int, default=0, metavar="N", help="while the radio settles")
    add_selection(parser)
    options.add_geometry(parser)
    numbering.add_arguments(parser)


def _slips(recording: Recording) -> list[Finding]:
    return [fault for fault in diagnose(recording, []) if fault.kind == "slip"]


def run(arguments: argparse.Namespace) -> None:
    recording, band = selection_of(arguments, options.recording_of(arguments))
    inputs = options.inputs_of(arguments, recording)
    output = None if arguments.output is None else output_path(arguments.output, inputs)
    recording, expected = reference_in(recording), None
    if arguments.angle_deg is not None:
        geometry = options.geometry_of(arguments, recording.channels, recording)
        numbering.warn_if_unstated(arguments, recording)
        expected = geometry.steering(geometry.checked_angles(arguments.angle_deg))[:, 0]
    else:
        expected = stated_response(recording)
        source = "from a splitter" if expected is None else "where the recording says"
        options.ignore_geometry(arguments, f"without --angle-deg the reference is {source}")
    start = checks.integer("--skip-samples", arguments.skip_samples, 0, recording.samples - 1)
    count = arguments.samples
    if count is None:
        count = _DEFAULT_SAMPLES if arguments.duration is None else checks.MAX_WINDOW
    recording = recording.part(start, recording.samples - start)
    count = min(checks.window("--samples", count, MIN_SAMPLES), recording.samples)
    measured, slips = recording.part(0, count), _slips(recording)
    if slips:  # one after the measured samples leaves the result right for them
        refuse_faults(_slips(measured))
    try:
        calibration = measure_calibration(measured.read(), expected, band, overwrite=True)
    except MemoryError:
        raise NearfarError(
            f"there is not enough memory for {count} samples of each channel; lower --samples"
        ) from None
    for finding in (*slips, *overdrive_in(measured).findings()):
        warnings.warn(doubt_of(finding), NearfarWarning, stacklevel=1)
    if output:
        save_calibration(output, calibration)
    document = calibration_document(calibration)
    options.show(
        arguments,
        document,
        "channel  gain, dB  phase, deg  delay, samples",
        *(
            "{:7} {:9.2f} {:11.2f} {:15.3f}".format(index, *channel.values())
            for index, channel in enumerate(document["channels"])
        ),
        *options.saved(output),
    )
