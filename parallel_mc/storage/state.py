"""The state of a run in its file: a durable tier that every later release reads, and a scratch tier with a tag."""

from __future__ import annotations

import hashlib
from functools import cache
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from .. import __version__
from ..engine.run import Run
from .codec import Pools, decode, encode
from .format_1 import from_format_1
from .format_2 import from_format_2
from .nodes import get, put


@cache
def scratch_tag() -> np.bytes_:
    """Name this very code, since a checkout can change how it trains and keep its version number.

    As a string of fixed length, the tag lies in the structure of the file, and HDF5's own checksums cover it.
    """
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return np.bytes_(f"{__version__} {digest.hexdigest()[:16]}")


def write_state(file: h5py.File, run: Run) -> None:
    scratch: list[Any] = []
    _write_tier(file.create_group("state"), *encode(run, scratch))
    _write_tier(file.create_group("scratch"), *encode(scratch))
    file["scratch"].attrs["tag"] = scratch_tag()


def read_state(file: h5py.File, with_scratch: bool) -> Run:
    """Read the run. Training under way is left out unless `with_scratch` is true and this very code wrote it."""
    if file.attrs["format_version"] == 1:
        run = decode(*_read_tier(file["state"]), build=from_format_1)
    elif file.attrs["format_version"] == 2:
        run = decode(*_read_tier(file["state"]), build=from_format_2)
    elif with_scratch and file["scratch"].attrs["tag"] == scratch_tag():
        run = decode(*_read_tier(file["state"]), decode(*_read_tier(file["scratch"])))
    else:
        run = decode(*_read_tier(file["state"]))
    if run.current is None:
        run.drop_round()
    return run


def _write_tier(group: h5py.Group, layout: str, pools: Pools) -> None:
    put(group, {"layout": np.frombuffer(layout.encode(), np.uint8), **pools})


def _read_tier(group: h5py.Group) -> tuple[str, Pools]:
    pools = get(group)
    return pools.pop("layout").tobytes().decode(), pools
