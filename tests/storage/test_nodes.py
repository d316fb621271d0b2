"""Whatever is put into a group comes back from it."""

import io

import h5py
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import array_shapes, arrays

from parallel_mc.storage.nodes import get, put

TEXT = st.text(st.characters(codec="utf-8", exclude_characters="\0"))
ARRAYS = arrays(st.sampled_from([float, complex, np.int64, bool]), array_shapes(min_side=0, max_side=3))
STEPS = st.lists(st.fixed_dictionaries({"step": TEXT, "evals": st.integers(0, 2**62), "outcome": TEXT}), max_size=3)
LEAVES = TEXT | st.lists(TEXT, max_size=3) | st.floats() | st.booleans() | ARRAYS | ARRAYS.map(np.transpose) | STEPS


def in_memory():
    return h5py.File(io.BytesIO(), "w")


@given(st.dictionaries(TEXT.filter(bool), LEAVES, max_size=4))
def test_numbers_text_and_tables_come_back_under_any_name(content):
    with in_memory() as file:
        put(file, {"content": content})
        found = get(file["content"])
    assert list(found) == list(content)
    assert [type(item) for item in found.values()] == [type(item) for item in content.values()]
    np.testing.assert_equal(found, content)


def test_a_list_of_dicts_is_a_table_with_a_column_for_each_key():
    steps = [{"step": "survey", "evals": 512, "outcome": "Found 2 modes."}, {"step": "fit", "evals": 0, "outcome": ""}]
    with in_memory() as file:
        put(file, {"training": steps})
        assert list(file["training"]) == ["step", "evals", "outcome"]
        assert file["training/evals"][()].tolist() == [512, 0]
        assert file["training/step"].asstr()[()].tolist() == ["survey", "fit"]
        assert repr(get(file["training"])) == repr(steps)
