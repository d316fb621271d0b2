"""Keeps two jobs off one output file, by a claim file beside it. Cluster file systems often have no locks."""

from __future__ import annotations

import contextlib
import errno
import json
import os
import socket
import threading
import time
import zlib
from collections.abc import Iterator
from dataclasses import asdict, dataclass

from ..errors import InputError

HEARTBEAT = 15.0  # The holder touches its claim once in so many seconds.
SILENCE = 300.0  # After so many seconds without a touch, another job may take the claim over.
SETTLING = 1.0  # For so many seconds, a claim that cannot be read may be one that is still being written.
HEAD_BYTES = 2**18  # So much of the start of a file, with its size, tells it from any other.
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


@dataclass(frozen=True)
class Holder:
    """What a claim file says."""

    host: str
    process: int
    job: str | None
    restarts: int  # SLURM has requeued the job so often.
    born: str | None  # This is when the process started, since its number may be reused.
    namespace: str | None  # Containers on one host number their processes apart.

    @staticmethod
    def this_process() -> Holder:
        restarts, namespace = os.environ.get("SLURM_RESTART_COUNT", ""), "/proc/self/ns/pid"
        return Holder(
            socket.gethostname(), os.getpid(), os.environ.get("SLURM_JOB_ID"),
            int(restarts) if restarts.isdecimal() else 0, _birth(os.getpid()),
            os.readlink(namespace) if os.path.islink(namespace) else None,
        )  # fmt: skip

    @staticmethod
    def of(path: str) -> Holder | None:
        """Read a claim file. Return None if it holds no claim."""
        with open(path, "rb") as file:
            try:
                holder = Holder(**json.load(file))
            except (ValueError, TypeError):
                return None
        return holder if isinstance(holder.process, int) and isinstance(holder.restarts, int) else None

    def __str__(self) -> str:
        return f"process {self.process} on {self.host}" + (f" (job {self.job})" if self.job else "")

    def is_gone(self, me: Holder) -> bool:
        """Return whether `me` can be sure, without waiting, that this holder is gone."""
        if me.job and self.job == me.job and self.restarts < me.restarts:
            return True
        return (self.host, self.namespace) == (me.host, me.namespace) and not self._is_alive()

    def _is_alive(self) -> bool:
        if (born := _birth(self.process)) is not None:
            return born == self.born
        if os.name != "posix":  # On Windows, signal 0 is Ctrl-C.
            return True
        try:
            os.kill(self.process, 0)
        except (OSError, OverflowError) as error:
            return isinstance(error, PermissionError)
        return True


def _birth(process: int) -> str | None:
    """Return a process's start time, "" if it is dead but not yet reaped, or None where /proc does not tell."""
    with contextlib.suppress(OSError), open(f"/proc/{process}/stat", "rb") as status:
        fields = status.read().rpartition(b")")[2].split()
        return "" if fields[0] in (b"Z", b"X") else fields[19].decode()
    return None


class Claim:
    """One job's right to write the file `output`."""

    def __init__(self, output: str) -> None:
        self._output, self._path, self._me = output, output + ".claim", Holder.this_process()
        self._version = self._current_version()

    def _current_version(self) -> tuple[int, int] | None:
        """Identify what is at the output's path by its content. Its time changes with a mere `touch`."""
        with contextlib.suppress(FileNotFoundError):
            size = os.stat(self._output).st_size
            if not (os.path.isfile(self._output) and os.access(self._output, os.R_OK)):
                return size, -1
            with open(self._output, "rb") as file:
                return size, zlib.crc32(file.read(HEAD_BYTES))
        return None

    @property
    def is_held(self) -> bool:
        with contextlib.suppress(OSError):
            return Holder.of(self._path) == self._me
        return False

    def acquire(self) -> None:
        while not self._create():
            with contextlib.suppress(FileNotFoundError):  # The claim may have been released meanwhile.
                self._clear_or_refuse()
        self._version = self._current_version()

    def _create(self) -> bool:
        try:
            descriptor = os.open(self._path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o666)
        except FileExistsError:
            return False
        try:
            with open(descriptor, "w") as file:
                json.dump(asdict(self._me), file)
        except OSError:
            os.unlink(self._path)
            raise
        return True

    def _clear_or_refuse(self) -> None:
        holder = Holder.of(self._path) if os.path.exists(self._path) else None  # A dangling link holds no claim.
        silence = time.time() - os.lstat(self._path).st_mtime
        if holder and silence < SILENCE and not holder.is_gone(self._me):
            raise InputError(
                f"{self._output} is in use by {holder}, last heard {max(silence, 0):.0f} s ago: choose another "
                f"output, or if that job is gone, delete {self._path} or wait for {SILENCE:.0f} s of silence"
            )
        if holder is None and abs(silence) < SETTLING:
            time.sleep(SETTLING / 10)
        elif not os.path.exists(self._path) or Holder.of(self._path) == holder:
            os.unlink(self._path)

    @contextlib.contextmanager
    def writing(self) -> Iterator[None]:
        """Guard one write. Raise OSError if someone else has written the file, or another job has claimed it."""
        if self._current_version() not in (None, self._version):
            raise OSError("another job has written the file since this one began, and it is left alone")
        if not self.is_held:
            try:
                self.acquire()
            except InputError as error:
                raise OSError("another job has taken the file over") from error
        yield
        self._version = self._current_version()

    def beat(self, released: threading.Event) -> None:
        while not released.wait(HEARTBEAT):
            with contextlib.suppress(OSError):
                if self.is_held:
                    os.utime(self._path)

    def release(self) -> None:
        with contextlib.suppress(OSError):
            if self.is_held:
                os.unlink(self._path)


@contextlib.contextmanager
def claimed(output: str) -> Iterator[Claim]:
    """Hold the claim on `output`. Making it also proves that the folder can be written."""
    output = os.path.realpath(output)
    folder = os.path.dirname(output)
    if os.path.exists(output) and not os.path.isfile(output):
        raise InputError(f"the output {output} is a folder or a device: give the name of a file")
    if not os.path.isdir(folder):
        raise InputError(f"the output folder {folder} does not exist")
    try:
        claim = Claim(output)
        claim.acquire()
    except OSError as error:
        if error.errno not in NO_ROOM:  # A full disk must not cost the result. Each write tries again.
            raise InputError(f"cannot write {output}: {error.strerror}") from error
    released = threading.Event()
    heart = threading.Thread(target=claim.beat, args=(released,), daemon=True)
    heart.start()
    try:
        yield claim
    finally:
        released.set()
        heart.join()
        claim.release()


def writer(output: str) -> str | None:
    """Name the job that is still at work on `output`, if any."""
    path = os.path.realpath(output) + ".claim"
    with contextlib.suppress(OSError):
        holder = Holder.of(path)
        if holder and time.time() - os.stat(path).st_mtime < SILENCE and not holder.is_gone(Holder.this_process()):
            return str(holder)
    return None
