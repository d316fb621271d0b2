"""Turns the flags into a job."""

from __future__ import annotations

import os
import time
from argparse import Namespace
from collections.abc import Callable
from typing import Any

from ..engine.goal import Goal
from ..engine.method import Method
from ..errors import InputError
from ..job import DEFAULT_CHECKPOINT_SECONDS, Job
from ..methods.catalogue import named_method
from ..problems.integral import with_samples
from .model import Model, build_model
from .values import parse_count, parse_real, parse_seconds, parse_settings

GOAL = {"evals": parse_count, "rtol": parse_real, "atol": parse_real, "max_time": parse_seconds}


def prepare(flags: Namespace) -> tuple[Model, Job]:
    """Reads all flags before the model is loaded, which may be slow, or change the working folder."""

    def read(name: str, parse: Callable[[Any], Any], default: Any = None) -> Any:
        try:
            return default if getattr(flags, name) is None else parse(getattr(flags, name))
        except InputError as error:
            raise InputError(f"--{name.replace('_', '-')}: {error}") from None

    if flags.no_output and (flags.output is not None or flags.resume):
        raise InputError("--no-output cannot go with -o or --resume")
    if flags.resume and flags.output is None:
        raise InputError("--resume needs the file to carry on from: give -o FILE")
    goal = Goal.checked(*(read(name, parse) for name, parse in GOAL.items()))
    parameters, options = read("param", parse_settings, {}), read("option", parse_settings, {})
    method = None if flags.method is None else named_method(flags.method, **options)
    seed, interval = read("seed", parse_count), read("checkpoint_every", parse_seconds, DEFAULT_CHECKPOINT_SECONDS)
    samples = read("samples", parse_count)
    workers = read("workers", lambda text: -1 if text.strip() == "-1" else parse_count(text))
    output, start_from, folder = read("output", _path), read("start_from", _path), os.getcwd()

    model = build_model(Namespace(**vars(flags) | {"dim": read("dim", parse_count)}), parameters)
    if output is None and not flags.no_output:
        output = _unused_name(folder, model.name)
    if goal == Goal() and not (flags.resume and os.path.exists(output)):  # a resumed run keeps the goal of its file
        goal = Goal.checked(*map(model.settings.get, GOAL))
    problem = with_samples(model.problem, samples)
    return model, Job(
        problem, method or _with_options(model.settings.get("method", "auto"), options), goal,
        seed=seed, output=output, resume=flags.resume, overwrite=flags.overwrite, start_from=start_from,
        progress=flags.progress, checkpoint_every=interval, workers=workers,
        parameters=parameters, description=model.description,
    )  # fmt: skip


def _with_options(method: Method | str, options: dict[str, Any]) -> Method:
    if isinstance(method, str):
        return named_method(method, **options)
    return named_method(method.name, **method.options() | options)


def _path(text: str) -> str:
    if not os.path.basename(text):
        raise InputError(f"{text!r} is not the name of a file")
    return os.path.abspath(os.path.expanduser(text))


def _unused_name(folder: str, stem: str) -> str:
    """The random part keeps apart the jobs of an array, which start in the same second."""
    while True:
        path = os.path.join(folder, f"{stem[:64]}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(3).hex()}.h5")
        if not os.path.lexists(path):
            return path
