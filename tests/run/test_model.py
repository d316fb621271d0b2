"""Python models, as people write and save them."""

from pathlib import Path

import pytest
from judging import assert_right

from parallel_mc import InputError

MODEL = """\
from __future__ import annotations
import dataclasses, math
import parallel_mc as pmc

@dataclasses.dataclass
class Line:  # gradient in °C
    slope: float = 1
    def __call__(self, x):
        return self.slope * x[:, 0]

def f(x, slope=1):
    return slope * x[:, 0]

def problem(slope=1):
    return pmc.Integral(Line(slope), [(0, 1)])

def of_one_point(x):
    return math.fabs(x[0])

def of_two(x, y):
    return x * y

line, finished, number = Line(), problem(), 3

if __name__ == "__main__":
    raise SystemExit("run as a script")
"""


@pytest.fixture(autouse=True)
def model(own_folder):
    Path("model.py").write_text(MODEL, encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "exact"),
    [("model.py:f --domain 0:2", 2), ("model.py:f --dim 3 --param slope=4", 2), ("--domain -2:0 model.py:f", -2),
     ("model.py:problem --param slope=3", 1.5), ("model.py", 0.5), ("model.py:finished", 0.5),
     ("model.py:line --dim 1", 0.5), ("model.py:Line --dim 1 --param slope=2", 1),
     ("model.py:f --domain 0:top --param top=2", 2), ("model.py:of_one_point --domain -1:1 --no-vectorized", 1),
     ("parallel_mc.examples.peak:problem --param dim=1", 1)],
)  # fmt: skip
def test_a_model_is_an_integrand_a_problem_or_makes_one(solved, line, exact):
    assert_right(solved(*line.split()), exact)


@pytest.mark.parametrize(
    ("encoding", "newline"), [("utf-8-sig", "\r\n"), ("utf-8", "\r"), ("utf-16", "\r\n"), ("utf-16-be", "\n")]
)
def test_a_model_loads_however_it_was_saved_and_imports_the_file_beside_it(solved, encoding, newline):
    folder = Path("mes modèles: 2")
    folder.mkdir()
    (folder / "beside.py").write_text("SLOPE = 6\n")
    text = "\ufeff" * (encoding == "utf-16-be") + MODEL + "from beside import SLOPE\nsteep = problem(SLOPE)\n"
    (folder / "my model.py").write_text(text, encoding=encoding, newline=newline)
    assert_right(solved(f"{folder}/my model.py:steep"), 3)


def test_a_model_named_like_a_library_does_not_replace_it(solved):
    Path("numpy.py").write_text("import numpy\ndef f(x): return numpy.abs(x[:, 0])\n")
    assert_right(solved("numpy.py:f", "--dim", "1"), 0.5)


def test_a_model_that_reads_its_own_arguments_does_not_see_the_commands(solved):
    Path("script.py").write_text("import argparse\nargparse.ArgumentParser().parse_args()\nf = lambda x: x[:, 0]\n")
    assert_right(solved("script.py", "--dim", "1"), 0.5)


@pytest.mark.parametrize(
    ("line", "cause"),
    [("absent.py:f", "absent.py does not exist"), ("model.py:problme", "did you mean 'problem'"),
     ("model.py:f", "--domain or --dim"), ("model.py:number", "must be an integrand or a problem"),
     ("model.py:of_two --dim 2", "all coordinates in its first argument"),
     ("model.py:problem --param slop=1", "did you mean 'slope'"), ("model.py:finished --param slope=1", "finished"),
     ("model.py:problem --dim 2", "sets its own"), ("model.py:of_one_point --dim 2", "one point at a time"),
     ("dalitz", "--example dalitz"), ("absent", "neither a file nor a module")],
)  # fmt: skip
def test_a_model_that_cannot_be_used_is_refused_with_the_cause(solved, line, cause):
    with pytest.raises(InputError, match=cause):
        solved(*line.split())


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (b"a = 1\ndef f(x)\n", "line 2"),
        ("a = 1\nunit = '°C'\n".encode("cp1252"), "line 2.*UTF-8"),
        (b"a = 1\n\0", "valid"),
    ],
)
def test_a_file_that_is_not_python_is_refused_with_the_line(solved, content, cause):
    Path("broken.py").write_bytes(content)
    with pytest.raises(InputError, match=cause):
        solved("broken.py")
