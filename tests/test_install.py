"""Each way of installing, used from outside the checkout with nothing of the checkout's in view."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path

import numpy as np
import pytest
import yaml
from support import ROOT

pytestmark = [pytest.mark.install, pytest.mark.xdist_group("install")]
SYSTEM_PYTHON = Path(sys.base_prefix) / "bin" / "python3"


class Shell:
    def __init__(self, home, **settings):
        hidden = ("PYTHONPATH", "GRC_BLOCKS_PATH", "VIRTUAL_ENV")
        self.home = home
        self.environment = {k: v for k, v in os.environ.items() if k not in hidden}
        self.environment.update(PATH="/usr/bin:/bin", HOME=str(home), **settings)

    def __call__(self, *line, check=True):
        result = subprocess.run(
            list(map(str, line)),
            cwd=self.home,
            env=self.environment,
            capture_output=True,
            text=True,
        )
        assert not check or result.returncode == 0, result.stdout + result.stderr
        return result.stdout

    def problems(self, *nearfar):
        checks = json.loads(self(*nearfar, "doctor", "--json", check=False))["checks"]
        return {check["check"]: check["fix"] for check in checks if check["status"] == "problem"}

    def follow(self, fixes):
        printed = self("bash", "-c", f"{'; '.join(fixes.values())}; env -0")
        self.environment = dict(entry.split("=", 1) for entry in printed.split("\0") if entry)

    def use(self, prefix, python):
        result = json.loads(self(prefix / "bin/nearfar", "simulate", "--frames", 100, "--json"))
        assert result["ser"] < 0.05
        self("grcc", "-o", ".", prefix / "share/gnuradio/examples/nearfar/paper_receiver.grc")
        assert "SWIPT SER 0.0" in self(python, "paper_receiver.py").splitlines()


@pytest.fixture(scope="module")
def repository(tmp_path_factory):
    """The working tree as a commit, so that what is tested is what would be cloned."""
    path = tmp_path_factory.mktemp("source") / "gr-nearfar"
    shutil.copytree(
        ROOT, path, ignore=shutil.ignore_patterns(".git", "build*", "*_cache", "__pycache__")
    )
    git = ["git", "-C", path, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for step in (["init", "-q"], ["add", "-A"], ["commit", "-qm", "Snapshot"]):
        subprocess.run([*git, *step], check=True)
    return path


@pytest.fixture(scope="module")
def build(repository, tmp_path_factory):
    shell = Shell(tmp_path_factory.mktemp("build"))
    shell("cmake", repository)
    shell("make", "-j2")
    return shell.home


def test_cmake_install_to_the_default_prefix(build, tmp_path):
    """Staged under DESTDIR, so that the tests leave the machine as they found it."""
    Shell(tmp_path, DESTDIR=str(tmp_path))("cmake", "--install", build)
    prefix = tmp_path / "usr/local"
    packages = next(prefix.rglob("gnuradio/nearfar/__init__.py")).parents[2]
    shell = Shell(tmp_path)
    searched = shell(SYSTEM_PYTHON, "-c", "import site; print(*site.getsitepackages())").split()
    assert f"/{packages.relative_to(tmp_path)}" in searched
    blocks = (
        "from gnuradio import gr; print(gr.prefs().get_string('grc', 'global_blocks_path', ''))"
    )
    assert "/usr/local/share/gnuradio/grc/blocks" in shell(SYSTEM_PYTHON, "-c", blocks)
    shell.environment.update(
        PYTHONPATH=str(packages), GRC_BLOCKS_PATH=str(prefix / "share/gnuradio/grc/blocks")
    )
    shell.use(prefix, SYSTEM_PYTHON)


def test_cmake_install_to_a_custom_prefix_with_the_doctors_help(build, tmp_path):
    prefix, shell = tmp_path / "my prefix", Shell(tmp_path)
    shell("cmake", "--install", build, "--prefix", prefix)
    nearfar = prefix / "bin/nearfar"
    fixes = shell.problems(nearfar)
    if not Path("/usr/local/share/gnuradio/grc/blocks/nearfar_adc.block.yml").exists():
        assert set(fixes) == {"companion", "flowgraphs"}
        shell.follow(fixes)
    assert not shell.problems(nearfar)
    shell.use(prefix, SYSTEM_PYTHON)

    shell(SYSTEM_PYTHON, "-m", "venv", "--without-pip", "sealed")
    assert "--system-site-packages" in shell.problems("sealed/bin/python", nearfar)["interpreter"]
    (tmp_path / "other").mkdir()
    (tmp_path / "other/numpy.py").write_text("__version__, __path__ = '9.0.0', ['elsewhere']")
    shell.environment["PYTHONPATH"] = str(tmp_path / "other")
    assert "pip uninstall" in shell.problems(nearfar)["numpy"]


def test_uninstall_removes_all_that_was_installed_and_nothing_else(build, tmp_path):
    stage = tmp_path / "a stage"
    shell = Shell(tmp_path, DESTDIR=str(stage))
    shell("cmake", "--install", build)
    share = stage / "usr/local/share/gnuradio"
    manifest = yaml.safe_load((share / "manifests/nearfar/MANIFEST.md").read_text().split("---")[0])
    assert manifest["title"] == "gr-nearfar" and manifest["gr_supported_version"] == "v3.10"
    others = {share / "grc/blocks/other.block.yml", share / "examples/nearfar/mine.grc"}
    for path in others:
        path.touch()
    shell(SYSTEM_PYTHON, "-m", "compileall", "-q", stage)
    shell("cmake", "--build", build, "--target", "uninstall")
    assert {path for path in stage.rglob("*") if path.is_file()} == others
    assert list(stage.rglob("nearfar")) == [share / "examples/nearfar"]


def test_cmake_refuses_gnu_radios_main_branch(tmp_path):
    (tmp_path / "GnuradioConfig.cmake").touch()
    (tmp_path / "GnuradioConfigVersion.cmake").write_text(
        "set(PACKAGE_VERSION 3.11.0.git)\nset(PACKAGE_VERSION_COMPATIBLE TRUE)\n"
    )
    line = ["cmake", "-S", ROOT, "-B", tmp_path / "build", f"-DGnuradio_DIR={tmp_path}"]
    result = subprocess.run(line, capture_output=True, text=True)
    assert result.returncode and "needs GNU Radio 3.10, and found 3.11" in result.stderr


def test_ctest_runs_the_tests(build):
    shell = Shell(build, PYTEST_ADDOPTS="-k six_antenna_example")
    assert re.search(r"\b1 passed", shell("ctest", "--verbose"))


def test_pip_makes_a_wheel_from_git_that_installs(repository, tmp_path):
    shell, venv = Shell(tmp_path), tmp_path / "venv"
    shell.environment["HOME"] = os.environ.get("HOME", "")  # pip's settings live there
    shell(SYSTEM_PYTHON, "-m", "venv", "--system-site-packages", venv)
    python, source = venv / "bin/python", f"git+file://{repository}"
    shell(python, "-m", "pip", "wheel", "--no-cache-dir", "--no-deps", "-w", "dist", source)
    (wheel,) = (tmp_path / "dist").iterdir()
    assert sysconfig.get_platform().replace("-", "_") in wheel.name
    shell(python, "-m", "pip", "install", "--no-cache-dir", wheel)
    shell.environment["HOME"] = str(tmp_path)
    assert shell(python, "-c", "import numpy; print(numpy.__file__)").strip() == np.__file__
    if fixes := shell.problems(venv / "bin/nearfar"):
        shell.follow(fixes)
    shell.use(venv, python)
