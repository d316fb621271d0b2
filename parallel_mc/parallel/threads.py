"""The threads of numerical libraries: how many each rank gets, and whether they rule out a fork. Imports no NumPy."""

from __future__ import annotations

import contextlib
import os
import sys
import time
import warnings
from collections.abc import Iterator
from pathlib import Path

from .cores import visible_cores

THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS",
                    "VECLIB_MAXIMUM_THREADS", "NUMEXPR_NUM_THREADS", "NUMBA_NUM_THREADS")  # fmt: skip
HARMLESS_THREADS = ("ZMQbg", "jemalloc")  # Jupyter's messages and pyarrow's allocator do no work for an integrand.
EXIT_SECONDS = 0.05  # A thread that has been joined may stay in the kernel's list for a moment.


def one_thread_settings() -> dict[str, str]:
    """Return the environment variables that hold libraries to one thread, for those that have yet to load.

    There are none if the user has set OMP_NUM_THREADS, on which every library falls back.
    """
    if os.environ.get("OMP_NUM_THREADS"):
        return {}
    return {name: "1" for name in THREAD_VARIABLES if not os.environ.get(name)}


@contextlib.contextmanager
def one_thread() -> Iterator[None]:
    """Hold BLAS and OpenMP to one thread meanwhile, even if they load later, unless the user has set a number."""
    from threadpoolctl import ThreadpoolController

    settings = one_thread_settings()
    if not settings:
        yield
        return
    loaded = ThreadpoolController()
    known = {library.filepath for library in loaded.lib_controllers}
    os.environ["OMP_NUM_THREADS"] = "1"
    try:
        with loaded.limit(limits=1):
            yield
    finally:
        os.environ.pop("OMP_NUM_THREADS", None)
        if len(settings) == len(THREAD_VARIABLES):  # Otherwise a library may have followed a variable of its own.
            for library in ThreadpoolController().lib_controllers:
                if library.filepath not in known:
                    library.set_num_threads(visible_cores())


def fork() -> int:
    """Call `os.fork` without the warnings about threads from Python and JAX, which `fork_is_safe` has settled."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return os.fork()


def fork_is_safe() -> bool:
    """Return whether a forked child can use every library that this process has used.

    A fork copies only the calling thread. OpenMP, JAX and CUDA would wait in the child for threads that are not there.
    A library that is prepared for a fork, as OpenBLAS is, ends its threads before one, which a trial fork shows.
    """
    if _numba_has_launched():
        return False
    if not _has_native_threads():
        return True
    if not (child := fork()):
        os._exit(0)
    with contextlib.suppress(ChildProcessError):  # The program may have its children reaped by other means.
        os.waitpid(child, 0)
    give_up = time.monotonic() + EXIT_SECONDS
    while _has_native_threads():
        if time.monotonic() > give_up:
            return False
        time.sleep(EXIT_SECONDS / 50)
    return True


def _numba_has_launched() -> bool:
    """Numba ends a forked child that enters a parallel loop, even if the parent's loops ran on one thread."""
    try:
        return bool(sys.modules["numba"].threading_layer())
    except (KeyError, AttributeError, ValueError):
        return False


def _has_native_threads() -> bool:
    """Return whether Linux lists more threads than Python has started, apart from the harmless ones."""
    count = 0
    for task in Path("/proc/self/task").glob("*"):
        with contextlib.suppress(OSError):  # The thread has just ended.
            count += not (task / "comm").read_text(errors="replace").startswith(HARMLESS_THREADS)
    return count > len(sys._current_frames())
