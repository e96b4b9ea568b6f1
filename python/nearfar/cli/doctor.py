# SPDX-License-Identifier: GPL-3.0-or-later
"""nearfar doctor. It imports only the standard library, so it runs when nothing else does."""

import argparse
import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from typing import NamedTuple

_PACKAGE = Path(__file__).parent.parent
_PACKAGES_FOLDER = _PACKAGE.parent.parent
_BLOCK_FILE = "nearfar_analog_canceller.block.yml"
_GRC_PATHS = """
from gnuradio import gr
from gnuradio.grc.core.Config import Config
print("\\n".join(Config(version="", prefs=gr.prefs()).block_paths))
"""
_IMPORT_BLOCKS = "from gnuradio import nearfar; nearfar.adc; print(nearfar.__version__)"
_IMPORT_PYADI = """
import adi, iio
print("{}, with libiio {}.{}".format(adi.__version__, *iio.version))
"""
_OLDEST_PYADI = "0.0.21"


class CheckResult(NamedTuple):
    check: str
    status: str  # ok, warning or problem
    detail: str
    fix: str | None = None


class _Library(NamedTuple):
    name: str
    oldest: str
    too_new: str | None = None
    only_for: str | None = None
    in_debian: bool = True

    @property
    def requirement(self) -> str:
        return f"{self.name}>={self.oldest}" + (f",<{self.too_new}" if self.too_new else "")


