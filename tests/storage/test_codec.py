"""Any state comes back from its layout and pools as it was."""

import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays

from parallel_mc.engine.goal import Goal
from parallel_mc.errors import InputError
from parallel_mc.storage.codec import decode, encode

ATOMS = st.one_of(st.none(), st.booleans(), st.integers(), st.floats(allow_nan=False), st.text(max_size=5))
ARRAYS = arrays.arrays(
    st.sampled_from([float, np.int64, np.int8, np.uint32, bool, complex]), arrays.array_shapes(min_dims=0, min_side=0)
)
KEYS = st.one_of(st.text(max_size=3), st.sampled_from(["array", "record"]), st.tuples(st.integers(), st.integers()))
STATES = st.recursive(
    ATOMS | ARRAYS,
    lambda inner: st.one_of(
        st.lists(inner, max_size=3),
        st.tuples(inner, inner),
        st.dictionaries(KEYS, inner),
        st.builds(Goal, inner, inner),
    ),
    max_leaves=8,
)


def exactly(state):
    """The types and bytes of a state."""
    if isinstance(state, np.ndarray):
        return state.dtype, state.shape, state.tobytes()
    if isinstance(state, Goal | dict):
        return type(state), exactly(list((state if isinstance(state, dict) else vars(state)).items()))
    return (
        (type(state), [exactly(entry) for entry in state]) if isinstance(state, list | tuple) else pickle.dumps(state)
    )


@given(STATES)
def test_a_state_comes_back_with_its_types_and_bits(state):
    assert exactly(decode(*encode(state))) == exactly(state)


def test_arrays_in_column_order_and_numbers_that_are_not_finite_come_back():
    state = [np.arange(6.0).reshape(2, 3).T, np.nan, -np.inf, np.int64(3)]
    np.testing.assert_equal(decode(*encode(state)), state)
    assert decode(*encode(state))[0].strides == state[0].strides


def test_only_records_can_be_built():
    with pytest.raises(InputError, match=r"'Popen'.*upgrade"):
        decode('{"record": "Popen", "fields": {}}', {})
