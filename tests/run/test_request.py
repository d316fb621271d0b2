"""From the words of a command line to a job."""

import inspect
import math
import os
from pathlib import Path

import numpy as np
import pytest
from judging import assert_right, bits

import parallel_mc as pmc
from parallel_mc.engine.goal import Goal
from parallel_mc.methods.catalogue import METHODS
from parallel_mc.run.flags import parser


def test_every_plain_keyword_of_solve_is_a_flag_and_every_method_is_named():
    text = " ".join(parser().format_help().split())
    keywords = set(inspect.signature(pmc.solve).parameters) - {"problem", "comm"}
    assert [name for name in keywords if f"--{name.replace('_', '-')}" not in text] == []
    assert [name for name in METHODS if name not in text] == []


def test_flags_reach_the_job(job):
    found = job("--expr", "x", "--evals", "1,000,000", "--rtol", "1e-4", "--atol", "1e-9", "--max-time", "15m",
                "--seed", "7", "--checkpoint-every", "2m", "-o", "a.h5", "--resume")  # fmt: skip
    assert found.goal == Goal(10**6, 1e-4, 1e-9, 900)
    assert (found.seed, found.checkpoint_every, found.output, found.resume) == (7, 120, os.path.abspath("a.h5"), True)


@pytest.mark.parametrize(("typed", "name"), [("Adaptive", "adaptive"), ("multi-channel", "multichannel")])
def test_case_and_hyphens_in_a_method_do_not_matter(job, typed, name):
    assert job("--example", "dalitz", "--method", typed).method.name == name


def test_a_command_line_gives_the_bits_of_the_same_call(solved):
    typed = solved("--expr", "x*y", "--domain", "0:1", "-1:2", "--method", "stratified", "--option", "allocation=equal")
    method = pmc.Stratified(allocation="equal")
    called = pmc.integrate(lambda x: x[:, 0] * x[:, 1], [(0, 1), (-1, 2)], method=method, evals=2**13, seed=1)
    assert bits(typed) == bits(called)


@pytest.mark.parametrize(
    ("words", "exact"),
    [(["exp(-x^2 - y^2)", "--domain", "-inf:inf", "-inf:inf"], math.pi), (["-x0*x1"], -0.25), (["7"], 7),
     (["x*y*z", "--domain", "0:1", "0:x", "0:y"], 1 / 48), (["x^2 + y^2 < 1"], math.pi / 4),
     (["a*x", "--domain", "0:b", "--param", "a=3", "b=2"], 6), (["exp(1j*pi*x)"], 2j / math.pi),
     (["sqrt(1 - x^2 - y^2)", "--domain", "-1:1", "--dim", "2", "--nan", "zero"], 2 * math.pi / 3),
     (["2000 - x^2/2", "--domain", "-inf:inf", "--log"], 2000 + math.log(2 * math.pi) / 2),
     (["lambda * x", "--domain", "lambda=0:2", "x=0:lambda"], 2), (["3", "--domain", "mass=-1:1"], 6),
     (["exp(-(m - 1000)^2)", "--domain", "m=-inf:inf", "--peaks", "m=1000"], math.sqrt(math.pi)),
     (["exp(-(x + 1000)^2)", "--domain", "-inf:inf", "--peaks", "-1000"], math.sqrt(math.pi))],
    ids=lambda case: case[0] if isinstance(case, list) else "",
)  # fmt: skip
def test_a_formula_is_integrated(solved, words, exact):
    assert_right(solved("--expr", *words, "--evals", "2^16"), exact)


def test_an_example_keeps_its_settings_unless_the_user_gives_others(job):
    plain, changed = job("--example", "dalitz"), job("--example", "Dalitz", "--option", "beta=1", "--rtol", "0.01")
    assert (plain.method.points, plain.goal) == ("sobol", Goal(evals=2**21))
    assert (changed.method.points, changed.method.beta, changed.goal) == ("sobol", 1, Goal(rtol=0.01))


def test_a_cost_is_a_time_and_an_examples_own_goes_only_with_auto(job, monkeypatch):
    monkeypatch.setattr("parallel_mc.examples.peak.SETTINGS", {"rtol": 0.05, "cost": 2, "samples": 10})
    assert job("--expr", "x", "--cost", "50ms").goal == Goal(cost=0.05)
    assert job().goal == Goal(rtol=0.05, cost=2) and job().problem.collectors[0].size == 10
    assert job("--cost", "1m").goal == Goal(rtol=0.05, cost=60)
    assert job("--evals", "1000", "--method", "crude").goal == Goal(evals=1000)


def test_a_chain_is_read_from_a_npy_file_and_anything_else_under_that_name_is_refused(job):
    np.save("chain.npy", chain := np.random.default_rng(0).random((50, 2)))
    np.testing.assert_array_equal(job("--expr", "x*y", "--start-from", "chain.npy").start_from, chain)
    np.save("objects.npy", np.array([{}]))
    np.savetxt("text.npy", chain)
    Path("short.npy").write_bytes(Path("chain.npy").read_bytes()[:-8])
    Path("empty.npy").touch()
    for name in ("objects", "text", "short", "empty", "absent"):
        with pytest.raises(pmc.InputError, match=rf"--start-from: .*{name}.npy"):
            job("--expr", "x*y", "--start-from", f"{name}.npy")


def test_default_file_names_differ_even_within_a_second(job):
    assert len({job("--expr", "x").output for _ in range(3)}) == 3


def test_start_from_reuses_a_trained_sampler(job, solved):
    peak = ["--expr", "exp(-((x - a)^2 + (y - a)^2) / 1e-4)", "--method", "vegas"]
    job(*peak, "--param", "a=0.3", "--evals", "2^17", "--seed", "1", "-o", "first.h5", "--no-progress").run(None)
    result = solved(*peak, "--param", "a=0.301", "--evals", "300", "--start-from", "first.h5")
    assert_right(result, math.pi * 1e-4, scale=2e-3)  # uniform points would put none within the peak's width


@pytest.mark.parametrize(
    ("words", "cause"),
    [(["--eval", "10"], "did you mean --evals"), (["--evals", "-1"], "--evals: '-1' is not a count"),
     (["--rtol", "0"], "rtol=0 can never be met"), (["--max-time", "soon"], "--max-time"),
     (["--method", "adaptiv"], "did you mean 'adaptive'"), (["--option", "pionts=sobol"], "did you mean 'points'"),
     (["--example", "dalits"], "did you mean 'dalitz'"), (["--param", "widht=1"], "did you mean 'width'"),
     (["--param", "dim=2.5"], "dim must be a whole number"), (["--resume"], "give -o FILE"),
     (["--no-output", "-o", "a.h5"], "cannot go with"), (["--dim", "2"], "no integrand"),
     (["--expr", "x", "--example", "peak"], "give one of"), (["--expr", "x*y", "--domain", "0:1"], "needs 2 axes"),
     (["--expr", "x", "--param", "a=1"], "used by neither"), (["--expr", "x", "+", "y"], "put quotes"),
     (["--example", "peak", "--log"], "sets its own"), (["--expr", "x", "--cost", "0"], "cost must be a positive"),
     (["--expr", "x", "--cost", "1", "--method", "vegas"], "only the method auto")],
    ids=lambda case: " ".join(case) if isinstance(case, list) else "",
)  # fmt: skip
def test_nonsense_is_refused_with_its_cause(job, words, cause):
    with pytest.raises(pmc.InputError, match=cause):
        job(*words)
