# SPDX-License-Identifier: GPL-3.0-or-later
import re

import pytest
from gnuradio.nearfar.cli import doctor
from support import ROOT

LIBRARIES = {library.name: library for library in doctor._LIBRARIES}


@pytest.mark.parametrize(
    ("name", "version", "status", "fix"),
    [
        ("sigmf", "1.2.6", "problem", "'sigmf>=1.10,<1.15'"),
        ("sigmf", "1.9.1", "problem", "pip install"),
        ("sigmf", "1.10.0", "ok", ""),
        ("sigmf", "1.14.3.dev1", "ok", ""),
        ("sigmf", "1.15.0", "warning", "pip install"),
        ("sigmf", None, "warning", "pip install"),
        ("h5py", None, "warning", "python3-h5py"),
        ("h5py", "3.7.0", "ok", ""),
        ("threadpoolctl", "2.2.0", "problem", "threadpoolctl>=3"),
        ("scipy", None, "problem", "python3-scipy"),
    ],
)
def test_a_librarys_version_is_judged(tmp_path, monkeypatch, name, version, status, fix):
    code = f"__version__ = {version!r}" if version else "raise ImportError('absent')"
    (tmp_path / f"{name}.py").write_text(code)
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    finding = doctor._library(LIBRARIES[name])
    assert finding.status == status and fix in (finding.fix or "")


@pytest.mark.parametrize(
    ("version", "status"), [("v3.11.0.0git-1", "problem"), ("3.10.12.0", "ok"), ("g1a2b3c", "ok")]
)
def test_gnu_radios_series_is_judged(monkeypatch, version, status):
    monkeypatch.setattr(doctor, "_probe", lambda *_: (True, version))
    assert doctor._interpreter("python3").status == status


@pytest.mark.parametrize(
    ("code", "fix"),
    [
        ("raise ImportError('absent')", r"libiio0 && .*'pyadi-iio>=0.0.21' 'pylibiio<1'$"),
        ("__version__ = '0.0.9'", r"^\S+ -m pip install .*pyadi-iio"),
        ("raise OSError(2, 'libiio version 1.x required')", r"pip install[-\w ]* 'pylibiio<1'$"),
        ("raise AttributeError('undefined symbol: iio_get')", r"^sudo apt install libiio0$"),
    ],
)
def test_each_way_for_pyadi_to_fail_has_its_remedy(tmp_path, monkeypatch, code, fix):
    assert doctor._pyadi().status == "ok"
    (tmp_path / "adi.py").write_text(code)
    (tmp_path / "iio.py").write_text("version = 0, 24, ''")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path))
    finding = doctor._pyadi()
    assert finding.status == "warning" and re.search(fix, finding.fix)


def test_the_doctor_asks_for_what_pip_does():
    (line,) = re.findall(r"^dependencies = .*", (ROOT / "pyproject.toml").read_text(), re.M)
    assert set(re.findall(r'"(.*?)"', line)) <= {each.requirement for each in LIBRARIES.values()}
