"""Histograms go to the libraries of high-energy physics as they are."""

import hist
import numpy as np
import pytest
from judging import integrate
from uhi.numpy_plottable import ensure_plottable_histogram
from uhi.typing.plottable import PlottableAxisGeneric, PlottableHistogram

import parallel_mc as pmc

EDGES = [0, 0.2, 0.5, 1, 2]


@pytest.fixture(params=[lambda x: x[:, 0], lambda x: {"a": x * [1, 2], "b": 1j * x}], ids=["plain", "components"])
def found(request):
    histogram = pmc.Histogram(lambda x: x[:, 0], EDGES, name="K pi mass")
    return integrate("crude", request.param, histograms=[histogram]).histograms[0]


def test_it_follows_the_protocol(found):
    (axis,) = found.axes
    assert isinstance(found, PlottableHistogram) and isinstance(axis, PlottableAxisGeneric)
    assert ensure_plottable_histogram(found) is found and found.kind == "COUNT" and not axis.traits.discrete
    assert list(axis) == [(0, 0.2), (0.2, 0.5), (0.5, 1), (1, 2)] == [axis[at - len(axis)] for at in range(len(axis))]
    assert (np.abs(found.values() - [0.02, 0.105, 0.375, 0]) <= 4 * found.variances() ** 0.5).all()
    assert found.counts()[-1] == 0 and (found.counts()[:-1] > 1000).all()


def test_hist_takes_it_with_its_errors_and_name(found):
    theirs = hist.Hist(found)
    assert theirs.axes[0].edges.tolist() == EDGES and theirs.name == theirs.axes[0].label == "K pi mass"
    assert np.array_equal(theirs.values(), found.values()) and np.array_equal(theirs.variances(), found.variances())
    assert theirs[:: hist.rebin(2)].sum().value == pytest.approx(found.values().sum())
