"""Turns the flags into a job."""

from __future__ import annotations

import os
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

import numpy as np

from ..engine.goal import Goal
from ..engine.method import Method
from ..errors import InputError
from ..job import DEFAULT_CHECKPOINT_SECONDS, Job
from ..methods.catalogue import named_method
from ..problems.integral import with_samples
from .model import Model, build_model
from .values import parse_count, parse_real, parse_seconds, parse_settings

STOPS = {"evals": parse_count, "rtol": parse_real, "atol": parse_real, "max_time": parse_seconds}


def prepare(flags: Namespace) -> tuple[Model, Job]:
    """Read all flags before the model is loaded, since that may be slow, or may change the working folder."""

    def read(name: str, parse: Callable[[Any], Any], default: Any = None) -> Any:
        try:
            return default if getattr(flags, name) is None else parse(getattr(flags, name))
        except InputError as error:
            raise InputError(f"--{name.replace('_', '-')}: {error}") from None

    if flags.no_output and (flags.output is not None or flags.resume):
        raise InputError("--no-output cannot go with -o or --resume")
    if flags.resume and flags.output is None:
        raise InputError("--resume needs the file to carry on from: give -o FILE")
    stops = {name: read(name, parse) for name, parse in STOPS.items()}
    goal = Goal.checked(**stops, cost=read("cost", parse_seconds))
    parameters, options = read("param", parse_settings, {}), read("option", parse_settings, {})
    method = None if flags.method is None else named_method(flags.method, **options)
    seed, interval = read("seed", parse_count), read("checkpoint_every", parse_seconds, DEFAULT_CHECKPOINT_SECONDS)
    samples = read("samples", parse_count)
    workers = read("workers", lambda text: -1 if text.strip() == "-1" else parse_count(text))
    output, folder = read("output", _path), os.getcwd()
    resumes = flags.resume and os.path.exists(output)
    start_from = None if resumes else read("start_from", _start)

    model = build_model(Namespace(**vars(flags) | {"dim": read("dim", parse_count)}), parameters)
    method = method or _with_options(model.settings.get("method", "auto"), options)
    if output is None and not flags.no_output:
        output = _unused_name(folder, model.name)
    if not resumes:  # A resumed run keeps the goal of its file.
        goal = _with_settings(goal, model.settings, method)
    problem = with_samples(model.problem, model.settings.get("samples") if samples is None else samples)
    return model, Job(
        problem, method, goal,
        seed=seed, output=output, resume=flags.resume, overwrite=flags.overwrite, start_from=start_from,
        progress=flags.progress, checkpoint_every=interval, workers=workers,
        parameters=parameters, description=model.description,
    )  # fmt: skip


def _with_settings(goal: Goal, settings: dict[str, Any], method: Method) -> Goal:
    """Fill in what the user left open from an example's settings. Only `auto` takes a cost."""
    cost = goal.cost or (settings.get("cost") if method.name == "auto" else None)
    stops = {name: getattr(goal, name) if goal.has_stop else settings.get(name) for name in STOPS}
    return Goal.checked(**stops, cost=cost)


def _start(text: str) -> str | np.ndarray:
    """Return the path of an earlier run, or the chain in a .npy file. Only the rank that uses a chain reads it all."""
    path = _path(text)
    if not path.lower().endswith(".npy"):
        return path
    try:
        return np.lib.format.open_memmap(path, "r")
    except OSError as error:
        raise InputError(f"cannot read {text}: {error.strerror}") from None
    except (ValueError, EOFError) as error:
        raise InputError(f"{text} holds no array of numbers ({error}): write the chain with numpy.save") from None


def _with_options(method: Method | str, options: dict[str, Any]) -> Method:
    if isinstance(method, str):
        return named_method(method, **options)
    return named_method(method.name, **method.options() | options)


def _path(text: str) -> str:
    if not os.path.basename(text):
        raise InputError(f"{text!r} is not the name of a file")
    return os.path.abspath(os.path.expanduser(text))


def _unused_name(folder: str, stem: str) -> str:
    """Choose a name for the output. Its random part keeps apart the jobs of an array, which start together."""
    while True:
        path = os.path.join(folder, f"{stem[:64]}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}.h5")
        if not os.path.lexists(path):
            return path
