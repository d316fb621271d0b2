"""Counts the cores that this process may use. Imports no NumPy.

A container or a systemd unit often shows all cores of the machine, and limits their use by a cgroup's quota.
"""

from __future__ import annotations

import contextlib
import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

MEMBERSHIPS = Path("/proc/self/cgroup")
CGROUPS = Path("/sys/fs/cgroup")
# The files that hold a quota and its period, in version 2 of cgroups and in version 1.
QUOTA_FILES = (("cpu.max",), ("cpu.cfs_quota_us", "cpu.cfs_period_us"))


def visible_cores() -> int:
    """Return the number of cores on which this process may be scheduled."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def usable_cores() -> int:
    """Return the visible cores, or the tightest quota rounded up if that is less."""
    return min([visible_cores(), *(math.ceil(quota) for group in _groups() for quota in _quotas(group))])


def _groups() -> Iterator[Path]:
    """Yield the folders of this process's cgroups and of all their ancestors, whose quotas hold for it too."""
    with contextlib.suppress(OSError):
        for line in MEMBERSHIPS.read_text(errors="replace").splitlines():
            _, controllers, name = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                group = PurePosixPath(name.lstrip("/"))
                top = CGROUPS / "cpu" if controllers else CGROUPS
                yield from (top / folder for folder in (group, *group.parents))
    yield CGROUPS


def _quotas(group: Path) -> Iterator[float]:
    """Yield the group's quota in cores, if it has one. The absence of a limit is written "max" or -1."""
    for names in QUOTA_FILES:
        with contextlib.suppress(OSError, ValueError):
            quota, period = (int(word) for name in names for word in (group / name).read_text().split())
            if quota > 0:
                yield quota / period
