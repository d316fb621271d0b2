"""The command in this process, which is quick, and in its own, where it takes over signals and streams."""

import subprocess
import sys

import pytest

from parallel_mc.run.flags import read_flags
from parallel_mc.run.request import prepare


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    """Loading a model changes the search path, the arguments and the modules, as running a script would."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    monkeypatch.setattr(sys, "argv", list(sys.argv))
    yield
    for name, module in list(sys.modules.items()):
        if str(vars(module).get("__file__") if module else "").startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def job():
    return lambda *words: prepare(read_flags([*map(str, words)]))[1]


@pytest.fixture
def solved(job):
    return lambda *words: job("--evals", "2^13", "--seed", "1", "--no-output", "--no-progress", *words).run(None)


@pytest.fixture
def command():
    def run(*words, **keywords):
        line = [sys.executable, "-m", "parallel_mc.run", *map(str, words)]
        return subprocess.run(line, capture_output=True, text=True, timeout=120, **keywords)

    return run
