# SPDX-License-Identifier: GPL-3.0-or-later
"""The benchmarks' recordings name the file that a full disk refuses."""

import shutil

import pytest
from gnuradio.nearfar.evaluation.bench import files

WRITERS = {
    "x.cf32": lambda folder: files.write_recording(folder / "x.cf32", 4096),
    "array4-1.cf32": lambda folder: files.write_antennas(folder, 4, 4096),
    "array4-2.cf32": lambda folder: files.write_antennas(folder, 4, 8),  # fails only on closing
}


@pytest.mark.parametrize("name", WRITERS)
def test_a_full_disk_names_the_file(tmp_path, name):
    (tmp_path / name).symlink_to("/dev/full")
    with pytest.raises(OSError, match=f"cannot write .*{name}: .*free some space"):
        WRITERS[name](tmp_path)


def test_a_scene_that_cannot_fit_is_not_begun(tmp_path, monkeypatch):
    usage = shutil.disk_usage(tmp_path)._replace(free=1000)
    monkeypatch.setattr(shutil, "disk_usage", lambda folder: usage)
    with pytest.raises(OSError, match=r"cannot write .*scene0\.cf32: .*free some space"):
        files.write_scene(tmp_path, "scene", 4096)
    assert not list(tmp_path.iterdir())
