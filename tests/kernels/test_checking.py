"""A build whose arithmetic is off is passed over on loading, and the flags of the package prevent such a build."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import parallel_mc
from parallel_mc.kernels import checking, twins

LIBRARY = "_compiled" + sysconfig.get_config_var("EXT_SUFFIX")
PROGRAM = """
import json, sys
import numpy as np
import parallel_mc as pmc
result = pmc.integrate(lambda x: np.exp(-50 * (x * x).sum(axis=1)), [(-1, 1)] * 2, method="mixture", evals=8192, seed=1)
print(json.dumps([result.details["kernels"], result.value, result.error, sys.float_info.min / 2 > 0]))
"""
needs_compiler = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


@pytest.fixture
def kernels(tmp_path):
    """The folder of the kernels in a copy of the package in which nothing is built."""
    shutil.copytree(Path(parallel_mc.__file__).parent, tmp_path / "parallel_mc", ignore=shutil.ignore_patterns("*.so"))
    return tmp_path / "parallel_mc/kernels"


def build(kernels, *flags):
    """At -O1, since the full optimisation takes several times as long."""
    flags = [flag.replace("-O3", "-O1") for flag in flags]
    include = "-I" + sysconfig.get_paths()["include"]
    subprocess.run(["cc", "-shared", "-fPIC", include, *flags, "c/module.c", "-o", LIBRARY], cwd=kernels, check=True)


def flags_of_the_package(step):
    project = (Path(__file__).parents[2] / "pyproject.toml").read_text()
    return json.loads(re.search(rf"^extra-{step}-args = (.*)", project, re.MULTILINE)[1])


def solve_with(kernels):
    """Checks the answer. Returns what the result says of the kernels, and whether subnormal numbers are kept."""
    top = kernels.parents[1]
    printed = subprocess.check_output(
        [sys.executable, "-c", PROGRAM], cwd=top, env=os.environ | {"PYTHONPATH": str(top)}
    )
    kind, value, error, has_subnormals = json.loads(printed)
    assert abs(value - np.pi / 50) < 6 * error < 0.1 * value
    return kind, has_subnormals


@pytest.mark.parametrize("name", checking.trials())
def test_a_kernel_that_is_off_in_one_last_bit_is_named(name):
    def spoiled(*arguments):
        getattr(twins, name)(*arguments)
        arguments[-1].flat[-1] = np.nextafter(arguments[-1].flat[-1], np.inf)

    assert checking.first_mismatch(twins) is None
    assert checking.first_mismatch(SimpleNamespace(**vars(twins) | {name: spoiled})) == name


@needs_compiler
def test_a_build_with_fast_arithmetic_gives_way_to_the_twins_and_the_result_says_why(kernels):
    build(kernels, "-O3", "-ffast-math")
    assert re.match("numpy .* differs from its twin", solve_with(kernels)[0])


@needs_compiler
def test_the_flags_of_the_package_undo_fast_arithmetic(kernels):
    build(kernels, "-Ofast", "-ffast-math", *flags_of_the_package("link"), *flags_of_the_package("compile"))
    assert solve_with(kernels) == ("compiled", True)


def test_a_build_of_another_version_gives_way_to_the_twins(monkeypatch):
    older = SimpleNamespace(**vars(twins) | {"__doc__": "normal_cdf d1D*\n"})
    monkeypatch.setitem(sys.modules, "parallel_mc.kernels._compiled", older)
    loaded, kind = parallel_mc.kernels._load()
    assert loaded is twins and "another version" in kind


def test_a_library_that_does_not_load_gives_way_to_the_twins_and_the_result_says_why(kernels):
    (kernels / LIBRARY).write_bytes(b"built for another machine")
    assert re.match("numpy .* the compiled ones do not load", solve_with(kernels)[0])
