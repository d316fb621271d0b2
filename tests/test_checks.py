"""An option is either taken as it was meant or refused by name."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.checks import choice, real_number, switch, whole_number
from parallel_mc.errors import InputError

ANYTHING = st.one_of(
    st.integers(), st.integers(-(10**400), 10**400), st.floats(), st.floats(width=32).map(np.float32), st.fractions(),
    st.booleans(), st.none(), st.text(max_size=3), st.complex_numbers(), st.lists(st.integers(0, 1)).map(np.array),
)  # fmt: skip


@pytest.mark.parametrize(("check", "kind"), [(real_number, float), (whole_number, int), (switch, bool)])
@given(ANYTHING)
def test_a_value_is_kept_or_refused_by_name(check, kind, value):
    try:
        taken = check("budget", value)
    except InputError as error:
        assert str(error).startswith("budget must be")
    else:
        assert type(taken) is kind and math.isfinite(taken) and taken >= 0
        assert taken == (float(value) if kind is float else value)


@given(st.integers(1, 2**53))
def test_a_count_may_be_a_float(count):
    assert whole_number("evals", float(count)) == count


def test_case_hyphens_and_underscores_do_not_matter_in_a_choice():
    names = ["crude", "multichannel"]
    assert {choice("method", given, names) for given in ("Multi-Channel", "multi_channel")} == {"multichannel"}
    with pytest.raises(InputError, match="did you mean 'crude'"):
        choice("method", "crud", names)
