"""The public interface, which programs are written against. A change here needs a reason."""

import dataclasses
import inspect

import pytest

import parallel_mc as pmc

OF_INTEGRAL = "vectorized=True, log=False, channels=(), peaks=(), histograms=(), nan='raise', args=()"
OF_SOLVE = (
    "method='auto', evals=None, rtol=None, atol=None, max_time=None, seed=None, output=None, resume=False, "
    "overwrite=False, start_from=None, comm=None, progress=None, checkpoint_every=60.0, workers=None, samples=None, "
    "cost=None"
)
SIGNATURES = {
    "integrate": f"f, domain, {OF_INTEGRAL}, {OF_SOLVE}, means=None",
    "solve": f"problem, {OF_SOLVE}",
    "merge": "results, output=None, overwrite=False",
    "load": "path",
    "Integral": f"f, domain, {OF_INTEGRAL}, means=None",
    "Failure": "margin, domain, vectorized=True, nan='raise', peaks=(), histograms=(), args=()",
    "Periodic": "low, high, mean=False",
    "Copula": "marginals, correlation",
    "Channel": "sample, density, name=''",
    "Histogram": "observable, edges, name=''",
    "Nested": "outer, inner, max_block=8192, then=None",
    "RandomWalk": "start, step, score, importance=None, max_steps=200000, max_block=32768, meshes=()",
    "IntegralEquation": "kernel, source, domain, at, max_steps=200000, max_block=32768, step=None",
    "Mesh": "deposit, shape, name=''",
    "ImportanceMap": "cell, shape",
    "Auto": "",
    "Crude": "points='random'",
    "Stratified": "edges=None, allocation='optimal', points='random'",
    "Separation": "points='random'",
    "Adaptive": "points='random'",
    "Importance": "defensive=0.05, points='random'",
    "MultiChannel": "beta=0.5, defensive=0.05, control_variates=True, weights=None, optimize=True, points='random'",
    "Surrogate": "",
    "Vegas": "points='sobol'",
    "Mixture": "points='sobol'",
    "MultipleSampling": "inner='auto'",
    "Weighted": "",
    "Branching": "",
    "Splitting": "at=1, copies='auto'",
}
ERRORS = {"InputError": ValueError, "IntegrandError": RuntimeError, "DivergenceError": ArithmeticError}


def test_the_package_offers_these_names_and_no_more():
    assert sorted(pmc.__all__) == sorted([*SIGNATURES, *ERRORS, "Result"])
    assert set(pmc.__all__) <= set(dir(pmc))
    assert all(inspect.getdoc(getattr(pmc, name)) for name in pmc.__all__)


@pytest.mark.parametrize("name", SIGNATURES)
def test_parameters_keep_their_names_order_and_defaults(name):
    thing = getattr(pmc, name)
    parameters = list(inspect.signature(thing.__init__ if isinstance(thing, type) else thing).parameters.values())
    shown = [str(each.replace(annotation=each.empty)) for each in parameters if each.name != "self"]
    assert ", ".join(shown) == SIGNATURES[name]


def test_errors_keep_their_bases():
    assert all(issubclass(getattr(pmc, name), base) for name, base in ERRORS.items())


def test_a_result_has_these_attributes():
    names = {field.name for field in dataclasses.fields(pmc.Result)} | set(dir(pmc.Result))
    assert {name for name in names if not name.startswith("_")} == {
        "value", "error", "interval", "covariance", "histograms", "evals", "seconds", "seed", "method", "details",
        "warnings", "status", "samples", "meshes", "means", "derive",
    }  # fmt: skip
