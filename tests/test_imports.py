"""Imports run one way, and costly libraries load only when they are needed."""

import ast
import subprocess
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import parallel_mc

ROOT = Path(parallel_mc.__file__).parent
FOUNDATION = {"checks", "errors", "records", "__version__"}
MAY_IMPORT = {
    "sampling": set(),
    "problems": {"sampling"},
    "engine": {"sampling", "problems"},
    "methods": {"sampling", "problems", "engine"},
    "parallel": {"problems", "engine"},
    "storage": {"engine"},
}
SOLE_IMPORTER = {"mpi4py": "parallel", "h5py": "storage", "matplotlib": "report", "pickle": "parallel"}


@cache
def imports(path):
    """The full names of all that a file imports, within its functions too."""
    package = ".".join(path.relative_to(ROOT.parent).parts[:-1])
    names = []
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return names


@pytest.mark.parametrize("part", MAY_IMPORT)
def test_a_part_imports_only_the_parts_below_it(part):
    names = [name.split(".") for path in (ROOT / part).rglob("*.py") for name in imports(path)]
    used = {name[1] for name in names if name[0] == "parallel_mc"}
    assert used and used <= MAY_IMPORT[part] | FOUNDATION | {part}


@pytest.mark.parametrize("library", SOLE_IMPORTER)
def test_a_library_has_one_part_that_imports_it(library):
    users = [path for path in ROOT.rglob("*.py") if any(name.split(".")[0] == library for name in imports(path))]
    assert {path.relative_to(ROOT).parts[0] for path in users} == {SOLE_IMPORTER[library]}


def test_a_plain_integral_loads_no_mpi_hdf5_or_scipy(tmp_path):
    program = """
import sys
import parallel_mc as pmc

def loaded():
    print(*sorted({"mpi4py", "h5py", "scipy", "matplotlib", "tqdm"} & set(sys.modules)))

str(pmc.integrate(lambda x: (1 + x * x).prod(axis=1) ** -4, [(0, 1), (0, float("inf"))], evals=2**16, seed=1))
loaded()
pmc.integrate(lambda x: x, (0, 1), evals=100, output="run.h5")
loaded()
"""
    finished = subprocess.run([sys.executable, "-c", program], cwd=tmp_path, capture_output=True, text=True)
    assert finished.stdout.splitlines() == ["", "h5py"], finished.stderr
