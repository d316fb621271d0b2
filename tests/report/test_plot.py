"""What the picture shows."""

import json
import re

import numpy as np
import pytest
from matplotlib.text import Text
from scipy import stats

import parallel_mc as pmc
from parallel_mc.report.as_json import contents_json
from parallel_mc.report.plot import figure
from parallel_mc.report.projection import projections
from parallel_mc.report.text import explanation

pytestmark = pytest.mark.filterwarnings("error")
CUBE, LINE = [(0, 1)] * 3, (-np.inf, np.inf)


def peak(x):
    """Level along axis 1."""
    return np.exp(-((x[:, 0] - 0.3) ** 2 + (x[:, 2] - 0.8) ** 2) / 0.002)


def bins(*edges):
    return [pmc.Histogram(lambda x: x[:, 0], edges)]


def panel(contents, title):
    (axes,) = (axes for axes in figure(contents).axes if title in axes.get_title())
    return axes


def test_the_cells_are_shown_over_the_axes_of_the_peak_and_are_densest_there(stored):
    axes = panel(stored(peak, CUBE, method="adaptive", evals=2**16), "cells")
    density = axes.collections[0].get_array()
    up, across = np.divide(np.unravel_index(density.argmax(), density.shape), density.shape)
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("x0", "x2")
    assert (across, up) == pytest.approx((0.3, 0.8), abs=0.08)


def test_a_projection_keeps_every_finite_cell_whole_and_leaves_out_an_infinite_one():
    edges = np.array([[0.0], [0.25], [0.25], [1], [np.inf]])
    (view,) = projections({"lower": edges[:-1], "upper": edges[1:], "evals": np.array([5, 5, 5, 5])})
    assert view.shares.sum(axis=1) == pytest.approx([1, 1, 1, 0])
    assert view.shares[0, view.edges[1:] <= 0.25].sum() == pytest.approx(1)


def test_the_map_is_densest_at_the_peak(stored):
    steps = panel(stored(peak, CUBE, method="vegas", evals=2**16), "the map").patches
    densest = [step.get_data().edges[step.get_data().values.argmax()] for step in steps]
    assert densest[::2] == pytest.approx([0.3, 0.8], abs=0.05)


def test_learned_channels_are_drawn_at_the_peak(stored):
    contents = stored(lambda x: peak(x[:, [0, 0, 1]]), CUBE[:2], method="mixture", evals=2**15)
    (dots,) = panel(contents, "learned channels").collections
    assert dots.get_offsets()[dots.get_sizes().argmax()].tolist() == pytest.approx([0.3, 0.8], abs=0.05)


def test_convergence_time_weights_and_bins_are_those_of_the_file(stored):
    channels = [stats.norm(0.3, 0.1), stats.norm(0.7, 0.1)]
    contents = stored(lambda x: x[:, 0], method="multichannel", channels=channels, histograms=bins(0, 0.5, 1))
    result = contents.result
    (answer,) = (line for line in panel(contents, "Convergence").lines if line.get_label() == "the answer")
    assert answer.get_xydata()[-1].tolist() == [result.evals, result.error]
    total, busy = (step.get_data().values for step in panel(contents, "each rank").patches)
    assert (total, busy) == (pytest.approx([result.seconds]), contents.ranks["busy_seconds"])
    assert [line.get_ydata()[-1] for line in panel(contents, "weights").lines] == result.details["weights"].tolist()
    assert panel(contents, "Histogram 0").lines[0].get_ydata()[:2].tolist() == result.histograms[0].value.tolist()


def test_users_text_stays_text_in_the_title(stored):
    drawing = figure(stored(lambda x: x[:, 0], output="$\\nonsense_{$ 5%\n.h5", method="crude"))
    drawing.draw_without_rendering()
    assert drawing.get_suptitle().startswith("$\\nonsense_{$ 5%\\n.h5: 0.")


AWKWARD = {
    "empty": (lambda x: x[:, 0], [(2, 2)], {"histograms": bins(0, 1)}),
    "beyond a float": (lambda x: 1e295 * x[:, 0], [(0, 1e10)], {"method": "crude"}),
    "sizes": (lambda x: x * [1e-170, 1, 1e170], CUBE, {"method": "stratified"}),
    "complex array": (lambda x: np.exp(1j * x[:, None] * [[1], [2]]), CUBE, {"histograms": bins(-np.inf, 0.5, np.inf)}),
    "logarithm of zero": (lambda x: x[:, 0] - np.inf, CUBE, {"log": True, "histograms": bins(0, 1), "method": "vegas"}),
    "infinite": (lambda x: np.exp(-(x**2).sum(axis=1)), [LINE, (0, np.inf)], {"method": "adaptive"}),
    "discrete": (lambda x: x.prod(axis=1), [stats.poisson(3), stats.norm()], {"method": "stratified"}),
    "dependent": (lambda x: x.prod(axis=1), [(0, 1), (0, lambda x: x[:, 0])], {"method": "separation"}),
    "stopped at once": (peak, CUBE, {"evals": 1e10, "max_time": 1e-6}),
}


