import dataclasses
import json
import os
import subprocess
import sys
import time

import pytest

import parallel_mc as pmc
from parallel_mc.storage import claim
from parallel_mc.storage.claim import Holder, claimed, writer


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setenv("SLURM_RESTART_COUNT", "1")
    return str(tmp_path / "run.h5")


def leave_claim(path, silence=0.0, text=None, **changes):
    with open(path + ".claim", "w") as file:
        file.write(json.dumps(dataclasses.asdict(Holder.this_process()) | changes) if text is None else text)
    os.utime(path + ".claim", (time.time() - silence,) * 2)


@pytest.mark.parametrize(
    "holder",
    [
        {},
        {"host": "other", "job": "8", "silence": claim.SILENCE - 30},
        {"host": "other"},
        {"host": "other", "restarts": 2},
        {"namespace": "another container", "process": 2**22 + 1},
    ],
)
def test_a_claim_that_may_be_alive_is_refused_and_left_alone(path, holder):
    leave_claim(path, **holder)
    with pytest.raises(pmc.InputError, match=r"in use by process \d+ on .* \(job \d\).*300 s"), claimed(path):
        pass
    assert writer(path)


@pytest.mark.parametrize(
    "holder",
    [
        {"host": "other", "job": "8", "silence": claim.SILENCE + 1},
        {"host": "other", "restarts": 0},
        {"process": 2**22 + 1},
        {"text": "", "silence": 2},
        {"text": "[1, 2]", "silence": 2},
        pytest.param({"born": "before"}, marks=pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")),
    ],
)
def test_a_claim_whose_holder_is_gone_is_taken_over(path, holder):
    leave_claim(path, **holder)
    assert writer(path) is None
    with claimed(path) as mine:
        assert mine.is_held
    assert not os.listdir(os.path.dirname(path))


@pytest.mark.skipif(sys.platform != "linux", reason="needs /proc")
def test_a_holder_that_is_killed_but_not_yet_reaped_is_gone(path):
    code = f"from parallel_mc.storage.claim import *\nwith claimed({path!r}): os.kill(os.getpid(), 9)"
    with subprocess.Popen([sys.executable, "-c", code]) as holder:
        os.waitid(os.P_PID, holder.pid, os.WEXITED | os.WNOWAIT)
        assert Holder.of(path + ".claim").process == holder.pid and writer(path) is None


def test_the_heartbeat_ends_a_silence(path, monkeypatch):
    monkeypatch.setattr(claim, "HEARTBEAT", 0.01)
    with claimed(path):
        os.utime(path + ".claim", (0, 0))
        deadline = time.monotonic() + 30
        while writer(path) is None and time.monotonic() < deadline:
            time.sleep(0.01)
        assert writer(path)


def test_a_job_that_lost_its_claim_neither_writes_nor_removes_the_new_one(path):
    with claimed(path) as mine:
        leave_claim(path, host="other", job="8")
        with pytest.raises(OSError, match="taken the file over"), mine.writing():
            pass
    assert "other" in writer(path)


def test_a_deleted_claim_is_made_again_unless_another_job_has_written_meanwhile(path):
    with claimed(path) as mine:
        os.unlink(path + ".claim")
        with mine.writing():
            assert mine.is_held
        os.unlink(path + ".claim")
        with open(path, "w") as file:
            file.write("theirs")
        with pytest.raises(OSError, match="another job has written"), mine.writing():
            pass
