"""The package as a whole: what it installs, and which part may import which."""

import ast
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
FOLDERS = {"tsnets": "tsnets", "trainers": "tsnets/trainers", "datasets": "tsnets/datasets"}
SOURCES = {
    Path(installed, file.relative_to(ROOT / folder)).as_posix(): file
    for folder, installed in FOLDERS.items()
    for file in (ROOT / folder).rglob("*.py")
    if file.resolve() == file
}
MAY_IMPORT = {
    "metrics": set(),
    "datasets": {"metrics"},
    "networks": set(),
    "compiler": set(),
    "population": {"compiler", "networks", "metrics"},
    "trainers": {"compiler", "population", "networks", "metrics", "datasets"},
    "forecast": {"trainers", "population", "networks", "metrics", "datasets"},
    "cli": {"forecast", "trainers", "population", "networks", "metrics", "datasets"},
}
LAYERS = {
    "datasets/reading": [
        "reader frame_columns",
        "sharing",
        "loading series",
        "layout formats",
        "times",
        "*",
        "options",
        "cells",
    ],
    "forecast": [
        "forecaster plots",
        "filling storage evaluation agreement checkpoints",
        "combination interactions",
        "account",
        "model",
        "members",
        "effects",
        "inputs",
        "settings baselines budget",
        "ranks",
    ],
    "forecast/checkpoints": ["forecasting", "intervals reading", "panel series", "base"],
    "forecast/combination": ["fitting", "calibration decision dependence lessons", "weights", "descent holdout"],
    "forecast/effects": ["regression", "effects special_days", "slopes", "covariates lending surprises", "peers"],
    "forecast/model": [
        "description",
        "exporting",
        "answers portable",
        "signature",
        "explaining fitted paths",
        "module",
        "distribution evidence",
    ],
    "trainers": ["lightning", "hybrid", "engines", "registry graspes", "algorithms"],
    "forecast/members": ["defaults", "*", "recurrent", "networks", "base", "study", "reading"],
    "trainers/algorithms": ["*", "base", "space", "operators"],
}
"""The files and folders in a folder, from the top down. Each may import only those of later entries.

Names that share an entry may not import each other. "*" stands for all that are not named, which may.
"""


def imported_names(file):
    for node in ast.walk(ast.parse(file.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_imports_run_one_way(part):
    files = {name: file for name, file in SOURCES.items() if name.startswith((f"tsnets/{part}/", f"tsnets/{part}.py"))}
    used = {
        (name, imported.split(".")[1])
        for name, file in files.items()
        for imported in imported_names(file)
        if imported.startswith("tsnets.")
    }
    assert files
    assert not {(name, other) for name, other in used if other not in MAY_IMPORT[part] | {part} and other[0] != "_"}


@pytest.mark.parametrize("folder", LAYERS)
def test_imports_inside_a_folder_run_one_way(folder):
    depths = {name: depth for depth, names in enumerate(LAYERS[folder]) for name in names.split()}
    prefix = f"tsnets.{folder.replace('/', '.')}."
    modules = {name.removesuffix(".py").replace("/", "."): file for name, file in SOURCES.items()}
    children = {child(module, prefix) for module in modules} - {None, "__init__"}
    assert depths.keys() - {"*"} <= children
    assert "*" in depths or children <= depths.keys(), "give each new file or folder its place in LAYERS"
    wrong = set()
    for module, file in modules.items():
        importer = child(module, prefix)
        if importer not in children:
            continue
        for imported in {child(name, prefix) for name in imported_names(file)} & children - {importer}:
            upper, lower = (name if name in depths else "*" for name in (importer, imported))
            if upper != lower and depths[upper] >= depths[lower]:
                wrong.add((module, imported))
    assert not wrong


def child(module, prefix):
    return module.removeprefix(prefix).split(".")[0] if module.startswith(prefix) else None


def test_each_part_loads_only_the_libraries_it_needs():
    script = """
import sys
def loaded():
    print(*sorted({"torch", "llvmlite", "pandas", "lightning", "matplotlib", "statsmodels"} & set(sys.modules)))
import tsnets, tsnets.cli; loaded()
import torch; tsnets.DTPN(2)(torch.zeros(1, 3, 2)); loaded()
from tsnets.trainers import DifferentialEvolution, Search
Search(tsnets.MLP(2), DifferentialEvolution()).step((torch.zeros(1, 3, 2), torch.zeros(1, 3, 1))); loaded()
"""
    result = subprocess.run([sys.executable, "-c", script], cwd=ROOT, capture_output=True, text=True, check=True)
    assert result.stdout.splitlines() == ["", "torch", "llvmlite torch"]


def test_a_wheel_built_from_the_sdist_holds_every_source_file_under_one_name(tmp_path):
    copy = tmp_path / "checkout"
    for folder in FOLDERS:
        shutil.copytree(ROOT / folder, copy / folder, symlinks=True, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, copy)
    subprocess.run([sys.executable, "-m", "build", "--no-isolation", copy], capture_output=True, check=True)
    with zipfile.ZipFile(next((copy / "dist").glob("*.whl"))) as wheel:
        data = {"tsnets/py.typed", "tsnets/networks/prior_fitted/weights.safetensors"}
        assert {name for name in wheel.namelist() if ".dist-info/" not in name} == {*SOURCES, *data}
