"""Keeps two jobs off one output file, by a claim file beside it. Cluster file systems often have no locks."""

from __future__ import annotations

import contextlib
import json
import os
import threading
import time
from collections.abc import Iterator
from typing import Any

from ..errors import InputError

HEARTBEAT = 15.0  # seconds between touches of the claim
SILENCE = 300.0  # seconds without one, after which the claim may be taken over


@contextlib.contextmanager
def claimed(output: str) -> Iterator[None]:
    """Holds the claim on `output`. Making it also proves that the folder can be written."""
    output = os.path.realpath(output)
    path, folder = output + ".claim", os.path.dirname(output)
    if os.path.exists(output) and not os.path.isfile(output):
        raise InputError(f"the output {output} is a folder or a device: give the name of a file")
    if not os.path.isdir(folder):
        raise InputError(f"the output folder {folder} does not exist")
    me = _identity()
    try:
        _acquire(path, me)
    except OSError as error:
        raise InputError(f"cannot write in the output folder {folder}: {error.strerror}") from error
    released = threading.Event()
    heart = threading.Thread(target=_beat, args=(path, released), daemon=True)
    heart.start()
    try:
        yield
    finally:
        released.set()
        heart.join()
        with contextlib.suppress(OSError):
            if _holder(path) == me:
                os.unlink(path)


def _identity() -> dict[str, Any]:
    return {
        "host": os.uname().nodename,
        "process": os.getpid(),
        "job": os.environ.get("SLURM_JOB_ID"),
        "restarts": os.environ.get("SLURM_RESTART_COUNT", "0"),
    }


def _acquire(path: str, me: dict[str, Any]) -> None:
    while True:
        try:
            with open(path, "x") as file:
                json.dump(me, file)
            return
        except FileExistsError:
            pass
        with contextlib.suppress(FileNotFoundError):  # released meanwhile
            holder, silence = _holder(path), time.time() - os.stat(path).st_mtime
            if not holder and silence < 1:  # being written this instant
                time.sleep(0.1)
            elif holder and silence < SILENCE and not _is_gone(holder, me):
                raise InputError(
                    f"{path.removesuffix('.claim')} is in use by process {holder['process']} on {holder['host']} "
                    f"(job {holder['job'] or 'none'}), last heard {silence:.0f} s ago: choose another output, or if "
                    f"that job is gone, delete {path} or wait for {SILENCE:.0f} s of silence"
                )
            elif _holder(path) == holder:
                os.unlink(path)


def _holder(path: str) -> dict[str, Any] | None:
    with open(path, "rb") as file:
        try:
            holder = json.load(file)
            return {key: holder[key] for key in ("host", "process", "job", "restarts")}
        except (ValueError, KeyError, TypeError):
            return None


def _is_gone(holder: dict[str, Any], me: dict[str, Any]) -> bool:
    if me["job"] and holder["job"] == me["job"] and holder["restarts"] != me["restarts"]:
        return True
    return holder["host"] == me["host"] and not _is_alive(holder["process"])


def _is_alive(process: int) -> bool:
    with contextlib.suppress(OSError), open(f"/proc/{process}/stat", "rb") as status:
        return status.read().rpartition(b")")[2].split()[0] not in (b"Z", b"X")  # killed, but not yet reaped
    try:
        os.kill(process, 0)
    except OSError as error:
        return isinstance(error, PermissionError)
    return True


def _beat(path: str, released: threading.Event) -> None:
    while not released.wait(HEARTBEAT):
        with contextlib.suppress(OSError):
            os.utime(path)
