"""The HDF5 file, which is both result and checkpoint. docs/file-format.md describes it."""

from __future__ import annotations

import contextlib
import io
import json
import os
import shlex
import shutil
import sys
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any

import h5py

from .. import __version__
from ..engine.contribution import Contribution
from ..engine.result import Result
from ..engine.run import Run
from ..errors import InputError
from ..outputs.derived import Correlated
from ..outputs.meshes import MeshResult
from ..outputs.plottable import HistogramResult
from ..outputs.samples import WeightedSamples
from .heaps import HeapCheckingReader
from .nodes import get, get_attributes, put, put_attributes
from .state import read_state, write_state

FORMAT_VERSION = 3
HDF5_VERSIONS = ("v108", "v108")  # This is the oldest layout in which the structure of a file has checksums.
ATTRIBUTES = ("package_version", "seed", "method", "options", "status", "command", "problem", "goal", "description")


def write(path: str, run: Run, result: Result, tables: dict[str, dict[str, Any]], description: str) -> None:
    """Replace the file in one step. HDF5 works in memory, so it needs no locks and never meets a full disk."""
    attributes: dict[str, str | int] = {
        "package_version": __version__,
        "seed": run.seed if run.seed < 2**63 else str(run.seed),
        "method": run.method,
        "options": run.options,
        "status": result.status,
        "command": shlex.join(sys.orig_argv),
        "problem": json.dumps(run.identity),
        "goal": json.dumps(asdict(run.goal)),
        "description": description,
    }
    image = io.BytesIO()
    with h5py.File(image, "w", libver=HDF5_VERSIONS) as file:
        file.attrs.update(format_version=FORMAT_VERSION, package="parallel_mc")
        put_attributes(file, {name: attributes[name] for name in ATTRIBUTES})
        put(file, {"result": _result_group(result), "samples": result.samples and vars(result.samples), **tables})
        write_state(file, run)
    _replace(os.path.realpath(path), image.getbuffer())


def _replace(path: str, content: memoryview) -> None:
    beside = path + ".part"  # Only the holder of the claim writes, so one name will do.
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
        "means": result.means and {name: getattr(result.means, name) for name in ("value", "error", "covariance")},
        "warnings": result.warnings,
        "details": result.details,
        "histograms": {
            str(number): {"name": each.name, "edges": each.edges, "value": each.value, "error": each.error}
            for number, each in enumerate(result.histograms)
        },
        "meshes": {
            str(number): {"name": mesh.name, "value": mesh.value, "error": mesh.error}
            for number, mesh in enumerate(result.meshes)
        },
    }


@contextlib.contextmanager
def _opened(path: str) -> Iterator[h5py.File]:
    """Open a file of ours for reading. Whatever turns out to be wrong with it becomes an InputError."""
    if not os.path.isfile(path):
        raise InputError(f"{path} is not a file" if os.path.exists(path) else f"{path} does not exist")
    try:
        # Through a Python file, HDF5 takes no lock, and does not mind that this process has the file open otherwise.
        with HeapCheckingReader(path) as stream, h5py.File(stream, "r") as file:
            if "package" not in file.attrs or file.attrs["package"] != "parallel_mc":
                raise InputError(f"{path} is an HDF5 file, but not one that parallel_mc wrote, or it is damaged")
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
    except (OSError, LookupError, ValueError, TypeError, AttributeError, ArithmeticError, RuntimeError) as error:
        raise InputError(f"{path} is cut off, damaged, or not a parallel_mc HDF5 file ({error})") from error


def _result(file: h5py.File) -> Result:
    attributes = get_attributes(file, ATTRIBUTES)
    stored, run = get(file["result"]), read_state(file, with_scratch=False)
    freedom = stored.pop("degrees_of_freedom")
    stored["histograms"] = [HistogramResult(**parts, _freedom=freedom) for parts in stored["histograms"].values()]
    stored["meshes"] = [MeshResult(**parts, _freedom=freedom) for parts in stored.get("meshes", {}).values()]
    if "means" in stored:
        stored["means"] = Correlated(**{"covariance": None} | stored["means"], _freedom=freedom)
    return Result(
        covariance=stored.pop("covariance", None),
        **stored,
        samples=WeightedSamples(**get(file["samples"])) if "samples" in list(file) else None,
        seed=int(attributes["seed"]),
        method=attributes["method"],
        status=attributes["status"],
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
    """Return the result, and the root attributes and the tables from the same moment of a running job."""
    with _opened(path) as file:
        tables = {name: get(file[name]) for name in file if name in ("ranks", "rounds", "cells")}
        return _result(file), get_attributes(file, ATTRIBUTES) | tables
