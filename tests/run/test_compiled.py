"""Integrands in C and Fortran, built with the real compilers."""

import json
import math
import shutil
import subprocess
from pathlib import Path

import pytest
from judging import assert_right

from parallel_mc import InputError, IntegrandError, examples

FORTRAN = """\
subroutine f(n, d, x, out) bind(c, name="f")
  use iso_c_binding
  integer(c_int64_t), value :: n, d
  real(c_double), intent(in) :: x(n, d)
  real(c_double), intent(out) :: out(n)
  out = x(:, 1) * x(:, d)**2
end subroutine

subroutine unbound(n)
end subroutine
"""

C = """\
#include <stdint.h>
#include <stdio.h>
void talkative(int64_t n, int64_t d, const double *x, double *out) {
    printf("a batch\\n");
    for (int64_t i = 0; i < n; i++) out[i] = x[(d - 1) * n + i];
}
void forgetful(int64_t n, int64_t d, const double *x, double *out) {}
"""


def build(compiler, name, text):
    if not shutil.which(compiler):
        pytest.skip(f"{compiler} is not installed")
    Path(name).write_text(text)
    subprocess.run([compiler, "-O1", "-shared", "-fPIC", name, "-o", "libmodel.so"], check=True)


def test_the_shipped_c_example_gives_the_values_that_it_states(solved):
    build("cc", "virial.c", Path(examples.__path__[0], "virial.c").read_text())
    assert_right(solved("libmodel.so:f", "--dim", "3", "--evals", "2^16"), 4 * math.pi / 3)
    assert_right(solved("libmodel.so:f", "--domain", "a=0:1", "b=0:1", "c=0:1", "--evals", "2^16"), 4 * math.pi / 3)
    assert_right(solved("libmodel.so", "--dim", "6", "--evals", "2^19", "--method", "crude"), 5 * math.pi**2 / 6)


def test_a_fortran_integrand_sees_an_n_by_d_array(solved):
    build("gfortran", "model.f90", FORTRAN)
    assert_right(solved("libmodel.so:f", "--domain", "0:2", "0:1", "0:3"), 18)
    with pytest.raises(InputError, match=r"bind\(c"):
        solved("libmodel.so:unbound", "--dim", "1")


def test_what_a_library_prints_stays_out_of_the_json(command):
    build("cc", "model.c", C)
    done = command("libmodel.so:talkative", "--domain", "0:1", "0:2", "--evals", "1e4", "--json", "--no-output")
    assert json.loads(done.stdout)["value"] == pytest.approx(2, rel=0.01)
    assert "a batch" in done.stderr


def test_slips_with_a_library_are_named(solved):
    build("cc", "model.c", C)
    Path("text.so").write_text("no library")
    for line, cause in [
        ("libmodel.so:absent --dim 1", "no function 'absent'"),
        ("libmodel.so:talkative", "needs a domain"),
        ("model.c:f --dim 1", "compile model.c first"),
        ("text.so:f --dim 1", "cannot load"),
    ]:
        with pytest.raises(InputError, match=cause):
            solved(*line.split())
    with pytest.raises(IntegrandError, match="nan"):
        solved("libmodel.so:forgetful", "--dim", "1")
