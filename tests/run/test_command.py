"""The command as a process: what it prints where, what it writes, and how it ends."""

import json
import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import h5py
import pytest
from judging import assert_right, bits

import parallel_mc as pmc
from parallel_mc.run import examples

SMALL = ["--expr", "x", "--evals", "1000", "--seed", "1"]


def strict_json(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


def test_with_no_arguments_it_runs_an_adaptive_example_and_writes_the_file(command):
    done = command()
    (file,) = os.listdir()
    result = pmc.load(file)
    assert (done.returncode, result.method) == (0, "adaptive")
    assert str(result) in done.stdout and "exact: 1 " in done.stdout and file in done.stdout
    assert result.value == pytest.approx(1, abs=1e-3)


def test_help_and_list_explain_the_command(command):
    assert "exit status" in command("--help").stdout
    listed = command("--list").stdout
    assert [name for name in [*examples.names(), "virial.c"] if name not in listed] == []
    assert os.listdir() == []


def test_json_stands_alone_however_the_model_prints(command):
    Path("model.py").write_text(
        "import atexit, os, sys\nprint('loading')\natexit.register(print, 'leaving')\nos.system('echo a child')\n"
        "def f(x):\n    sys.__stdout__.write('a batch')\n    return x[:, 0] - float('inf')\n"
    )
    done = command("model.py:f", "--dim", "1", "--log", "--evals", "1000", "--json", "-o", "a.h5")
    found = strict_json(done.stdout)
    assert float(found["value"]) == pmc.load("a.h5").value == -float("inf")
    assert {"error", "covariance", "histograms", "evals", "seconds", "seed", "method", "details", "status"} < set(found)
    assert all(words in done.stderr for words in ("loading", "leaving", "a child", "a batch", found["warnings"][0]))


@pytest.mark.parametrize(
    ("words", "status", "said"),
    [([*SMALL, "--rtol", "1e-15"], 3, "tolerance_missed"), (["--evals", "many"], 2, "not a count"),
     (["--expr", "sqrt(x - 2)"], 1, "--nan zero"),
     (["--expr", "x", "--evals", "1e15", "--max-time", "0.1"], 75, "stopped")],
    ids=["tolerance missed", "bad input", "failure", "stopped"],
)  # fmt: skip
def test_the_exit_status_tells_the_outcome(command, words, status, said):
    done = command(*words, "--no-output")
    assert done.returncode == status
    assert said in (done.stderr if status in (1, 2) else done.stdout) and "Traceback" not in done.stderr
    assert os.listdir() == []


@pytest.mark.parametrize(("streams", "status"), [(">&- 2>&-", 0), (">/dev/full", 1)])
def test_a_closed_or_full_stream_does_not_cost_the_result(streams, status):
    line = [
        "sh",
        "-c",
        f'"$@" {streams}',
        "sh",
        sys.executable,
        "-m",
        "parallel_mc.run",
        *SMALL,
        "--json",
        "-o",
        "a.h5",
    ]
    done = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert (done.returncode, repr(pmc.load("a.h5").value) in done.stderr) == (status, bool(status))
    assert "Traceback" not in done.stderr


def test_a_traceback_starts_in_the_users_code(command):
    Path("model.py").write_text("def f(x):\n    return undefined\n")
    done = command("model.py:f", "--dim", "1")
    assert done.returncode == 1
    assert done.stderr.count('  File "') == 1 and 'model.py", line 2' in done.stderr


@pytest.mark.parametrize("number", [signal.SIGTERM, signal.SIGINT])
def test_a_signal_stops_it_and_the_same_line_carries_on(job, number):
    Path("model.py").write_text(
        "import os, time\ndef f(x):\n    time.sleep(0.02 * os.path.exists('slow'))\n    return x[:, 0]\n"
    )
    words = ["model.py:f", "--dim", "1", "--method", "crude", "--evals", "2^23", "--seed", "1", "--no-progress"]
    saving = [*words, "--resume", "-o", "a.h5", "--checkpoint-every", "0.05"]
    Path("slow").touch()
    with subprocess.Popen([sys.executable, "-m", "parallel_mc.run", *saving], stdout=subprocess.PIPE) as process:
        while process.poll() is None and not os.path.exists("a.h5"):
            time.sleep(0.02)
        process.send_signal(number)
        assert b"--resume" in process.communicate(timeout=60)[0]
    assert (process.returncode, pmc.load("a.h5").status) == (75, "stopped")
    Path("slow").unlink()
    resumed = job(*saving).run(None)
    assert_right(resumed, 0.5)
    assert bits(resumed) == bits(job(*words, "--no-output").run(None))


def _spoil(path, how):
    if how == "cut off":
        path.write_bytes(path.read_bytes()[:3000])
    elif how == "text":
        path.write_text("notes")
    elif how in ("foreign", "newer"):
        with h5py.File(path, "w" if how == "foreign" else "r+") as file:
            file.attrs["format_version"] = 99


@pytest.mark.parametrize(
    ("how", "words", "cause"),
    [("cut off", ["--resume"], "cut off"), ("text", ["--resume"], "not a parallel_mc"),
     ("foreign", ["--resume"], "not one that parallel_mc wrote"), ("newer", ["--resume"], "upgrade"),
     ("", ["--resume", "--expr", "x^2"], "another problem"), ("", ["--resume", "--seed", "2"], "seed"),
     ("", [], "exists")],
)  # fmt: skip
def test_a_file_that_cannot_be_carried_on_is_named_and_untouched(job, how, words, cause):
    job(*SMALL, "-o", "a.h5").run(None)
    _spoil(path := Path("a.h5"), how)
    before = path.read_bytes()
    with pytest.raises(pmc.InputError, match=cause):
        job(*SMALL, "-o", path, *words).run(None)
    assert (os.listdir(), path.read_bytes()) == (["a.h5"], before)


def test_a_changed_parameter_is_another_problem(job):
    words = ["--expr", "x + (x < a)", "--evals", "1000", "-o", "a.h5", "--resume", "--param"]
    job(*words, "a=0.5").run(None)
    with pytest.raises(pmc.InputError, match="another problem"):
        job(*words, "a=0.500001").run(None)


@pytest.mark.parametrize(("folder", "cause"), [("absent", "does not exist"), ("locked", "cannot write")])
def test_an_unusable_output_folder_is_refused_before_the_work(folder, cause):
    Path("locked").mkdir(0o555)
    Path("model.py").write_text("def f(x):\n    print('working')\n    return x[:, 0]\n")
    # Root may write anywhere, unless it gives up that right.
    unprivileged = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 and folder == "locked" else []
    if unprivileged and subprocess.run(["env", *unprivileged, "test", "!", "-w", "locked"]).returncode:
        pytest.skip("no folder is read-only for this user")
    line = [*unprivileged, sys.executable, "-m", "parallel_mc.run", "model.py:f", "--dim", "1", "-o", f"{folder}/a.h5"]
    done = subprocess.run(line, capture_output=True, text=True, timeout=60)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
