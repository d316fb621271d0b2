"""Every example that runs by name gives its known answer, and has a report."""

import numpy as np
import pytest
from judging import assert_right

import parallel_mc as pmc
from parallel_mc.examples import dalitz, evidence, option
from parallel_mc.report.contents import Contents
from parallel_mc.report.text import explanation
from parallel_mc.run import examples
from parallel_mc.run.flags import read_flags
from parallel_mc.run.request import prepare


@pytest.mark.parametrize("name", examples.names())
def test_an_example_gives_its_exact_value_and_a_report_that_describes_it(name, tmp_path):
    module, path = examples.example(name), str(tmp_path / "a.h5")
    evals = getattr(module, "SETTINGS", {}).get("evals", 2**20) // 16
    model, job = prepare(read_flags(["--example", name, "--evals", str(evals), "--seed", "1", "-o", path]))
    result = job.run(None)
    assert_right(result, model.exact(), scale=8 * np.abs(model.exact()))  # an error of 2% at the full budget
    assert " ".join(module.__doc__.split()) in " ".join(explanation(Contents.read(path)).split())


def test_without_the_rho_the_dalitz_spectrum_peaks_at_the_k_star():
    result = pmc.solve(dalitz.problem(rho=0, bins=50), "multichannel", evals=2**16, seed=1)
    (spectrum,) = result.histograms
    peak = spectrum.value.argmax()
    assert spectrum.edges[peak] < 0.8956 < spectrum.edges[peak + 1]
    assert spectrum.value.sum() == pytest.approx(result.value, rel=1e-10)
    assert result.details["weights"].argmin() == 0
    assert_right(result, dalitz.exact(0, 0.4, 0.5))


def test_the_evidence_is_too_small_for_a_float_and_favours_the_true_degree():
    logs = [evidence.exact(degree, 1000, 2.0) for degree in range(5)]
    assert np.argmax(logs) == 2 and np.exp(logs[2]) == 0


def test_an_option_with_one_date_has_the_black_scholes_price():
    assert option.exact(100, 100, 0.05, 0.2, 1, 1, "geometric") == pytest.approx(10.450584, abs=1e-6)
    assert_right(pmc.solve(option.problem(dates=1, average="arithmetic"), evals=2**14, seed=1), 10.4505835722)
