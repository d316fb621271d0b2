import os
from pathlib import Path

import pytest
from launching import OPEN_MPI_SETTINGS, launcher


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def mpirun_on_path(monkeypatch):
    """For scripts that start mpirun themselves."""
    monkeypatch.setenv("PATH", str(Path(launcher()).parent), prepend=os.pathsep)
    for name, value in OPEN_MPI_SETTINGS.items():
        monkeypatch.setenv(name, value)
