"""Domains as people type them, from the shell's words on."""

import contextlib
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from parallel_mc import InputError
from parallel_mc.run.flags import read_flags
from parallel_mc.run.formula import Formula
from parallel_mc.run.limits import parse_domain

INF, PI = math.inf, math.pi


def axes(*words):
    flags = read_flags(["--domain", *words, "--seed", "1"])
    assert flags.seed == "1"
    return parse_domain(flags.domain)[0]


@pytest.mark.parametrize(
    ("words", "meant"),
    [(["-1:1", "-inf:0"], [(-1, 1), (-INF, 0)]), (["0:pi"], [(0, PI)]), (["0:2*pi"], [(0, 2 * PI)]),
     (["-Inf:INF"], [(-INF, INF)]), (["\N{MINUS SIGN}1:1"], [(-1, 1)]), (["-pi/2:+Infinity"], [(-PI / 2, INF)]),
     (["0:1 -2:3"], [(0, 1), (-2, 3)]), (["-sqrt(2):1e-05"], [(-math.sqrt(2), 1e-5)]), (["3:00"], [(3, 0)])],
)  # fmt: skip
def test_limits_are_read_as_meant(words, meant):
    assert axes(*words) == meant


@pytest.mark.parametrize("word", ["0,1", "0:1,5", "0:1,0:1", "-1,1", "0", "0:1:2", ":1", "0..1", "[0,1]"])
def test_an_ambiguous_axis_gets_the_form(word):
    with pytest.raises(InputError, match="LOWER:UPPER"):
        axes(word)


LIMITS = st.floats(allow_nan=False) | st.integers(-(10**9), 10**9)


@given(st.lists(st.tuples(LIMITS, LIMITS), min_size=1, max_size=4), st.booleans(), st.booleans())
def test_any_box_survives_being_typed(box, capitals, pasted):
    words = [f"{low!r}:{high!r}".replace("-", "\N{MINUS SIGN}" if pasted else "-") for low, high in box]
    assert axes(*(word.upper() if capitals else word for word in words)) == box


@settings(max_examples=300)
@given(st.lists(st.text("0123456789:-.,e*^() xpinfj", max_size=8) | st.text(max_size=8), min_size=1, max_size=2))
def test_any_words_give_real_limits_or_an_input_error(words):
    with contextlib.suppress(InputError):
        for axis in axes(*words):
            assert [isinstance(end, Formula) or not math.isnan(end) for end in axis] == [True, True]


def test_a_limit_may_depend_on_earlier_axes_only():
    assert axes("0:1", "0:1-x")[1][1](np.array([[0.25]])) == 0.75
    with pytest.raises(InputError, match="earlier axes"):
        axes("0:1", "0:y")


def test_dim_repeats_one_axis_or_gives_the_unit_cube():
    assert parse_domain(["-1:1"], 3)[0] == [(-1, 1)] * 3
    assert parse_domain([], 2)[0] == [(0, 1)] * 2
    with pytest.raises(InputError, match="2 axes, but --dim is 3"):
        parse_domain(["0:1", "0:2"], 3)
    with pytest.raises(InputError, match="--dim must be from 1"):
        parse_domain([], 10**12)


def test_axes_may_have_names_which_later_limits_use():
    domain = axes("lambda=-1:1", "\N{MICRO SIGN}=0:(lambda>=0)+lambda^2 e=-Inf:\N{MICRO SIGN}", "PI=0:e")
    earlier = {"lambda": np.array([0.5]), "\N{MICRO SIGN}": np.array([3.0]), "e": np.array([4.0])}
    assert list(domain) == [*earlier, "PI"] and domain["lambda"] == (-1, 1) and domain["e"][0] == -INF
    assert [upper(earlier) for _, upper in list(domain.values())[1:]] == [1.25, 3, 4]


@pytest.mark.parametrize(
    ("words", "keywords", "cause"),
    [
        (["mass=0:1", "0:1"], {}, "every axis or for none"),
        (["mass=0:1", "mass=0:2"], {}, "another axis"),
        (["mass=0:1"], {"parameters": {"mass": 1}}, "also a --param"),
        (["mass=0:1"], {"dimensions": 3}, "1 axes, but --dim is 3"),
        (["a=0:b", "b=0:1"], {}, "earlier axes"),
        (["mass=0:1", "b=0:mas"], {}, "did you mean 'mass'"),
        (["a=0:1", "b=0:x"], {}, "unknown name"),
    ],
)
def test_names_that_cannot_be_meant_are_refused(words, keywords, cause):
    with pytest.raises(InputError, match=cause):
        parse_domain(words, **keywords)
