"""What the report says, as text and as JSON."""

import json
import os
import re
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from launching import mpirun
from scipy import stats

import parallel_mc as pmc
from parallel_mc.outputs.measured import with_error
from parallel_mc.report.advice import cost_advice
from parallel_mc.report.as_json import contents_json
from parallel_mc.report.command import main
from parallel_mc.report.contents import Contents
from parallel_mc.report.text import explanation


@pytest.fixture
def report(capsys):
    def run(*words, status=0):
        assert main(list(words)) == status
        said = capsys.readouterr()
        return said.err if status and not said.out else said.out

    return run


def first(x):
    return x[:, 0]


def test_the_summary_gives_the_answer_its_interval_the_goal_and_the_bins(stored, report):
    result = stored(first, method="adaptive", rtol=1e-15, histograms=[pmc.Histogram(first, [0, 0.5, 1])]).result
    text = " ".join(report("run.h5").split())
    low, high = map(float, text.partition("95% interval: ")[2].partition(")")[0].split(" to "))
    assert (low, high) == pytest.approx(result.interval(), abs=result.error / 10)
    bin_ = with_error(result.histograms[0].value[1], result.histograms[0].error[1])
    for part in (with_error(result.value, result.error), "tolerance_missed", "rtol 1e-15", "cells", f"0.5 1 {bin_}"):
        assert part in text
    assert result.warnings[-1] in text


def test_json_holds_the_result_and_the_tables(stored, report):
    result = stored(lambda x: np.exp(1j * x * [1, 2]), method="crude").result
    found = json.loads(report("run.h5", "--json"))
    assert found["value"] == {"real": result.value.real.tolist(), "imag": result.value.imag.tolist()}
    assert found["covariance"] == result.covariance.tolist()
    assert sum(found["ranks"]["evals"]) == sum(found["rounds"]["evals"]) == found["evals"] == result.evals
    assert (found["status"], found["running"], found["goal"]) == ("done", False, {"evals": 2**13})


def test_a_running_job_is_told_from_a_stopped_one(report):
    seen = []

    def f(x):
        if not seen:
            seen.append(report("run.h5", status=2))
        elif len(seen) == 1 and os.path.exists("run.h5"):
            seen.append(report("run.h5"))
        elif len(seen) == 2:
            raise KeyError
        return x[:, 0]

    with pytest.raises(pmc.IntegrandError):
        pmc.integrate(f, [(0, 1)], method="crude", evals=1e9, output="run.h5", checkpoint_every=0)
    assert "yet to write its first checkpoint" in seen[0]
    assert f"running: this is the last checkpoint of process {os.getpid()}" in seen[1]
    assert "stopped: " in report("run.h5")


def test_each_leg_and_rank_of_a_resumed_run_is_shown(report):
    words = ["-m", "parallel_mc.run", "--expr", "x", "--method", "crude", "-o", "run.h5", "--resume", "--evals"]
    subprocess.run([sys.executable, *words, "1e4"], check=True)
    assert mpirun(2, *words, "1e6").returncode == 0
    text = report("run.h5")
    assert "leg 0: 1 rank on 1 host, 10,000 evaluations" in text and "leg 1: 2 ranks on 1 host, 990,000" in text
    assert mpirun(2, "-m", "parallel_mc.report", "run.h5").stdout == text


def test_many_components_and_bins_still_make_a_short_summary(stored, report):
    stored(lambda x: x * np.arange(2000), evals=200, method="crude")
    stored(first, output="bins.h5", histograms=[pmc.Histogram(first, np.linspace(0, 1, 5001))], method="crude")
    assert "2,000 components" in (text := report("run.h5")) and len(text.splitlines()) < 60
    assert "5,000 bins" in (text := report("bins.h5")) and len(text.splitlines()) < 60


def test_several_files_get_a_line_each_and_a_bad_one_hides_no_other(stored, report):
    values = [stored(first, [(0, top)], output=f"{top}.h5", method="crude").result.value for top in (1, 2)]
    lines = report("1.h5", "absent.h5", "2.h5", status=2).splitlines()
    assert [line.split()[0] for line in lines] == ["file", "1.h5", "2.h5"]
    assert [json.loads(line)["value"] for line in report("1.h5", "--json", "2.h5").splitlines()] == values


def test_users_text_cannot_steer_the_terminal(stored, report, monkeypatch):
    monkeypatch.setattr(sys, "orig_argv", ["python", "\x1b[2Jmodel.py"])
    stored(first, output="a\x1b[31m.h5", method="crude")
    text = report("a\x1b[31m.h5")
    assert "\x1b" not in text and r"\x1b[2Jmodel.py" in text


@pytest.mark.parametrize(
    ("words", "cause"),
    [([], "name the file"), (["absent.h5"], "does not exist"), (["notes.png"], "not a parallel_mc"),
     (["run.h5", "--jsno"], "did you mean --json"), (["run.h5", "--plot", "run.h5"], ".png"),
     (["run.h5", "--plot", "absent/a.png"], "folder"), (["run.h5", "--plot", "notes.png"], "--overwrite"),
     (["run.h5", "run.h5", "--plot", "a.png"], "one file")],
)  # fmt: skip
def test_bad_input_is_refused_and_changes_no_file(stored, report, words, cause):
    stored(first, method="crude")
    Path("notes.png").write_text("mine")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert cause in report(*words, status=2)
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


@pytest.mark.parametrize(("name", "start"), [("a.PNG", b"\x89PNG"), ("a.pdf", b"%PDF"), ("a.svg", b"<?xml")])
def test_a_picture_is_written_and_may_be_drawn_again(stored, report, name, start):
    stored(lambda x: 0.0, method="crude")
    Path(name).write_text("mine")
    report("run.h5", "--plot", name, "--overwrite")
    assert Path(name).read_bytes().startswith(start)
    assert "Result" in report("run.h5", "--plot", name)


