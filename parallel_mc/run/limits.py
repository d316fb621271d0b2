"""Reads the domain and the peaks of an integral from the command line."""

from __future__ import annotations

import re
from collections.abc import Mapping
from typing import Any

from ..errors import InputError
from ..points.sobol import MAX_DIMENSIONS
from .formula import Formula
from .values import parse_real, tidy

FORM = "write each axis as LOWER:UPPER, with decimal points and a space between axes, as in --domain 0:1.5 -inf:2*pi"
Axis = tuple[float | Formula, float | Formula]


def parse_domain(
    words: list[str], dimensions: int | None = None, parameters: Mapping[str, Any] | None = None
) -> tuple[list[Axis], set[str]]:
    """The axes, and the names that their limits use. With `dimensions`, one axis stands for all, and none for 0:1."""
    if dimensions is not None and not 0 < dimensions <= MAX_DIMENSIONS:
        raise InputError(f"--dim must be from 1 to {MAX_DIMENSIONS}, not {dimensions}")
    texts = [text for word in words for text in (word.split() if word.count(":") > 1 else [word])] or ["0:1"]
    if dimensions is not None and len(texts) not in (1, dimensions):
        raise InputError(f"--domain has {len(texts)} axes, but --dim is {dimensions}")
    axes, names = [], set()
    for row, text in enumerate(texts):
        ends = tidy(text).split(":")
        if len(ends) != 2 or not all(map(str.strip, ends)) or any("," in end and "(" not in end for end in ends):
            raise InputError(f"--domain {text.strip()!r:.80} is ambiguous: {FORM}")
        try:
            lower, upper = (Formula(_plain_limit(end, parameters or {}), parameters) for end in ends)
            axes.append((_limit(lower, row), _limit(upper, row)))
        except InputError as error:
            raise InputError(f"--domain {text.strip()!r:.80}: {error}") from None
        names |= lower.names | upper.names
    return axes * (dimensions if dimensions and len(axes) == 1 else 1), names


def _plain_limit(text: str, parameters: Mapping[str, Any]) -> str:
    """Constants in any case, and whole numbers without the leading zeros that Python refuses."""
    text = re.sub(
        r"\b(inf(?=inity\b)|inf\b|pi\b)(inity)?",
        lambda found: found[0] if found[0] in parameters else found[1].lower(),
        text,
        flags=re.IGNORECASE,
    )
    return re.sub(r"(?<![\w.])0+(?=[0-9])", "", text)


def _limit(formula: Formula, row: int) -> float | Formula:
    if formula.dimensions > row:
        raise InputError("a limit can depend only on the coordinates of earlier axes")
    if formula.dimensions:
        return formula
    if isinstance(value := formula.constant(), complex):
        raise InputError("a limit must be real")
    return value


def parse_peaks(words: list[str]) -> Any:
    """Points, each as its coordinates between commas. Bare numbers are one point, or in one dimension several."""
    points = [[parse_real(part) for part in word.strip(" ()[]").split(",")] for word in words]
    return [point[0] for point in points] if all(len(point) == 1 for point in points) else points
