"""Ranks on three hosts, which are network namespaces of this machine."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from local_slurm import wait_for
from silent_model import assert_unbroken, environment, words

import parallel_mc as pmc

SCRIPT = Path(__file__).parents[2] / "scripts" / "hosts.sh"
RINGS = """
from mpi4py import MPI
from parallel_mc.parallel.mpi_link import MpiLink

link = MpiLink(MPI.COMM_WORLD)
others = [0] if link.rank else range(1, link.size)
for _ in range(20):
    link.tell(others, None)
    for _ in others:
        while not link.poll():
            link.wait()
assert link._bell.in_reach == set(others), link._bell.in_reach
assert link.rank or link.hosts == ["node1", "node1", "node2", "node2", "node3", "node3"]
link.close(orderly=True)
"""


@pytest.fixture
def hosts(mpirun_on_path, monkeypatch):
    """Gives the command that drives them. Each test has its own, so that it may cut a link for good."""
    monkeypatch.setenv("PMC_NET", f"pmc{os.getpid()}")
    made = subprocess.run([SCRIPT, "up"], capture_output=True, text=True)
    try:
        if made.returncode:
            (pytest.fail if os.environ.get("PMC_REQUIRE_HOSTS") else pytest.skip)(made.stderr.strip())
        yield SCRIPT
    finally:
        subprocess.run([SCRIPT, "down"], capture_output=True)


def start(hosts, ranks_a_host, *words, env=None):
    """Its output goes to a file, since a rank that is cut off would hold a pipe open."""
    with open("log", "w") as log:
        command = [hosts, "run", str(ranks_a_host), sys.executable, *words]
        return subprocess.Popen(command, env=env, stdin=subprocess.DEVNULL, stdout=log, stderr=log)


def test_ranks_wake_each_other_across_hosts(hosts):
    assert start(hosts, 2, "-c", RINGS).wait(60) == 0, Path("log").read_text()


@pytest.mark.parametrize(("how", "kind"), [("stop", "integral"), ("sleep", "walk")])
def test_a_run_finishes_without_a_silent_rank_and_the_job_ends(hosts, how, kind):
    assert start(hosts, 1, *words(kind), env=environment(how=how, ranks=[2])).wait(60) == 0, Path("log").read_text()
    assert "rank 2 on node3" in Path("log").read_text() and "rank 2 on node3" in pmc.load("run.h5").warnings[-1]
    assert_unbroken(kind)


def test_a_run_finishes_without_a_host_whose_link_is_cut(hosts):
    job = start(hosts, 2, *words(), env=environment(how="mark", ranks=[5]))
    wait_for(lambda: any(Path().glob("*.pid")), 60, "work on the third host")
    subprocess.run([hosts, "link", "3", "down"], check=True)
    assert job.wait(60) == 0, Path("log").read_text()
    assert "rank 4 on node3, rank 5 on node3" in pmc.load("run.h5").warnings[-1]
    assert_unbroken()
