"""What a message is as bytes."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from parallel_mc.parallel.link import LARGE_BYTES, pack, unpack


@given(st.lists(st.sampled_from([0, 3, LARGE_BYTES - 1, LARGE_BYTES, LARGE_BYTES + 5]), max_size=3), st.text())
def test_a_message_comes_back_and_its_large_arrays_are_not_copied(sizes, text):
    numbers = np.ones((LARGE_BYTES // 8, 2)).T
    message = [text, *(np.full(size, size % 7, np.uint8) for size in sizes), numbers]
    received = bytearray(pack(message))
    found = unpack(received)
    assert found[0] == text and found[-1].strides == numbers.strides
    for array, sent in zip(found[1:], message[1:], strict=True):
        assert np.array_equal(array, sent) and array.flags.aligned and array.flags.writeable
        assert np.may_share_memory(array, np.frombuffer(received, np.uint8)) == (array.nbytes >= LARGE_BYTES)
