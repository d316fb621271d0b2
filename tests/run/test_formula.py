"""Formulas give the right value or an InputError, and reach nothing outside their list."""

import builtins
import contextlib
import keyword
import math
import re

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st

from parallel_mc import InputError
from parallel_mc.run.formula import CONSTANTS, FUNCTIONS, MAX_CHARACTERS, MAX_DEPTH, Formula, formula_help

X, Y, Z = POINT = (0.3, 0.7, 1.9)


def at_point(text, **parameters):
    return Formula(text, parameters)(np.array([POINT]))[0]


@pytest.mark.parametrize(
    ("text", "value"),
    [("x^2 + sin(y)", X**2 + math.sin(Y)), ("x0**2 + sin(x1)", X**2 + math.sin(Y)), ("-x^2", -(X**2)),
     ("2^-x", 2**-X), ("2^3^2", 512), ("2*z^2", 2 * Z**2), ("1/2", 0.5), ("0 < x < y", 1), ("x < y < 0.5", 0),
     ("(x < 1) + (y < 1)", 2), ("-(x < 1)", -1), ("where(x > y, 1, z)", Z), ("max(x, z, y)", Z), ("exp(1j*pi)", -1),
     ("\N{MINUS SIGN}x \N{MULTIPLICATION SIGN} π", -X * math.pi), ("erf(x) + lgamma(z)", math.erf(X) + math.lgamma(Z))],
)  # fmt: skip
def test_a_formula_reads_as_in_mathematics(text, value):
    assert at_point(text) == pytest.approx(value, rel=1e-14)


def test_parameters_are_names_in_a_formula():
    assert at_point("a*x + e", a=2, e=0.5) == 2 * X + 0.5


def _joined(sign, apply):
    return lambda a, b: (f"({a[0]}) {sign} ({b[0]})", apply(a[1], b[1]))


def _grown(parts):
    pairs = {"+": float.__add__, "-": float.__sub__, "*": float.__mul__, "<": lambda a, b: float(a < b)}
    return st.one_of(
        *(st.builds(_joined(sign, apply), parts, parts) for sign, apply in pairs.items()),
        st.builds(lambda a: (f"-({a[0]})^2", -(a[1] * a[1])), parts),
        st.builds(lambda a: (f"sqrt(abs({a[0]}))", math.sqrt(abs(a[1]))), parts),
        st.builds(lambda a, b: (f"min({a[0]}, {b[0]})", min(a[1], b[1])), parts, parts),
        st.builds(lambda a, b: (f"({a[0]}) / (1 + abs({b[0]}))", a[1] / (1 + abs(b[1]))), parts, parts),
    )


LEAVES = st.sampled_from([("x", X), ("y", Y), ("z", Z), ("pi", math.pi)]) | st.floats(-9, 9).map(lambda v: (repr(v), v))


@given(st.recursive(LEAVES, _grown, max_leaves=12))
def test_a_random_tree_has_the_value_that_was_built_with_it(tree):
    text, value = tree
    assume(abs(value) < 1e100)
    assert at_point(text) == pytest.approx(value, rel=1e-9, abs=1e-9)


@pytest.mark.parametrize(
    "text",
    ["__import__('os')", "x.real", "x.__class__", "().__class__", "x[0]", "lambda: 1", "[x for x in y]", "open(x)",
     "sin", "sin(x=1)", "sin(*x)", "sin(x)(y)", "(a := 1)", "x if y else z", "x and y", "not x", "x is y", "x in y",
     "x @ y", "x << 2", "f'{x}'", "True", "None", "...", "x, y", "x; y", "x # y", "", "2x", "sin(x, y)", "x + x0",
     "\N{FULLWIDTH LATIN SMALL LETTER E}val(x)", "9^9^9^9", "1/0", "1e999", "1" + "0" * 5000, "floor(1j*x)"],
    ids=lambda text: text[:20],
)  # fmt: skip
def test_anything_else_is_refused(text):
    with pytest.raises(InputError):
        Formula(text)


NAMES = st.sampled_from(sorted({*dir(builtins), *dir(np), *dir(np.ndarray), *keyword.kwlist})) | st.text(
    "abxyz_E01", min_size=1, max_size=6
).filter(str.isidentifier)


@given(NAMES, st.sampled_from(["{}", "{}(x)", "{}()", "1 + sin({})", "x < {}", "max(x, {}(y))", "0 * {}"]))
def test_no_name_or_call_outside_the_list_is_reached(name, place):
    assume(name not in {*FUNCTIONS, *CONSTANTS} and not re.fullmatch(r"[xyz]|x[0-9]+", name))
    with pytest.raises(InputError):
        Formula(place.format(name))


@given(NAMES, st.sampled_from(["x.{}", "x.{}()", "sin.{}", "(1).{}", "pi.{}(x)", "np.{}(x)", "sin(x).{}"]))
def test_no_attribute_is_reached(name, place):
    with pytest.raises(InputError):
        Formula(place.format(name))


TOKENS = [*"xyz()+-*/^%<>=,. 0129", "**", "1j", "1e308", "inf", "pi", "sin(", "max(", "where(", "gamma(", "if", "not"]


@settings(max_examples=400)
@given(st.lists(st.sampled_from(TOKENS), max_size=8).map("".join) | st.text(max_size=20))
def test_any_text_gives_one_number_a_point_or_an_input_error(text):
    with contextlib.suppress(InputError):
        formula = Formula(text)
        values = formula(np.full((2, formula.dimensions), 0.25))
        assert values.shape == (2,) and values.dtype.kind in "fc"


def test_a_formula_as_large_as_the_limit_is_read():
    assert at_point("+".join(["x"] * MAX_DEPTH)) == pytest.approx(MAX_DEPTH * X)


@pytest.mark.parametrize(
    "text",
    ["x" + " " * MAX_CHARACTERS, "+".join(["x"] * 20_000), "-" * 20_000 + "x", "x^" * 20_000 + "x",
     "(" * 20_000 + "x" + ")" * 20_000, "(" + "+".join(["x"] * 1500) + ").real"],
    ids=["long", "sum", "signs", "tower", "brackets", "attribute of a deep sum"],
)  # fmt: skip
def test_an_absurd_size_is_refused(text):
    with pytest.raises(InputError):
        Formula(text)


def test_a_comparison_does_not_hide_a_nan():
    assert np.isnan(at_point("sqrt(x - 1) < 1")) and np.isnan(at_point("where(sqrt(x - 1) < 1, 1, 2)"))


def test_the_help_names_every_function():
    assert set(FUNCTIONS) <= set(re.findall(r"\w+", formula_help()))
