import pytest

import parallel_mc as pmc
from parallel_mc.report.contents import Contents


@pytest.fixture(autouse=True)
def own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def stored():
    """Integrates into a file, and gives its contents."""

    def store(f, domain=((0, 1),), output="run.h5", **keywords):
        pmc.integrate(f, domain, output=output, **{"evals": 2**13, "seed": 1} | keywords)
        return Contents.read(output)

    return store