@pytest.mark.parametrize("case", AWKWARD)
def test_an_awkward_result_is_told_and_drawn_without_a_warning(stored, case):
    f, domain, keywords = AWKWARD[case]
    contents = stored(f, domain, **keywords)
    assert f"{contents.result.evals:,} evaluations" in explanation(contents)
    assert f'"evals": {contents.result.evals}' in contents_json(contents)
    figure(contents).draw_without_rendering()


@pytest.mark.parametrize(
    ("f", "domain", "titles"),
    [
        (lambda x: np.exp(-50 * (x[:, 1] - x[:, 3]) ** 2), [(0, 1)] * 4, ["x0", "x1", "x2", "x3", "x1 and x3"]),
        (lambda x: x[:, 0] - 0.5, [(0, 1), (0, 1e200)], ["x0", "x1", "x0 and x1"]),
        (lambda x: x[:, 0] == 2, [stats.poisson(2)], ["x0"]),
        (lambda x: 0 * x[:, 0], [(0, 1)], []),
    ],
    ids=["ridge", "signed and vast", "one value", "none"],
)
def test_samples_are_drawn_as_marginals_and_the_most_dependent_pair(stored, f, domain, titles):
    contents = stored(f, domain, method="crude", samples=500)
    drawing = figure(contents)
    drawing.draw_without_rendering()
    shown = [axes.get_title() for axes in drawing.axes if axes.get_title().startswith("Samples")]
    assert shown == [f"Samples along {title}" for title in titles] and "Samples" in explanation(contents)


@pytest.mark.parametrize("shape", [(5,), (1, 5, 3), (5, 3, 2)])
def test_a_learned_importance_is_drawn_by_its_logarithm(stored, shape):
    contents, depths = stored(peak, CUBE, method="crude"), np.array([0, 10, 20, 30, -np.inf])
    along = [5 if length == 5 else 1 for length in shape]
    contents.result.details["importance"] = np.broadcast_to(10 ** depths.reshape(along), shape)
    axes = panel(contents, "importance")
    drawn = axes.patches[0].get_data().values if len(shape) == 1 else axes.images[0].get_array()[:, 0].filled(np.nan)
    np.testing.assert_allclose(drawn, [0, 10, 20, 30, np.nan])
    assert "importance" not in explanation(contents)


@pytest.mark.parametrize("method", ["adaptive", "vegas"])
def test_the_names_of_axes_stay_text_in_the_file_the_report_the_json_and_the_picture(stored, method):
    names = ["$\\nonsense_{$", "_a/b\x1b[2J"]
    contents = stored(
        lambda x: x[names[0]] ** 9 * x[names[1]] ** 9, dict.fromkeys(names, (0, 1)), method=method, samples=99
    )
    assert contents.result.samples.names == json.loads(contents_json(contents))["details"]["axis_names"] == names
    assert re.search(r"_a/b\\x1b\[2J +0\.[89]", explanation(contents))
    drawing = figure(contents)
    drawing.draw_without_rendering()
    assert r"Samples along \$\nonsense_{\$" in [axes.get_title() for axes in drawing.axes]
    assert not any(re.search(r"\bx[01]\b", text.get_text()) for text in drawing.findobj(Text))


@pytest.mark.parametrize(("quantity", "shift"), [("logarithm", 5), ("margin", 0)])
def test_an_emulator_is_told_and_drawn_against_the_true_values(stored, quantity, shift):
    contents, true = stored(peak, CUBE, method="crude"), np.array([-1e6, 3, 4, 5])
    contents.result.details["emulator"] = {"true": true, "predicted": true + 0.25, "quantity": quantity}
    contents.result.details["evaluations"] = {"x": np.zeros((1200, 3)), "values": np.zeros(1200)}
    axes = panel(contents, "emulator")
    axes.figure.draw_without_rendering()
    assert axes.collections[0].get_offsets().T.tolist() == [list(true - shift), list(true + 0.25 - shift)]
    assert f"miss in the {quantity} was 0.25" in (text := explanation(contents)) and "1,200 true values" in text
    assert json.loads(contents_json(contents))["details"]["evaluations"] == {"size": 1200}