_LIBRARIES = (
    _Library("scipy", "1.8"),
    _Library("matplotlib", "3.5"),
    _Library("threadpoolctl", "3"),
    _Library("tqdm", "4"),
    _Library("sigmf", "1.10", "1.15", "SigMF files", in_debian=False),
    _Library("h5py", "3", only_for="MATLAB v7.3 files"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    """It has no arguments of its own."""


def _probe(python: str, code: str, with_package: bool = False) -> tuple[bool, str]:
    """Each check has its own process, because a mismatched library can crash on import."""
    prelude = (
        f"import sys; sys.path[0] = {str(_PACKAGES_FOLDER) if with_package else os.devnull!r}\n"
    )
    try:
        result = subprocess.run(
            [python, "-c", prelude + code], capture_output=True, text=True, timeout=120
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return False, str(error)
    if result.returncode:
        return False, (result.stderr.strip() or f"exit status {result.returncode}").splitlines()[-1]
    return True, result.stdout.strip()


def _companion_python() -> str:
    """GNU Radio's scripts name the interpreter that it was built for."""
    script = shutil.which("grcc")
    first_line = Path(script).read_bytes().split(b"\n")[0] if script else b""
    words = os.fsdecode(first_line[2:]).split() if first_line.startswith(b"#!") else []
    return (words and shutil.which(words[-1])) or "/usr/bin/python3"


def _pip(action: str, package: str) -> str:
    """Debian's own interpreter refuses pip unless told otherwise."""
    is_managed = (Path(sysconfig.get_path("stdlib")) / "EXTERNALLY-MANAGED").exists()
    flags = ""
    if is_managed and sys.prefix == sys.base_prefix:
        flags = " --user" * (action == "install") + " --break-system-packages"
    return f"{sys.executable} -m pip {action}{flags} {package}"


def _interpreter(companion: str) -> CheckResult:
    works, detail = _probe(sys.executable, "from gnuradio import gr; print(gr.version())")
    # A build from a shallow clone is named after its commit, which says nothing of its series.
    if works and re.match(r"v?\d+\.\d+", detail) and _release(detail)[:2] != (3, 10):
        detail = f"{sys.executable} has GNU Radio {detail}, and gr-nearfar needs 3.10"
        return CheckResult(
            "interpreter", "problem", detail, "install GNU Radio 3.10, and build again"
        )
    if works:
        return CheckResult("interpreter", "ok", f"{sys.executable} has GNU Radio {detail}")
    fix = "sudo apt install gnuradio"
    if _probe(companion, "import gnuradio.gr")[0] or shutil.which("grcc"):
        fix = (
            f"run with {companion}, or install into a venv made by "
            f"`{companion} -m venv --system-site-packages`"
        )
    return CheckResult(
        "interpreter", "problem", f"{sys.executable} cannot import GNU Radio: {detail}", fix
    )


def _numpy(companion: str) -> CheckResult:
    code = "import numpy; print(numpy.__version__, numpy.__path__[0])"
    works, ours = _probe(sys.executable, code)
    if not works:
        return CheckResult("numpy", "problem", ours, "sudo apt install python3-numpy")
    # Without the user's own packages and PYTHONPATH, what is left came with GNU Radio.
    system = subprocess.run([companion, "-I", "-c", code], capture_output=True, text=True).stdout
    version, folder = ours.split(" ", 1)
    if system and system.split(".")[0] != version.split(".")[0]:
        detail = (
            f"NumPy {version} in {folder} hides {system.split()[0]}, which GNU Radio was built for"
        )
        return CheckResult("numpy", "problem", detail, _pip("uninstall", "numpy"))
    return CheckResult("numpy", "ok", version)


def _release(version: str) -> tuple[int, ...]:
    return tuple(map(int, re.findall(r"\d+", version)[:3]))


def _library(library: _Library) -> CheckResult:
    name, only_for = library.name, library.only_for
    works, detail = _probe(sys.executable, f"import {name}; print({name}.__version__)")
    fix = _pip("install", f"'{library.requirement}'")
    failure = "warning" if only_for else "problem"
    if not works:
        detail += f"; only {only_for} need it" if only_for else ""
        apt = f"sudo apt install python3-{name}"
        return CheckResult(name, failure, detail, apt if library.in_debian else fix)
    if _release(detail) < _release(library.oldest):
        detail += f" is too old for {only_for or 'gr-nearfar'}; {library.oldest} is the oldest"
        if name in ("scipy", "matplotlib", "h5py"):  # pip might replace GNU Radio's NumPy
            fix = f"remove any copy that pip installed, and: sudo apt install python3-{name}"
        return CheckResult(name, "problem", detail, fix)
    if library.too_new and _release(detail) >= _release(library.too_new):
        return CheckResult(name, "warning", f"{detail} is newer than any that was tested", fix)
    return CheckResult(name, "ok", detail)


def _pyadi() -> CheckResult:
    """It calls the system's libiio through pylibiio, whose release 1 refuses a libiio 0."""
    works, detail = _probe(sys.executable, _IMPORT_PYADI)
    install = _pip("install", f"'pyadi-iio>={_OLDEST_PYADI}' 'pylibiio<1'")
    if works and _release(detail) >= _release(_OLDEST_PYADI):
        return CheckResult("pyadi-iio", "ok", detail)
    if works:
        detail, fix = f"{detail}, is older than any that was tested", install
    elif "libiio version" in detail:
        detail = f"pylibiio refuses the system's libiio: {detail}"
        fix = _pip("install", "'pylibiio<1'")
    elif "undefined symbol" in detail:
        detail, fix = f"libiio is missing or too old: {detail}", "sudo apt install libiio0"
    else:
        fix = f"sudo apt install libiio0 && {install}"
    return CheckResult("pyadi-iio", "warning", f"{detail}; only the ADALM-Phaser needs it", fix)


def _extensions() -> CheckResult:
    code = f"{_IMPORT_BLOCKS}; from gnuradio.nearfar import _kernels; print(_kernels.simd_path())"
    works, detail = _probe(sys.executable, code, with_package=True)
    if works:
        return CheckResult("blocks", "ok", "gr-nearfar {}, {} kernels".format(*detail.split()[-2:]))
    fix = "mend the problems above; if GNU Radio or Python was upgraded, build gr-nearfar again"
    return CheckResult("blocks", "problem", detail, fix)


def _companion_finds_blocks(companion: str) -> CheckResult:
    works, folders = _probe(companion, _GRC_PATHS)
    if not works:
        return CheckResult(
            "companion",
            "problem",
            f"GNU Radio Companion does not start: {folders}",
            "mend the problems above, or: sudo apt install gnuradio",
        )
    for folder in folders.splitlines():
        if any(Path(folder).rglob(_BLOCK_FILE)):
            return CheckResult("companion", "ok", f"finds the blocks in {folder}")
    nearby = [
        parent / tail
        for parent in _PACKAGE.parents
        for tail in ("share/gnuradio/grc/blocks", "grc")
    ]
    home = next((folder for folder in nearby if (folder / _BLOCK_FILE).exists()), None)
    fix = (
        f'export GRC_BLOCKS_PATH="{home}:$GRC_BLOCKS_PATH"' if home else "install gr-nearfar again"
    )
    return CheckResult("companion", "problem", "GNU Radio Companion cannot find the blocks", fix)


def _companion_imports_blocks(companion: str) -> CheckResult:
    works, detail = _probe(companion, _IMPORT_BLOCKS)
    if works:
        return CheckResult("flowgraphs", "ok", f"{companion}, which runs them, imports the blocks")
    detail = f"{companion} runs Companion's flowgraphs and cannot import the blocks: {detail}"
    fix = f'export PYTHONPATH="{_PACKAGES_FOLDER}${{PYTHONPATH:+:$PYTHONPATH}}"'
    return CheckResult("flowgraphs", "problem", detail, fix)


def run(arguments: argparse.Namespace) -> int:
    companion = _companion_python()
    findings = [
        _interpreter(companion),
        _numpy(companion),
        *map(_library, _LIBRARIES),
        _pyadi(),
        _extensions(),
        _companion_finds_blocks(companion),
        _companion_imports_blocks(companion),
    ]
    healthy = all(finding.status != "problem" for finding in findings)
    if arguments.json:
        print(json.dumps({"ok": healthy, "checks": [finding._asdict() for finding in findings]}))
    else:
        for finding in findings:
            print(f"{finding.status:8}{finding.check}: {finding.detail}")
            if finding.fix:
                print(f"{'':8}fix: {finding.fix}")
    return 0 if healthy else 1
