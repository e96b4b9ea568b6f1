# SPDX-License-Identifier: GPL-3.0-or-later
"""The README and the first page of the manual, typed into an empty folder."""

import os
import re
import subprocess
import sys
from importlib.util import find_spec

import numpy as np
from gnuradio import nearfar
from support import ROOT, needs_sigmf, power_db, suppression_db

PROGRAMS = 'python3() { "$PYTHON" "$@"; }; nearfar() { python3 -m gnuradio.nearfar "$@"; }\n'


def typed(script, folder):
    if not find_spec("adi"):
        script = re.sub(r"^nearfar phaser .*\n", "", script, flags=re.M)
    result = subprocess.run(
        ["bash", "-ec", PROGRAMS + script],
        cwd=folder,
        env={**os.environ, "PYTHON": sys.executable, "GRC_BLOCKS_PATH": str(ROOT / "grc")},
        capture_output=True,
        text=True,
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_every_command_works_on_files_that_the_page_makes(tmp_path):
    page = (ROOT / "docs" / "getting-started.md").read_text()
    after_installing = page[page.index("## Simulate a link") :]
    printed = typed("".join(re.findall(r"```sh\n(.*?)```", after_installing, re.S)), tmp_path)
    assert abs(float(re.search(r"array axis: ([\d.]+)", printed)[1]) - 70) < 0.1
    before, after = (np.load(tmp_path / f"{name}.npy") for name in ("capture", "rows"))
    assert suppression_db(before, after) > 35
    assert power_db(np.load(tmp_path / "cleaned.npy")) < 5
    assert len(list(tmp_path.glob("*.png"))) == 3 and (tmp_path / "weights.json").exists()


@needs_sigmf
def test_the_readmes_commands_clean_the_recording_that_they_make(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    commands = re.findall(
        r"^\./dev run ((?:nearfar|grcc) .*\n)", (ROOT / "README.md").read_text(), re.M
    )
    assert "1 emission" in typed("".join(commands), tmp_path)
    before, after = (
        nearfar.open_recording(tmp_path / f"nearfar_{name}.sigmf-meta").read(0, 100_000)
        for name in ("example", "clean")
    )
    assert suppression_db(before, after) > 35


def test_the_recipes_work_as_typed(tmp_path):
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    pages = "".join(page.read_text() for page in (ROOT / "docs" / "recipes").glob("*.md"))
    printed = typed("".join(re.findall(r"```sh\n(.*?)```", pages, re.S)), tmp_path)
    assert printed.count(": removed.") == 4 and printed.count("Tracking of GPS L1 C/A") >= 6


def test_every_link_to_a_section_finds_its_heading():
    for page in (ROOT / "README.md", *(ROOT / "docs").rglob("*.md")):
        for name, section in re.findall(r"\]\((?!http)([^)#]*)#([^)]+)\)", page.read_text()):
            target = page.parent / name if name else page
            headings = re.findall(r"^#+ (.*)", target.read_text().lower(), re.M)
            anchors = [re.sub(r"[^\w -]", "", each).replace(" ", "-") for each in headings]
            assert section in anchors, f"{page.name} links to {name}#{section}"
