"""A private one-node SLURM on loopback, for trying the scripts in jobs/.

    sudo python scripts/local_slurm.py      # prints the line that points sbatch at it, and runs until Ctrl-C

It needs root, and Debian's slurmctld, slurmd, slurm-client and munge. All it writes is in one temporary folder.
"""

from __future__ import annotations

import contextlib
import os
import shutil
import signal
import socket
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path

PROGRAMS = ("munged", "slurmctld", "slurmd", "sbatch", "srun", "squeue", "scontrol", "scancel", "sinfo")
CPUS = 4  # whatever the machine has
START_SECONDS = 60

# A requeued job waits until its credential has expired, which by default takes two minutes.
# MPICH names its shared memory after the job, so clusters on one machine must not number their jobs alike.
CONFIGURATION = """\
ClusterName=local
FirstJobId={first_job}
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.sock,cred_expire=5
CommunicationParameters=NoInAddrAny,NoCtldInAddrAny
StateSaveLocation={folder}/state
SlurmdSpoolDir={folder}/spool
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd.pid
SlurmctldLogFile={folder}/slurmctld.log
SlurmdLogFile={folder}/slurmd.log
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
JobAcctGatherType=jobacct_gather/none
MpiDefault=none
MailProg=/bin/true
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SchedulerParameters=sched_interval=1,batch_sched_delay=0
SlurmdParameters=config_overrides
ReturnToService=2
NodeName={host} NodeAddr=127.0.0.1 CPUs={cpus}
PartitionName=debug Nodes={host} Default=YES State=UP
"""


def _find(program: str) -> str | None:
    return shutil.which(program, path=os.pathsep.join([os.environ.get("PATH", ""), "/usr/sbin"]))


def obstacle() -> str | None:
    """Why SLURM cannot be started here, if so."""
    if missing := [program for program in PROGRAMS if not _find(program)]:
        return f"SLURM is not installed (no {missing[0]}); on Debian: apt install slurmctld slurmd slurm-client munge"
    return None if os.geteuid() == 0 else "a private SLURM can only be started by root"


def wait_for(condition: Callable[[], object], seconds: float, what: str) -> None:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            raise TimeoutError(f"waited {seconds} s for {what}")
        time.sleep(0.1)


def _free_ports() -> list[int]:
    with socket.create_server(("127.0.0.1", 0)) as first, socket.create_server(("127.0.0.1", 0)) as second:
        return [server.getsockname()[1] for server in (first, second)]


@contextlib.contextmanager
def _daemon(folder: Path, environment: dict[str, str], program: str, *arguments: str) -> Iterator[None]:
    with open(folder / f"{program}.out", "w") as log:
        process = subprocess.Popen(
            [_find(program) or program, *arguments],
            env=environment, stdin=subprocess.DEVNULL, stdout=log, stderr=log, start_new_session=True,
        )  # fmt: skip
    try:
        yield
    except TimeoutError as error:
        raise TimeoutError(f"{error}\n{program} said:\n{(folder / f'{program}.out').read_text()[-2000:]}") from None
    finally:
        process.terminate()
        try:
            process.wait(10)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


@contextlib.contextmanager
def local_slurm() -> Iterator[dict[str, str]]:
    """Gives the environment in which SLURM's commands reach this cluster. At the end its jobs are cancelled."""
    with contextlib.ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="slurm-")))
        folder.chmod(0o755)  # munged insists that everybody can reach its socket
        for name in ("state", "spool"):
            (folder / name).mkdir()
        (folder / "munge.key").touch(0o600)
        (folder / "munge.key").write_bytes(os.urandom(128))
        host = socket.gethostname().partition(".")[0]
        (folder / "slurm.conf").write_text(
            CONFIGURATION.format(
                host=host, folder=folder, ports=_free_ports(), cpus=CPUS, first_job=1000 * (os.getpid() % 60_000) + 1
            )
        )
        foreign = ("SLURM", "SBATCH_", "SRUN_", "SQUEUE_", "SCANCEL_", "SINFO_")  # a real cluster's settings
        environment = {name: value for name, value in os.environ.items() if not name.startswith(foreign)}
        environment["SLURM_CONF"] = str(folder / "slurm.conf")

        def ask(*command: str) -> str:
            return subprocess.run(command, env=environment, capture_output=True, text=True).stdout.strip()

        files = {"socket": "munge.sock", "key-file": "munge.key", "pid-file": "munge.pid", "seed-file": "munge.seed"}
        options = [f"--{option}={folder / name}" for option, name in files.items()]
        stack.enter_context(_daemon(folder, environment, "munged", "--foreground", "--force", *options))
        wait_for((folder / "munge.sock").exists, START_SECONDS, "munged")
        stack.enter_context(_daemon(folder, environment, "slurmctld", "-D"))
        stack.enter_context(_daemon(folder, environment, "slurmd", "-D"))
        wait_for(lambda: ask("sinfo", "--noheader", "--format=%T") == "idle", START_SECONDS, "the node")
        try:
            yield environment
        finally:
            ask("scancel", "--partition=debug")
            wait_for(lambda: not ask("squeue", "--noheader"), START_SECONDS, "the jobs to end")


def main() -> None:
    if reason := obstacle():
        sys.exit(f"error: {reason}")
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    with local_slurm() as environment, contextlib.suppress(KeyboardInterrupt):
        print(f"export SLURM_CONF={environment['SLURM_CONF']}", flush=True)
        while True:
            signal.pause()


if __name__ == "__main__":
    main()
