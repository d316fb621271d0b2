"""A changed model is refused on resuming and in a merge, and an unchanged one never is."""

import numpy as np
import pytest
from contract import Counter
from judging import SEEDS
from scipy import stats

import parallel_mc as pmc
from parallel_mc.engine.identity import stated_difference
from parallel_mc.problems.arguments import numbers_in
from parallel_mc.problems.domain import Domain

NORMAL, CUBE = stats.norm(), [(0, 1)] * 3


def squares(x):
    return np.square(x - 0.4).sum(axis=1)


# Each has a function of the points and a parameter, a domain, and the parameter's value.
MODELS = {
    "threshold": (lambda x, c: x[:, 0] + x[:, 1] > c, [NORMAL] * 2, 4.0),
    "width": (lambda x, width: np.exp(-squares(x) / width**2), CUBE, 0.005),
    "radius": (lambda x, radius: squares(x) < radius**2, CUBE, 0.2),
    "step on a slope": (lambda x, radius: x[:, 2] + 5 * (squares(x) < radius**2), CUBE, 0.2),
}


@pytest.fixture
def leg(tmp_path):
    def run(f, domain, **keywords):
        options = {"output": tmp_path / "run.h5", "resume": True, "evals": 2**14, "seed": 1}
        return pmc.integrate(f, domain, **options | keywords)

    return run


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("name", MODELS)
def test_a_parameter_that_changes_by_a_tenth_in_the_code_is_noticed_from_few_calls(leg, name, seed):
    f, domain, value = MODELS[name]
    first, counter = leg(lambda x: f(x, value), domain, seed=seed), Counter()
    for factor in (0.9, 1.1):
        with pytest.raises(pmc.InputError, match=r"another problem .*other values"):
            leg(lambda x, factor=factor: f(x, factor * value), domain, seed=seed)
    assert leg(counter(lambda x: f(x, value)), domain, seed=seed).value == first.value
    assert counter.count <= 16
    assert first.value == pmc.integrate(lambda x: f(x, value), domain, evals=2**14, seed=seed).value


def test_a_run_that_was_stopped_in_its_first_round_is_known_by_that(leg):
    f, domain, value = MODELS["radius"]
    options = {"method": pmc.Crude(points="sobol"), "evals": 2**20}
    assert leg(Counter([50_000])(lambda x: f(x, value)), domain, **options).status == "stopped"
    with pytest.raises(pmc.InputError, match="than the run found"):
        leg(lambda x: f(x, 1.1 * value), domain, **options)


def flat(x, *args):
    return x[:, 0]


LONG = np.linspace(-1, 1, 100_001)


@pytest.mark.parametrize(
    ("before", "after", "is_same"),
    [
        (4, 6, False),
        (4, 4.0, True),
        (0.3, 0.1 + 0.2, True),
        (1j, -1j, False),
        (None, 0, False),
        ("data/a.txt", "data/b.txt", True),
        (object(), object(), True),
        ({"E": 1e20, "m": [1e-30], "path": "a"}, {"path": "b", "m": [1e-30], "E": 1e20}, True),
        ({"E": 1e20, "m": [1e-30]}, {"E": 1e20, "m": [2e-30]}, False),
        (np.array([1e20, 1e-30]), np.array([1e20, 2e-30]), False),
        (LONG, LONG / 3 * 3 + 1e-17, True),
        (LONG, np.where(np.arange(len(LONG)) == 77, -1, LONG), False),
        (LONG, LONG[::-1].tolist(), False),
    ],
    ids=lambda item: type(item).__name__,
)
def test_a_problem_is_known_by_the_numbers_in_its_args(leg, before, after, is_same):
    options = {"domain": CUBE, "method": "crude", "evals": 20}
    first = leg(flat, args=(before,), **options)
    other = pmc.integrate(flat, args=(after,), seed=2, **options)
    for attempt in (lambda: leg(flat, args=(after,), **options), lambda: pmc.merge([first, other])):
        if is_same:
            assert attempt().evals >= 20
        else:
            with pytest.raises(pmc.InputError, match=r"the numbers of args\[0\] differ"):
                attempt()


def test_an_argument_that_the_calls_change_identifies_nothing(leg):
    def counting(x, calls):
        calls[0] += 1
        return x[:, 0]

    calls = np.zeros(1)
    leg(counting, CUBE, args=calls, method="crude", evals=20)
    assert leg(counting, CUBE, args=calls, method="crude", evals=40).evals == 40


def test_an_argument_may_hold_itself():
    ring = [2.0]
    ring.append(ring)
    assert set(numbers_in((ring,))["args[0]"]) == {2.0}


def test_a_small_coordinate_of_a_joint_axis_identifies_it_too():
    def run(seed, variance):
        law = stats.multivariate_normal([2e11, 0], stats.Covariance.from_diagonal([1e20, variance]))
        return pmc.integrate(flat, law, method="crude", evals=20, seed=seed)

    with pytest.raises(pmc.InputError, match="laws give other values"):
        pmc.merge([run(1, 1e-12), run(2, 2e-12)])


class RoundedOtherwise:
    """Student's t as an older scipy has it, with quantiles that are off in the ninth digit and a median of 7e-17."""

    def __init__(self, freedom):
        self._law = stats.t(freedom)

    def __getattr__(self, name):
        return getattr(self._law, name)

    def ppf(self, chances):
        return self._law.ppf(chances) * (1 + 3e-9) + 7e-17


def test_another_release_of_scipy_makes_no_other_problem(leg):
    options = {"f": lambda x: np.exp(-(x[:, 0] ** 2)), "method": "crude"}
    leg(domain=[RoundedOtherwise(5)], evals=100, **options)
    assert leg(domain=[stats.t(5)], evals=200, **options).evals == 200
    with pytest.raises(pmc.InputError, match="domain"):
        leg(domain=[stats.t(5.001)], evals=300, **options)


@pytest.mark.parametrize(
    ("axis", "other"),
    [
        (stats.norm(1e6, 1), stats.norm(1e6 + 0.01, 1)),
        (stats.norm(0, 1e-20), stats.norm(1e-22, 1e-20)),
        ((1e9, 1e9 + 1), (1e9, 1e9 + 1.001)),
        ((0, np.inf), (1e-9, np.inf)),
        ((0, 1), pmc.Periodic(0, 1)),
    ],
)
def test_the_allowance_for_rounding_hides_no_change_of_an_axis(axis, other):
    assert stated_difference(*({"domain": Domain([each]).describe()} for each in (axis, other)))
