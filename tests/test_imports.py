"""Imports run one way, and costly libraries load only when they are needed."""

import ast
import graphlib
import subprocess
import sys
from functools import cache
from importlib.util import resolve_name
from pathlib import Path

import pytest

import parallel_mc

ROOT = Path(parallel_mc.__file__).parent
FOUNDATION = {"checks", "errors", "records", "scale", "__version__"}
LAYERS = ["kernels", "points", "outputs", "problems", "engine", "samplers", "methods"]
MAY_IMPORT = {part: set(LAYERS[:place]) for place, part in enumerate(LAYERS)} | {
    "parallel": {"points", "problems", "engine"},
    "storage": set(LAYERS) - {"methods"},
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


def test_no_modules_import_each_other_in_a_circle():
    def name_of(path):
        return ".".join(path.relative_to(ROOT.parent).with_suffix("").parts).removesuffix(".__init__")

    paths = {name_of(path): path for path in ROOT.rglob("*.py")}
    graph = {
        module: {name if name in paths else name.rpartition(".")[0] for name in imports(path)} & set(paths) - {module}
        for module, path in paths.items()
    }
    graph["parallel_mc"] = set()  # it only lends the names of `public`, on first use
    assert sum(map(len, graph.values())) > len(graph)
    graphlib.TopologicalSorter(graph).prepare()  # raises CycleError, which shows the circle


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


@pytest.mark.parametrize(
    "path", [path for path in (ROOT / "samplers").iterdir() if path.name[0] != "_"], ids=lambda path: path.name
)
def test_no_family_imports_another_and_their_interface_imports_none(path):
    """Each folder of samplers/ is a family, as is the exploration. The other modules are what they share."""
    families = {each.name for each in path.parent.iterdir() if each.is_dir()} | {"exploration"}
    names = [name.split(".") for file in (path.rglob("*.py") if path.is_dir() else [path]) for name in imports(file)]
    assert {name[2] for name in names if name[:2] == ["parallel_mc", "samplers"]} & families <= {path.stem}