def test_merge_explains_draws_and_keeps_the_total_of_several_files(stored, capsys):
    runs = [stored(lambda x: x[:, 0], [(0, 1)] * 2, f"{seed}.h5", seed=seed, samples=100).path for seed in (1, 2)]
    assert main(["--merge", *runs, "--json"]) == 0 and not Path("total.h5").exists()
    shown = json.loads(capsys.readouterr().out)
    assert shown["value"] == pmc.merge(runs).value and shown["output"] is None and shown["samples"]["size"] == 100
    assert main(["--merge", *runs, "-o", "total.h5", "--plot", "total.png"]) == 0
    text = capsys.readouterr().out
    assert pmc.load("total.h5").value == shown["value"] and "seed 2" in text and "100 samples" in text
    for words, cause in [
        (["--merge", *runs, "-o", "total.h5"], "exists"),
        (["--merge", *runs, "total.h5"], "both have the seed 1"),
        (["--merge", *runs, "absent.h5"], "does not exist"),
        ([*runs, "-o", "other.h5"], "for --merge"),
    ]:
        assert main(words) == 2 and cause in capsys.readouterr().err


def test_a_mesh_is_summed_up_under_its_name(report):
    mesh = pmc.Mesh(lambda states: (np.full(len(states), 4), states), (2, 3), name="dose/$")
    walk = pmc.RandomWalk(lambda rng, n: np.full(n, 2.0), lambda rng, x: (x, 0 * x), lambda x: x, meshes=[mesh])
    pmc.solve(walk, evals=100, output="run.h5")
    text = str(report("run.h5"))
    assert "Mesh 0: dose/$" in text and "1 got a deposit. They add up to 2." in text and "at [1, 1]" in text


def test_the_steps_of_training_are_told(stored):
    contents = stored(first, method="crude")
    steps = [{"step": "survey", "evals": 2048, "outcome": "It found " + "one more mode, " * 9 + "and no other."}]
    contents.result.details["training"] = steps
    assert f"step evaluations outcome survey 2,048 {steps[0]['outcome']}" in " ".join(explanation(contents).split())
    assert json.loads(contents_json(contents))["details"]["training"] == steps


def test_a_failure_has_its_reliability_index_and_design_point(report):
    problem = pmc.Failure(lambda x: 1 + 0.3 * x[:, 0] - 0.4 * x[:, 1], [stats.norm(), stats.norm()])
    details = pmc.solve(problem, "crude", evals=2**14, seed=1, output="run.h5").details
    text, point = " ".join(report("run.h5").split()), details["design_points"][0]
    assert "probability of failure in 2 dimensions" in text
    assert f"reliability index is {details['reliability_index']:.4g}" in text
    assert f"distance {np.hypot(*point):.4g} x0 {point[0]:.5g} ({point[0] ** 2 / (point @ point):.0%})" in text


@pytest.mark.parametrize(
    ("busy", "rounds", "advised"),
    [
        ([50.4], [0.4, 10, 40], "0.01"),
        ([0.1] + [12.5] * 4, [0.4, 4, 16], "0.01"),
        ([30.0], [0.4, 0.01, 0.04], None),
        ([0.5] + [0.01] * 63, [0.4, 0.05, 0.1], None),
    ],
    ids=["slow calls", "slow calls on several ranks", "slow training", "idle ranks"],
)
def test_a_cost_is_advised_only_if_the_calls_themselves_are_slow(busy, rounds, advised):
    ranks = {
        "busy_seconds": np.array(busy),
        "evals": np.full(len(busy), 5007 / len(busy)),
        "rank": np.arange(len(busy)),
    }
    advice = cost_advice(
        {"domain": {}}, "auto", ranks, {"evals": np.array([7, 1000, 4000]), "seconds": np.array(rounds)}
    )
    assert [f"--cost {advised}," in text for text in advice] == [True] * bool(advised)


def test_the_summary_and_the_report_advise_a_cost_that_the_result_does_not_warn_of(report):
    Path("model.py").write_text("import time\ndef f(x):\n    time.sleep(0.002)\n    return x[0]\n")
    line = [sys.executable, "-m", "parallel_mc.run", "model.py", "--dim=1", "--no-vectorized", "--evals=100"]
    done = subprocess.run([*line, "--method=crude", "-o", "run.h5"], capture_output=True, text=True, check=True)
    cost = re.search(r"advice: .*--cost ([\d.]+),", done.stdout)[1]
    assert float(cost) >= 0.002 and f"--cost {cost}," in report("run.h5") and not pmc.load("run.h5").warnings
    assert not replace(Contents.read("run.h5"), goal={"cost": 0.002}).advice


def test_means_are_in_the_file_the_text_and_the_json(report):
    def means(x):
        return {"a/b": x["mass"], "powers": x["mass"][:, None] ** [2, 3j]}

    result = pmc.integrate(lambda x: x["mass"], {"mass": (0, 1)}, means=means, evals=2**11, seed=1, output="run.h5")
    loaded = pmc.load("run.h5").means
    np.testing.assert_equal((loaded.interval(), loaded.covariance), (result.means.interval(), result.means.covariance))
    text, shown = " ".join(report("run.h5").split()), json.loads(report("run.h5", "--json"))["means"]
    assert f"Means mean a/b {with_error(loaded.value['a/b'], loaded.error['a/b'])} (95%" in text
    assert (shown["value"]["a/b"], shown["error"]["a/b"]) == (loaded.value["a/b"], loaded.error["a/b"])
