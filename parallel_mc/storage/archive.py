"""The HDF5 file, which is both result and checkpoint. docs/file-format.md describes it."""

from __future__ import annotations

import contextlib
import io
import json
import os
import re
import shlex
import shutil
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np

from .. import __version__
from ..engine.contribution import Contribution
from ..engine.result import Result
from ..engine.run import Run
from ..errors import InputError
from ..outputs.meshes import MeshResult
from ..outputs.plottable import HistogramResult
from ..outputs.samples import WeightedSamples
from .state import read_state, write_state

FORMAT_VERSION = 3
HDF5_VERSIONS = ("v108", "v108")  # the oldest layout whose metadata has checksums


def write(path: str, run: Run, result: Result, tables: dict[str, dict[str, Any]], description: str) -> None:
    """Replaces the file in one step. HDF5 works in memory, so it needs no locks and never meets a full disk."""
    image = io.BytesIO()
    with h5py.File(image, "w", libver=HDF5_VERSIONS) as file:
        file.attrs.update(
            format_version=FORMAT_VERSION,
            package="parallel_mc",
            package_version=__version__,
            seed=run.seed if run.seed < 2**63 else str(run.seed),
            method=run.method,
            options=run.options,
            status=result.status,
            command=_text(shlex.join(sys.orig_argv)),
            problem=json.dumps(run.identity),
            goal=json.dumps(asdict(run.goal)),
            description=_text(description),
        )
        _put(file, {"result": _result_group(result), "samples": result.samples and vars(result.samples), **tables})
        write_state(file, run)
    _replace(os.path.realpath(path), image.getbuffer())


def _replace(path: str, content: memoryview) -> None:
    beside = path + ".part"  # only the holder of the claim writes, so one name will do
    try:
        with open(beside, "wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        with contextlib.suppress(OSError):
            shutil.copymode(path, beside)
        os.replace(beside, path)
    except BaseException:
        with contextlib.suppress(OSError):
            os.unlink(beside)
        raise


def _result_group(result: Result) -> dict[str, Any]:
    return {
        "value": result.value,
        "error": result.error,
        "degrees_of_freedom": result._freedom,
        "evals": result.evals,
        "seconds": result.seconds,
        "covariance": result.covariance,
        "warnings": result.warnings,
        "details": result.details,
        "histograms": {
            str(number): {"name": each.name, "edges": each.edges, "value": each.value, "error": each.error}
            for number, each in enumerate(result.histograms)
        },
        "meshes": {
            str(number): {"name": _text(mesh.name), "value": mesh.value, "error": mesh.error}
            for number, mesh in enumerate(result.meshes)
        },
    }


def _text(text: str) -> str:
    """HDF5 takes neither NUL nor the surrogates that stand for undecodable bytes."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def _link_name(key: str) -> str:
    """A slash would make a path of a user's name, and a dot alone means the group itself."""
    return re.sub(r"[%/]|\A\.\Z", lambda found: f"%{ord(found[0]):02X}", key)


def _put(group: h5py.Group, content: dict[str, Any]) -> None:
    for key, item in content.items():
        name = _link_name(key)
        if isinstance(item, dict):
            _put(group.create_group(name, track_order=True), item)
        elif isinstance(item, list) and all(isinstance(entry, str) for entry in item):
            group.create_dataset(name, data=np.array([_text(entry) for entry in item], h5py.string_dtype()))
        elif item is not None:
            group[name] = item


def _get(node: h5py.Group | h5py.Dataset) -> Any:
    if isinstance(node, h5py.Group):
        return {unquote(name): _get(child) for name, child in node.items()}
    if h5py.check_string_dtype(node.dtype):
        return node.asstr()[()].tolist() if node.shape else node.asstr()[()]
    return node[()] if node.shape else node[()].item()


@contextlib.contextmanager
def _opened(path: str) -> Iterator[h5py.File]:
    """A file of ours, read-only. Whatever is wrong with it becomes an InputError."""
    if not os.path.isfile(path):
        raise InputError(f"{path} is not a file" if os.path.exists(path) else f"{path} does not exist")
    try:
        # Through a Python file, HDF5 takes no lock, and does not mind that this process has the file open otherwise.
        with open(path, "rb") as stream, h5py.File(stream, "r") as file:
            if file.attrs.get("package") != "parallel_mc":
                raise InputError(f"{path} is an HDF5 file, but not one that parallel_mc wrote")
            if (version := file.attrs["format_version"]) > FORMAT_VERSION:
                raise InputError(
                    f"{path} has format version {version}, newer than the {FORMAT_VERSION} that this release reads: "
                    "upgrade parallel_mc"
                )
            yield file
    except InputError:
        raise
    except PermissionError as error:
        raise InputError(f"{path} cannot be read: permission denied") from error
    except (OSError, LookupError, ValueError, TypeError, RuntimeError) as error:
        raise InputError(f"{path} is cut off, damaged, or not a parallel_mc HDF5 file ({error})") from error


def _result(file: h5py.File) -> Result:
    stored, run = _get(file["result"]), read_state(file, with_scratch=False)
    freedom = stored.pop("degrees_of_freedom")
    stored["histograms"] = [HistogramResult(**parts, _freedom=freedom) for parts in stored["histograms"].values()]
    stored["meshes"] = [MeshResult(**parts, _freedom=freedom) for parts in stored.get("meshes", {}).values()]
    return Result(
        covariance=stored.pop("covariance", None),
        **stored,
        samples=WeightedSamples(**_get(file["samples"])) if "samples" in file else None,
        seed=int(file.attrs["seed"]),
        method=file.attrs["method"],
        status=file.attrs["status"],
        _freedom=freedom,
        _trained=run.state,
        _contribution=Contribution.of(run),
    )


def read_run(path: str) -> Run:
    with _opened(path) as file:
        return read_state(file, with_scratch=True)


def read_result(path: str) -> Result:
    with _opened(path) as file:
        return _result(file)


def read_all(path: str) -> tuple[Result, dict[str, Any]]:
    """The result and, from the same moment of a running job, the root attributes and the tables."""
    with _opened(path) as file:
        tables = {name: _get(file[name]) for name in ("ranks", "rounds", "cells") if name in file}
        return _result(file), {**file.attrs, **tables}
