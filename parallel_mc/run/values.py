"""Reads counts, times and settings as people type them. Each parser gives the value or an InputError."""

from __future__ import annotations

import ast
import contextlib
import re
import warnings
from collections.abc import Iterable
from fractions import Fraction
from typing import Any

from ..errors import InputError
from .formula import TYPOGRAPHY, Formula

MAX_DIGITS = 100
_DECIMAL = r"(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:e[+-]?[0-9]{1,3})?"
_GROUPED = r"[1-9][0-9]{0,2}(?:([,' ])[0-9]{3})(?:\1[0-9]{3})*"
_MULTIPLES = {"": 1, "k": 10**3, "m": 10**6, "g": 10**9, "b": 10**9, "t": 10**12}
_UNITS = {
    "ms": 0.001,
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_WORDS = {"true": True, "false": False, "none": None}


def tidy(text: str) -> str:
    """Return pasted text with plain signs and spaces."""
    return " ".join(text.translate(TYPOGRAPHY).split())


def _short(text: str) -> str:
    return tidy(text).lower() if len(text) <= MAX_DIGITS else ""


def parse_count(text: str) -> int:
    """Read a whole number exactly: 1000, 1e6, 1_000_000, 1,000,000, 2^20, 2**20, 3*10^9 or 10M."""
    plain = re.sub(r"(?<=[0-9])_(?=[0-9])", "", _short(text)).removeprefix("+")
    count = None
    if re.fullmatch(_GROUPED, plain):
        count = Fraction(re.sub(r"\D", "", plain))
    elif re.fullmatch(r"[1-9][0-9]{0,2}\.000", plain):
        raise InputError(f"{text.strip()!r} could be {plain[:-4]} or {plain[:-4]}000: write it without the point")
    elif found := re.fullmatch(rf"(?:({_DECIMAL}) ?\* ?)?([0-9]+) ?(?:\^|\*\*) ?([0-9]{{1,3}})", plain):
        count = Fraction(found[1] or 1) * int(found[2]) ** int(found[3])
    elif found := re.fullmatch(rf"({_DECIMAL}) ?([kmgbt]?)", plain):
        count = Fraction(found[1]) * _MULTIPLES[found[2]]
    if count is None or count.denominator != 1:
        raise InputError(f"{text.strip()!r:.80} is not a count: write a whole number like 1000000, 1e6, 2^20 or 10M")
    if count >= 10**MAX_DIGITS:
        raise InputError(f"{text.strip()!r} is too large a count")
    return int(count)


def parse_seconds(text: str) -> float:
    """Read a time: seconds, numbers with units (15m, 1h30m), or SLURM's M:S, H:M:S, D-H, D-H:M and D-H:M:S."""
    plain = _short(text)
    if re.fullmatch(_DECIMAL, plain):
        return float(plain)
    if found := re.fullmatch(r"(?:([0-9]+)-)?([0-9]+(?::[0-9]+){0,2})", plain):
        fields = [int(field) for field in found[2].split(":")]
        units = (3600, 60, 1) if found[1] else (3600, 60, 1)[-len(fields) :]
        return 86400.0 * int(found[1] or 0) + sum(field * unit for field, unit in zip(fields, units, strict=False))
    term = rf"({_DECIMAL}) ?([a-z]+) ?"
    terms = re.findall(term, plain)
    if terms and not re.sub(term, "", plain) and all(unit in _UNITS for _, unit in terms):
        return sum(float(number) * _UNITS[unit] for number, unit in terms)
    raise InputError(f"{text.strip()!r:.80} is not a time: write it like 90, 15m, 1h30m, 01:30:00 or 2-00:00:00")


def parse_real(text: str) -> float:
    """Read a number such as 1e-4, 1d-4, 10^-4 or 0.1%."""
    plain = re.sub(r"(?<=[0-9.])d(?=[+-]?[0-9])", "e", _short(text))
    with contextlib.suppress(ValueError):
        return float(plain[:-1]) / 100 if plain.endswith("%") else float(plain)
    with contextlib.suppress(InputError):
        if isinstance(value := Formula(plain).constant(), float):
            return value
    raise InputError(f"{text.strip()!r:.80} is not a number: write it like 0.001 or 1e-3")


def parse_settings(items: Iterable[str]) -> dict[str, Any]:
    """Read NAME=VALUE pairs. A value is a Python literal, arithmetic such as 2*pi, or else text."""
    settings = {}
    for item in items:
        name, equals, text = (part.strip() for part in item.partition("="))
        name = name.replace("-", "_")
        if not (equals and name.isidentifier() and text):
            raise InputError(f"{item.strip()!r:.80} must have the form NAME=VALUE, such as mass=1.5, with no spaces")
        if name in settings:
            raise InputError(f"{name} is given twice")
        if re.fullmatch(r"-?[0-9]+,[0-9]+", tidy(text)):
            raise InputError(f"{name}={text} is ambiguous: write a decimal point, or [{text}] for a list")
        settings[name] = _setting(text)
    return settings


def _setting(text: str) -> Any:
    plain = tidy(text)
    if plain.lower() in _WORDS:
        return _WORDS[plain.lower()]
    for read in (int, float, _literal, _arithmetic):
        with contextlib.suppress(ValueError, TypeError, SyntaxError, RecursionError, MemoryError):
            return read(text if text[0] in "'\"" else plain)
    return text


def _literal(text: str) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return ast.literal_eval(text)


def _arithmetic(text: str) -> Any:
    if text.startswith("[") and text.endswith("]"):  # A list may hold formulas, as in the edges [0, pi, inf].
        return _listed(ast.parse(text.replace("^", "**"), mode="eval").body)
    if not re.search(r"[*/^(]|^-?(pi|π)$", text):  # Words such as e and 2024-11-12 stay text.
        raise ValueError
    return parse_count(text) if re.fullmatch(r"[0-9]+(\^|\*\*)[0-9]+", text) else Formula(text).constant()


def _listed(node: ast.expr) -> Any:
    if isinstance(node, ast.List):
        return [_listed(item) for item in node.elts]
    return Formula(ast.unparse(node)).constant()
