"""Whatever is counted as zero, forgiven, or limited by the values' type shows in the error or in a warning."""

import numpy as np
import pytest
from judging import holds, integrate
from scipy import special, stats

import parallel_mc as pmc

pytestmark = pytest.mark.filterwarnings("ignore:divide:RuntimeWarning", "ignore:overflow:RuntimeWarning")

CUBE, NORMAL = [(0, 1)] * 3, stats.norm()
BELL = (np.sqrt(np.pi) / 2 * special.erf(1)) ** 3


def warns(result, words):
    return any(words in warning for warning in result.warnings)


def single(x):
    return np.exp(-np.square(x.astype(np.float32)).sum(axis=1))


def test_the_error_covers_the_rounding_of_single_precision_in_a_merge_too():
    runs = [integrate("auto", single, CUBE, evals=2**16, seed=seed) for seed in range(3)]
    merged = pmc.merge(runs)
    assert holds(runs[0], BELL) and holds(merged, BELL) and not merged.warnings
    assert 1e-7 < merged.error / BELL < 3e-7


def test_a_tolerance_below_that_rounding_ends_early_with_its_cause():
    result = integrate("auto", single, CUBE, evals=None, rtol=1e-10)
    assert (
        result.status == "tolerance_missed" and result.evals < 2**22 and warns(result, "too coarse for the tolerance")
    )


def test_single_precision_logarithms_are_as_coarse_as_they_are_large():
    result = integrate("auto", lambda x: (x[:, 0] - 1e4).astype(np.float32), log=True, evals=2**12)
    assert 1e-4 < result.error < 2e-3 and holds(result, np.log(np.e - 1) - 1e4)


@pytest.mark.parametrize(("scale", "matters"), [(1e-20, False), (1e-43, True), (1e-60, True)])
def test_underflow_is_named_where_it_matters(scale, matters):
    result = integrate("crude", lambda x: (scale * np.exp(-x[:, 0])).astype(np.float32), evals=2**10)
    assert warns(result, "underflows") == matters


def test_a_singularity_that_rounds_to_infinity_is_warned_of_and_the_remedy_works():
    def elliptic(x, exact):
        g = 3 - np.cos(x[:, 0])
        return np.sqrt(2 / g) * (special.ellipkm1(2 * np.sin(x[:, 0] / 2) ** 2 / g) if exact else special.ellipk(2 / g))

    rounded, mended = (integrate("auto", elliptic, (0, np.pi), args=exact, evals=2**20) for exact in (False, True))
    assert warns(rounded, "NaN or infinite")
    assert holds(mended, 6.344993467149202) and not mended.warnings


@pytest.mark.parametrize("log", [False, True])
def test_a_nan_far_out_is_named_with_the_share_that_it_hides(log):
    def f(x):
        fails = np.where(x[:, 0] > 5.3, np.nan, x[:, 0] > 5)
        x[:] = 0  # An integrand may change its points.
        return np.log(fails) - 2000 if log else fails

    result = integrate("auto", f, NORMAL, peaks=[5.1], log=log)
    (warning,) = [each for each in result.warnings if "NaN or infinite" in each]
    assert 0.1 <= float(warning.split("share of about ")[1].split()[0]) <= 0.5
    assert not warns(result, "than a float can get")


def test_a_formula_that_overflows_where_nothing_lies_gets_no_warning():
    with np.errstate(invalid="ignore"):
        result = integrate("auto", lambda x: x[:, 0] ** 40 * np.exp(-x[:, 0]), (0, np.inf), peaks=[40])
    assert holds(result, special.gamma(41)) and not warns(result, "NaN")


@pytest.mark.parametrize("method", ["auto", "crude"])
def test_a_pole_is_named_with_the_way_to_a_principal_value(method):
    try:
        message = " ".join(integrate(method, lambda x: np.exp(-(x**2)) / (x - 0.3), evals=2**17).warnings)
    except pmc.IntegrandError as error:
        message = str(error)
    assert "pole" in message and "principal value" in message


@pytest.mark.parametrize("vectorized", [True, False])
@pytest.mark.parametrize("seed", [1, 2])
def test_an_exception_far_out_is_counted_and_named(seed, vectorized):
    raised = []

    def beam(x):
        if (x <= 0).any():
            raised.append(x)
            raise ValueError("a negative dimension")
        return x[..., 0] * x[..., 1] ** 2

    result = integrate("auto", beam, [stats.norm(7, 1)] * 2, seed=seed, vectorized=vectorized, evals=2**13)
    assert raised and abs(result.value - 350) < 6 * result.error + 1e-9
    assert result.details["exception_count"] > 0 and warns(result, "raised an exception")


def test_an_exception_that_does_not_come_again_is_not_swallowed():
    failures = [RuntimeError("no licence")]

    def f(x):
        if (x > 6).any() and failures:
            raise failures.pop()
        return np.exp(5 * x[:, 0])

    with pytest.raises(pmc.IntegrandError, match="no licence"):
        integrate("mixture", f, NORMAL)


@pytest.mark.parametrize(("edge", "error"), [(2, ValueError), (6, OSError)])
def test_an_exception_in_the_bulk_or_of_the_system_ends_the_run(edge, error):
    def f(x):
        if (x > edge).any():
            raise error("no answer")
        return np.exp(5 * x[:, 0])

    with pytest.raises(pmc.IntegrandError, match=f"raised {error.__name__}: no answer"):
        integrate("mixture", f, NORMAL)
