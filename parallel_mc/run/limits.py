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
NAMED = re.compile(r"([^=:<>!()]+)=(?!=)(.*)")  # NAME=LOWER:UPPER. An equals sign may also be part of a comparison.
Axis = tuple[float | Formula, float | Formula]
Axes = list[Axis] | dict[str, Axis]


def parse_domain(
    words: list[str], dimensions: int | None = None, parameters: Mapping[str, Any] | None = None
) -> tuple[Axes, set[str]]:
    """Return the axes, in a dict if they have names, and the names that their limits use.

    With `dimensions`, one axis stands for all, and no axis stands for 0:1.
    """
    if dimensions is not None and not 0 < dimensions <= MAX_DIMENSIONS:
        raise InputError(f"--dim must be from 1 to {MAX_DIMENSIONS}, not {dimensions}")
    parameters = parameters or {}
    texts = [text for word in words for text in (word.split() if word.count(":") > 1 else [word])] or ["0:1"]
    names, ranges = _split_names(texts, parameters)
    if dimensions is not None and len(texts) != dimensions and (names or len(texts) > 1):
        raise InputError(f"--domain has {len(texts)} axes, but --dim is {dimensions}")
    axes, used = [], set()
    for row, (text, range_) in enumerate(zip(texts, ranges, strict=True)):
        ends = range_.split(":")
        if len(ends) != 2 or not all(map(str.strip, ends)) or any("," in end and "(" not in end for end in ends):
            raise InputError(f"--domain {text.strip()!r:.80} is ambiguous: {FORM}")
        try:
            lower, upper = (Formula(_plain_limit(end, {*parameters, *names}), parameters, names) for end in ends)
            axes.append((_limit(lower, row), _limit(upper, row)))
        except InputError as error:
            raise InputError(f"--domain {text.strip()!r:.80}: {error}") from None
        used |= lower.names | upper.names
    if names:
        return dict(zip(names, axes, strict=True)), used
    return axes * (dimensions if dimensions and len(axes) == 1 else 1), used


def _split_names(texts: list[str], parameters: Mapping[str, Any]) -> tuple[list[str], list[str]]:
    """Return the names of the axes, or none, and what is left of each text."""
    found = [match for text in texts if (match := NAMED.fullmatch(tidy(text)))]
    if not found:
        return [], list(map(tidy, texts))
    if len(found) < len(texts):
        raise InputError("--domain needs a name for every axis or for none, as in --domain mass=0:5 angle=0:pi")
    names = [match[1].strip() for match in found]
    for number, name in enumerate(names):
        if name in parameters or name in names[:number]:
            raise InputError(f"{name!r:.60} names an axis and also a --param or another axis: choose another name")
    return names, [match[2] for match in found]


def _plain_limit(text: str, users_names: set[str]) -> str:
    """Put constants into lower case, and take off whole numbers the leading zeros that Python refuses."""
    text = re.sub(
        r"\b(inf(?=inity\b)|inf\b|pi\b)(inity)?",
        lambda found: found[0] if found[0] in users_names else found[1].lower(),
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
    """Return points, each given as X,Y or as NAME=X,NAME=Y. Bare numbers are one point, or in one dimension several."""
    parts = [word.strip(" ()[]").split(",") for word in words]
    if any("=" in word for word in words):
        return list(map(_named_point, parts))
    points = [list(map(parse_real, point)) for point in parts]
    return [point[0] for point in points] if all(len(point) == 1 for point in points) else points


def _named_point(parts: list[str]) -> dict[str, float]:
    point = {name.strip(): parse_real(value) for name, _, value in (part.rpartition("=") for part in parts)}
    if "" in point or len(point) < len(parts):
        raise InputError(f"--peaks {','.join(parts)!r:.80} must name each axis once, as in mass=1.5,angle=0")
    return point
