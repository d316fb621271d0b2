"""Compiled integrands from Python: numba's cfuncs, ctypes functions and scipy's LowLevelCallables."""

import ctypes
import ctypes.util
import math
import sys
from ctypes import CFUNCTYPE, POINTER, c_double, c_float, c_int, c_int64, c_void_p

import numba
import pytest
from judging import assert_right, bits, integrate
from scipy import LowLevelCallable
from scipy.integrate import nquad

import parallel_mc as pmc

BOX = [(0, 1), (0, 2)]
DOUBLES = POINTER(c_double)


def product(n, d, x, out):
    for i in range(n):
        out[i] = x[i] * x[n + i] * x[n + i]


def scaled(n, x, data):
    return x[0] * x[1] * x[n - 1] * (ctypes.cast(data, DOUBLES)[0] if data else 1)


def test_a_cfunc_or_a_ctypes_function_takes_batches_and_gives_the_bits_of_numpy():
    compiled = numba.cfunc("void(int64, int64, CPointer(float64), CPointer(float64))")(product)
    expected = bits(integrate("auto", lambda x: x[:, 0] * x[:, 1] * x[:, 1], BOX, evals=2**12))
    for f in (compiled, compiled.ctypes, CFUNCTYPE(None, c_int64, c_int64, DOUBLES, DOUBLES)(product)):
        assert bits(integrate("auto", f, BOX, evals=2**12)) == expected


@pytest.mark.parametrize("vectorized", [True, False])
def test_a_low_level_callable_gets_args_and_user_data_as_from_nquad(vectorized):
    factor = c_double(5)
    f = LowLevelCallable(
        CFUNCTYPE(c_double, c_int, DOUBLES, c_void_p)(scaled), ctypes.cast(ctypes.pointer(factor), c_void_p)
    )
    assert_right(integrate("vegas", f, BOX, args=(3,), evals=2**11, vectorized=vectorized), nquad(f, BOX, (3,))[0])


def test_a_function_of_one_point_is_taken_with_or_without_scipy_s_wrapper():
    sine = ctypes.CDLL(ctypes.util.find_library("m")).sin
    sine.argtypes, sine.restype = [c_double], c_double
    last = numba.cfunc("float64(intc, CPointer(float64))")(lambda n, x: x[n - 1])
    for f, exact in [(sine, 2), (LowLevelCallable(sine), 2), (last, 4.5), (LowLevelCallable(last.ctypes), 4.5)]:
        assert_right(integrate("vegas", f, [(0, math.pi if exact == 2 else 3)], evals=2**11), exact)


@pytest.mark.parametrize(
    ("types", "args", "cause"),
    [
        ((None, c_int64, c_int64, POINTER(c_float), POINTER(c_float)), (), "must be void .int64_t n"),
        ((c_double, c_double, c_double), (), r"this is double \(double, double\)"),
        ((c_double, c_double), (), "takes one coordinate"),
        ((None, c_int64, c_int64, DOUBLES, DOUBLES), (1,), "no place for args"),
        ((c_double, c_int, DOUBLES), ("a",), "must be real numbers"),
    ],
)
def test_a_signature_that_would_crash_is_refused_before_any_call(types, args, cause):
    with pytest.raises(pmc.InputError, match=cause):
        pmc.Integral(CFUNCTYPE(*types)(lambda *_: 0), BOX, args=args)


def refusing(x):
    if x > 0.9:
        raise ValueError("out of range")
    return x


@pytest.mark.parametrize("compile_", [numba.cfunc("float64(float64)"), CFUNCTYPE(c_double, c_double)])
def test_an_exception_inside_a_c_function_is_not_lost(compile_):
    hook = sys.unraisablehook
    with pytest.raises(pmc.IntegrandError, match=r"raised ValueError: out of range, at x = \[0\.9"):
        integrate("crude", compile_(refusing), evals=200)
    assert sys.unraisablehook is hook
