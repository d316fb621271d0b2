"""The benchmarks judge runs rightly, keep them, and print what they found."""

import json
import sys
from dataclasses import asdict, replace
from types import SimpleNamespace

import accuracy
import honesty
import ladders
import pytest
import runs
from cases import Case

JOB = runs.Job("one_axis", "sine_1", "auto", "2^10", False, 0)


def judged(value, error, warnings=(), **reference):
    interval = (value - 2 * error, value + 2 * error)
    result = SimpleNamespace(value=value, error=error, interval=lambda _: interval, warnings=list(warnings), details={})
    result.evals = 1024
    return runs.judged(JOB, Case("any_1", "", abs, [(0, 1)], 10.0, **reference), result, 0.0)


def printed_rows(benchmark, flags, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["benchmark", *map(str, flags)])
    benchmark.main()
    rows = [[cell.strip() for cell in line.split("|")[1:-1]] for line in capsys.readouterr().out.splitlines() if line]
    return {row[0]: row[1:] for row in rows}


def keep(path, *kept):
    lines = [json.dumps(asdict(replace(run, job=JOB._replace(seed=seed)))) for seed, run in enumerate(kept)]
    path.write_text("\n".join([*lines, ""]))
    return path


def test_a_run_is_judged_with_allowance_for_the_reference():
    strict, lenient = judged(11.0, 0.1), judged(11.0, 0.1, exact_rtol=0.09)
    assert (strict.miss, strict.errors_off, strict.holds) == (pytest.approx([0.1]), pytest.approx([10]), [False])
    assert (lenient.errors_off, lenient.holds) == (pytest.approx([1]), [True])


def test_the_miss_of_a_logarithm_is_that_of_the_integral():
    assert judged(9.0, 0.1, log=True).miss == pytest.approx([-0.632], abs=1e-3)


@pytest.mark.parametrize(("value", "error"), [(11.0, 0.0), (float("nan"), 1.0), (11.0, float("nan"))])
def test_a_run_without_a_usable_error_is_not_right(value, error):
    assert honesty.is_silently_wrong(judged(value, error)) and not honesty.is_right(judged(value, error))


def test_honesty_counts_the_stored_runs(tmp_path, monkeypatch, capsys):
    kept = judged(10.0, 0.1), judged(10.1, 0.1, ["tail 12"]), judged(11.0, 0.1), judged(12.0, 0.1, ["rare"])
    flags = ["--cases", "^sine_1", "--goals", "2^10", "--seeds", 4, "--runs", keep(tmp_path / "runs", *kept)]
    rows = printed_rows(honesty, flags, monkeypatch, capsys)
    assert rows["one_axis"] == ["2^10", "4", "50.0%", "50.0%", "50.0%", "1", "10.0"]
    assert rows["tail # ..."][0] == "50.00%"
    assert rows["sine_1"][:2] == ["2^10", "2"]


def test_accuracy_compares_with_the_runs_of_another_version(tmp_path, monkeypatch, capsys):
    ours, theirs = keep(tmp_path / "ours", judged(10.1, 1), judged(9.3, 1)), keep(tmp_path / "theirs", judged(12.0, 1))
    flags = ["--cases", "^sine_1", "--powers", 10, "--seeds", 2, "--runs", ours, "--baseline", theirs]
    assert printed_rows(accuracy, flags, monkeypatch, capsys)["sine_1"] == ["5.0e-02", "", "2.0e-01", "4"]


def test_only_missing_runs_are_made(tmp_path, monkeypatch, capsys):
    path = keep(tmp_path / "runs", judged(11.0, 0.1))
    printed_rows(accuracy, ["--cases", "^sine_1", "--powers", 10, "--seeds", 2, "--runs", path], monkeypatch, capsys)
    old, new = runs.stored_runs(path).values()
    assert old.miss == pytest.approx([0.1]) and new.job.seed == 1 and abs(new.miss[0]) < 0.05


def test_a_ladder_ends_at_the_first_budget_that_meets_the_goal_over_all_seeds():
    def miss_of(evals, seed):
        return (1, 7)[seed] / evals

    assert ladders.ladder(miss_of, 2, 5.1 / 2**14, 20)[-1].evals == 2**14
    assert ladders.reached(1e-9, ladders.ladder(miss_of, 2, 1e-9, 12))[1] == "> 2^12"
