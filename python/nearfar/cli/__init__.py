# SPDX-License-Identifier: GPL-3.0-or-later
"""The nearfar command."""

import argparse
import gc
import importlib
import logging
import os
import re
import signal
import sys
import warnings
from collections.abc import Sequence
from typing import Any, NoReturn

from .. import __version__
from ..errors import NearfarError
from ..io.files import STANDARD_OUTPUT, writing_to

_COMMANDS = {
    "simulate": "simulate a link under strong interferers and count its errors",
    "clean": "take the interference out of a recording or a pipe, for any decoder",
    "cancel": "null the strongest sources in a recording, as an analog network would",
    "aoa": "find the angles of arrival in a recording",
    "calibrate": "measure each channel's delay, gain and phase",
    "design": "design a cancellation matrix for given angles",
    "phaser": "null the strongest source ahead of the ADCs, on an ADALM-Phaser",
    "demo": "compare the digital and the analog receiver on one scene",
    "figures": "regenerate the paper's figures and the manual's",
    "bench": "measure the blocks against their peers",
    "doctor": "diagnose an installation",
}


class _Parser(argparse.ArgumentParser):
    def __init__(self, **options: Any) -> None:
        super().__init__(**options)
        # Otherwise a list such as -5,5 is taken for a flag.
        self._negative_number_matcher = re.compile(r"-\.?\d")

    def error(self, message: str) -> NoReturn:
        self.exit(2, f"{self.prog}: error: {message} (see {self.prog} --help)\n")


def _refuse_dashes(arguments: argparse.Namespace, allowed: Sequence[str]) -> None:
    for name, value in vars(arguments).items():
        if name not in allowed and "-" in (value if isinstance(value, list) else [value]):
            flag = "RECORDING" if name == "recording" else "--" + name.replace("_", "-")
            raise NearfarError(
                f"{flag} cannot be -, since only the samples of `nearfar clean` go through "
                "standard input and output; name a file, and write ./- for one that is called -"
            )


def _parse(argv: Sequence[str]) -> tuple[Any, argparse.Namespace]:
    parser = _Parser(prog="nearfar", description="Null a strong signal before the ADC.")
    parser.add_argument("--version", action="version", version=f"nearfar {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    module = None
    for name, summary in _COMMANDS.items():
        # An abbreviated flag would stop working once another flag shared its start.
        command = commands.add_parser(name, help=summary, description=summary, allow_abbrev=False)
        # Only the chosen command is imported, so that doctor runs on a broken installation.
        if argv and argv[0] == name:
            module = importlib.import_module(f".{name}", __name__)
            module.add_arguments(command)
            command.add_argument("--json", action="store_true", help="print the result as JSON")
    arguments = parser.parse_args(argv)
    _refuse_dashes(arguments, getattr(module, "TAKE_A_DASH", ()))
    return module, arguments


def _parse_own_line() -> tuple[Any, argparse.Namespace]:
    """What is imported lasts as long as the process, so searching it for garbage is time lost."""
    gc.disable()
    try:
        return _parse(sys.argv[1:])
    finally:
        gc.freeze()
        gc.enable()


def _route_messages() -> None:
    os.environ.setdefault("GR_CONF_LOG_LOG_FILE", "stderr")
    handler = logging.StreamHandler()
    handler.setFormatter(logging.Formatter("nearfar: warning: %(message)s"))
    handler.addFilter(lambda record: record.levelno < logging.ERROR)  # those are raised again
    logging.getLogger("nearfar").handlers = [handler]
    warnings.showwarning = lambda message, *_, **__: logging.getLogger("nearfar").warning(message)


def _drop_output() -> None:
    """Or Python would try to write it again as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


def main(argv: Sequence[str] | None = None) -> int:
    _route_messages()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that partial files are removed
    try:
        module, arguments = _parse_own_line() if argv is None else _parse(argv)
        status = module.run(arguments) or 0
        with writing_to(STANDARD_OUTPUT):
            print(end="", flush=True)
        return status
    except KeyboardInterrupt:
        print("nearfar: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        _drop_output()
        return 1
    except ImportError as error:
        print(f"nearfar: error: {error}; `nearfar doctor` shows the fix", file=sys.stderr)
        return 1
    except (NearfarError, OSError) as error:
        if getattr(error, "filename", None) == STANDARD_OUTPUT:
            _drop_output()
        print(f"nearfar: error: {error}", file=sys.stderr)
        return 1
