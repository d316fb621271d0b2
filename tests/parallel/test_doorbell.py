import contextlib
import sys

import pytest

from parallel_mc.parallel.doorbell import Doorbell

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="elsewhere ranks poll")


@pytest.fixture
def bells():
    with contextlib.closing(Doorbell(0)) as first, contextlib.closing(Doorbell(1)) as second:
        second.accept(first.invite(["here"] * 3))
        assert first.listen(10)
        yield first, second


def test_rings_wake_once_however_many_they_are(bells):
    for _ in range(2000):  # more than the system holds
        bells[0].ring(1)
    assert bells[0].in_reach == {1} and not bells[0].listen(0)
    assert bells[1].listen(10) and not bells[1].listen(0)


def test_a_rank_with_no_bell_on_this_machine_is_out_of_reach(bells):
    bells[0].ring(2)
    assert not bells[0].in_reach
