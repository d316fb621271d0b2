"""Holds BLAS to one thread around the solver's own algebra: its rounding depends on the number of threads."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any


@cache
def _libraries() -> list[Any]:
    from threadpoolctl import ThreadpoolController

    return list(ThreadpoolController().select(user_api="blas").lib_controllers)


@contextmanager
def one_thread() -> Iterator[None]:
    """Do what threadpoolctl's `limit` does, but search for the libraries only once, since that is slow."""
    threaded = [(each, count) for each in _libraries() if (count := each.get_num_threads()) != 1]
    for each, _ in threaded:
        each.set_num_threads(1)
    try:
        yield
    finally:
        for each, count in threaded:
            each.set_num_threads(count)
