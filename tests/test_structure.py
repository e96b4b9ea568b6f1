"""The layout that the project promises, and the names that it must keep."""

import ast
import inspect
import re
import subprocess
import sys

import pytest
import yaml
from gnuradio import nearfar
from support import ROOT

PACKAGE = ROOT / "python" / "nearfar"
MATHEMATICS = ("arrays", "control", "design", "digital", "estimation", "hardware", "link", "scene")
GNU_RADIOS_OWN = (
    "start",
    "stop",
    "forecast",
    "general_work",
    "to_basic_block",
    "set_max_output_buffer",
)
LAYERS = {
    "__main__": 6,
    "cli": 5,
    "evaluation": 4.5,
    "simulation": 4,
    "offline": 2.2,
    "blocks": 3,
    "api": 2.5,
    "radios": 2.5,
    "io": 2,
    **dict.fromkeys(MATHEMATICS, 1),
}


def imports_of(path):
    folders = path.relative_to(PACKAGE).parts[:-1]
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            base = ["", *folders[: len(folders) + 1 - node.level]] if node.level else []
            for alias in node.names:
                yield ".".join([*base, *filter(None, [node.module, alias.name])])


def test_imports_point_one_way():
    for path in PACKAGE.rglob("*.py"):
        layer = LAYERS.get(path.relative_to(PACKAGE).parts[0].removesuffix(".py"), 0)
        for name in imports_of(path):
            if name.startswith("."):
                assert LAYERS.get(name.split(".")[1], 0) <= layer, f"{path} imports {name}"
            elif (path.name, name) == ("file_meta.py", "pmt"):
                continue  # GNU Radio's own parser, imported only when such a file is opened
            elif name.split(".")[0] in ("gnuradio", "pmt", "PyQt5"):
                assert layer >= LAYERS["blocks"], f"{path} imports {name}"


def reached_from(folder, pattern="**/*.py"):
    seen, waiting = set(), list((PACKAGE / folder).glob(pattern))
    while waiting:
        path = waiting.pop()
        seen.add(path)
        for name in (name.split(".")[1:] for name in imports_of(path) if name.startswith(".")):
            places = [PACKAGE.joinpath(*parts) for parts in (name, name[:-1]) if parts]
            options = [f for p in places for f in (p.with_suffix(".py"), p / "__init__.py")]
            waiting += [option for option in options if option.exists() and option not in seen]
    return {str(path.relative_to(PACKAGE)) for path in seen}


@pytest.mark.parametrize("folder", ["control", "design", "digital", "estimation", "link"])
def test_the_receiver_cannot_reach_the_truth(folder):
    reached = reached_from(folder)
    assert folder != "control" or {"hardware/network.py", "control/probing/model.py"} <= reached
    assert not [name for name in reached if re.match("scene/|hardware/(emulation|adc)", name)]


def test_only_two_commands_reach_the_benchmarks_and_figures():
    def reaches(path):
        return any(name.startswith("evaluation/") for name in reached_from("cli", path.name))

    assert {path.stem for path in PACKAGE.glob("cli/*.py") if reaches(path)} == {"bench", "figures"}


def test_no_two_classes_share_a_name():
    trees = [ast.parse(path.read_text()) for path in PACKAGE.rglob("*.py")]
    names = [n.name for tree in trees for n in ast.walk(tree) if isinstance(n, ast.ClassDef)]
    assert {name for name in names if names.count(name) > 1} == set()


def test_the_two_tuning_files_share_no_name():
    trees = [ast.parse(path.read_text()) for path in PACKAGE.glob("control/**/tuning.py")]
    one, other = ({n.id for n in ast.walk(tree) if isinstance(n, ast.Name)} for tree in trees)
    assert one & other == set()


def test_the_phasers_driver_cannot_reach_the_emulated_board():
    reached = reached_from("radios/phaser", "*.py")
    assert "hardware/shifters.py" in reached
    for name in reached:
        assert not re.match("scene/|hardware/(emulation|adc)", name)
        assert not [each for each in imports_of(PACKAGE / name) if "emulated" in each.split(".")]


def test_only_the_phasers_own_process_imports_pyadi():
    users = [path.name for path in PACKAGE.rglob("*.py") if {"adi", "iio"} & {*imports_of(path)}]
    assert users == ["library.py"]
    assert not [p for p in PACKAGE.rglob("*.py") if "phaser.library" in " ".join(imports_of(p))]


def test_the_kernels_know_nothing_of_gnu_radio_or_python():
    for path in (*(ROOT / "lib").rglob("*.*"), *(ROOT / "include").rglob("*.h")):
        assert not re.search(
            r"#include <(gnuradio/(?!nearfar)|pybind|pmt)|march=native", path.read_text()
        )


def test_the_mathematics_needs_no_runtime_and_the_blocks_need_no_qt():
    code = (
        "import sys; from gnuradio import nearfar; nearfar.cancellation_matrix(4, [1]);"
        "assert 'gnuradio.gr' not in sys.modules; sys.modules['PyQt5'] = None;"
        "[getattr(nearfar, name) for name in nearfar.__all__]; nearfar.adc(1, 6)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0


def public_surface():
    def signature(name, function):
        parameters = inspect.signature(function).parameters.values()
        shown = [str(p.replace(annotation=p.empty)) for p in parameters if p.name != "self"]
        return f"{name}({', '.join(shown)})"

    for name in nearfar.__all__:
        thing = getattr(nearfar, name)
        if inspect.isclass(thing) and issubclass(thing, Exception):
            yield name
            continue
        yield signature(name, thing)
        for member, function in inspect.getmembers(thing, inspect.isfunction):
            plumbing = member in GNU_RADIOS_OWN
            if "nearfar" in function.__module__ and not member.startswith("_") and not plumbing:
                yield signature(f"{name}.{member}", function)
    for path in sorted((ROOT / "grc").glob("*.yml")):
        block = yaml.safe_load(path.read_text())
        yield f"GRC {block['id']}: {' '.join(p['id'] for p in block['parameters'])}"


def test_the_public_surface_changes_only_on_purpose():
    assert (
        list(public_surface())
        == (ROOT / "tests" / "stored" / "public.txt").read_text().splitlines()
    )


def test_the_manual_covers_every_public_name_and_its_links_hold():
    pages = [ROOT / "README.md", *(ROOT / "docs").rglob("*.md")]
    manual = "".join(page.read_text() for page in pages)
    assert [name for name in nearfar.__all__ if f"`{name}" not in manual] == []
    for page in pages:
        for target in re.findall(r"\]\((?!http)([^)#]+)", page.read_text()):
            assert (page.parent / target).exists(), f"{page.name} links to {target}"


def test_the_manuals_python_example_runs():
    page = (ROOT / "docs" / "getting-started.md").read_text()
    (code,) = re.findall(r"```python\n(.*?)```", page, re.S)
    assert float(subprocess.check_output([sys.executable, "-c", code])) < 0.04


def test_one_version():
    assert f'version = "{nearfar.__version__}"' in (ROOT / "pyproject.toml").read_text()
