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


@cache
def scratch_tag() -> str:
    """Names this very code: a checkout can change how it trains, and keep its version number."""
    digest = hashlib.sha256()
    for path in sorted(Path(__file__).parents[1].rglob("*.py")):
        digest.update(path.read_bytes())
    return f"{__version__} {digest.hexdigest()[:16]}"


def write_state(file: h5py.File, run: Run) -> None:
    scratch: list[Any] = []
    _write_tier(file.create_group("state"), *encode(run, scratch))
    _write_tier(file.create_group("scratch"), *encode(scratch))
    file["scratch"].attrs["tag"] = scratch_tag()


def read_state(file: h5py.File, with_scratch: bool) -> Run:
    """Without the scratch tier, or if other code wrote it, training under way is left out, and will start again."""
    if file.attrs["format_version"] == 1:
        run = decode(*_read_tier(file["state"]), build=from_format_1)
    elif with_scratch and file["scratch"].attrs["tag"] == scratch_tag():
        run = decode(*_read_tier(file["state"]), decode(*_read_tier(file["scratch"])))
    else:
        run = decode(*_read_tier(file["state"]))
    if run.current is None:
        run.drop_round()
    return run


def _write_tier(group: h5py.Group, layout: str, pools: Pools) -> None:
    for name, pool in {"layout": np.frombuffer(layout.encode(), np.uint8), **pools}.items():
        group.create_dataset(name, data=pool, fletcher32=pool.size > 0)


def _read_tier(group: h5py.Group) -> tuple[str, Pools]:
    pools = {name: pool[()] for name, pool in group.items()}
    return pools.pop("layout").tobytes().decode(), pools
