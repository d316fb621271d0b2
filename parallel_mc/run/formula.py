"""Formulas from the command line. Python's parser reads one, but nothing of it is ever run as Python.

Its tree becomes a list of NumPy operations in postfix order. Every number is a float, so no power can grow without end.
"""

from __future__ import annotations

import ast
import functools
import keyword
import operator
import re
import textwrap
import unicodedata
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, unknown_choice
from ..records import Array

MAX_CHARACTERS = 50_000
MAX_DEPTH = 2_000  # So many operations may lie inside one another. A sum of n terms is n deep.
LETTERS = ("x", "y", "z")
CONSTANTS = {"pi": np.pi, "π": np.pi, "e": np.e, "inf": np.inf}
TYPOGRAPHY = str.maketrans(
    {"\N{MINUS SIGN}": "-", "\N{EN DASH}": "-", "\N{MULTIPLICATION SIGN}": "*", "\N{MIDDLE DOT}": "*", "∞": "inf"}
)


def _special(name: str) -> Callable[[Any], Any]:
    def apply(x: Any) -> Any:
        import scipy.special

        return getattr(scipy.special, name)(x)

    return apply


def _where(condition: Any, yes: Any, no: Any) -> Any:
    """Choose as `np.where` does, but give NaN where the condition is NaN, which NumPy would take for true."""
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, yes, no))[()]


def _across(pairwise: np.ufunc) -> Callable[..., Any]:
    return lambda *values: functools.reduce(pairwise, values)


_OF_ONE = "abs sqrt cbrt exp expm1 log log2 log10 log1p sin cos tan sinh cosh tanh sign floor ceil real imag conj"
_INVERTED = ("sin", "cos", "tan", "sinh", "cosh", "tanh")
# Each function stands with the number of its arguments, or with None for two or more.
FUNCTIONS: dict[str, tuple[Callable[..., Any], int | None]] = {
    **{name: (getattr(np, name), 1) for name in _OF_ONE.split()},
    **{prefix + name: (getattr(np, "arc" + name), 1) for prefix in ("a", "arc") for name in _INVERTED},
    **{name: (_special(name), 1) for name in ("erf", "erfc", "gamma")},
    "lgamma": (_special("gammaln"), 1),
    "ln": (np.log, 1),
    "atan2": (np.arctan2, 2),
    "pow": (operator.pow, 2),
    "where": (_where, 3),
    "min": (_across(np.minimum), None),
    "max": (_across(np.maximum), None),
    "hypot": (_across(np.hypot), None),
}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Mod: operator.mod, ast.FloorDiv: operator.floordiv, ast.Pow: operator.pow,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
}  # fmt: skip


def formula_help() -> str:
    text = (
        "Numbers, + - * / % // and ^ for a power, comparisons (1 if true, else 0), pi, e, inf, 1j, and the functions "
        f"{', '.join(sorted(FUNCTIONS))}. At most {MAX_CHARACTERS:,} characters, and {MAX_DEPTH:,} terms in a sum."
    )
    return "formulas:\n" + textwrap.fill(text, 79, initial_indent="  ", subsequent_indent="  ")


@dataclass(frozen=True)
class _Operation:
    apply: Callable[..., Any]
    operands: int


_Step = _Operation | int | np.inexact  # An int is the number of a coordinate.


class Formula:
    """A vectorised function of (n, d) points, or of a dict of (n,) coordinates if the `axes` have names.

    The name of a parameter or of an axis hides a coordinate or constant of that name.

    dimensions: the least d that it needs.
    names: all names that it uses, apart from those of functions.
    """

    def __init__(self, text: str, parameters: Mapping[str, Any] | None = None, axes: Sequence[str] = ()) -> None:
        self._title = f"the formula {text.strip()[:60]!r}" + "..." * (len(text.strip()) > 60)
        self._parameters, self._axes = parameters or {}, list(axes)
        self._spellings = {_as_parsed(name): name for name in (*self._parameters, *axes)}
        self.names: set[str] = set()
        self._steps: list[_Step] = []
        try:
            for step in reversed(list(self._last_step_first(self._tree(text)))):
                self._append(step)
            self.dimensions = 1 + max((step for step in self._steps if isinstance(step, int)), default=-1)
            self(dict.fromkeys(axes, np.full(1, 0.5)) if axes else np.full((1, self.dimensions), 0.5))
        except TypeError:
            raise InputError(f"{self._title} puts a complex number where a real one is needed") from None
        coordinates = {name in LETTERS for name in self.names - {*self._parameters, *axes, *CONSTANTS}}
        if len(coordinates) > 1:
            raise InputError(f"{self._title} mixes x, y, z with x0, x1, ...: use one way of naming the coordinates")

    def __call__(self, x: Array | Mapping[str, Array]) -> np.ndarray:
        stack: list[Any] = []
        with np.errstate(all="ignore"):  # The engine names the point of a value that is not finite.
            for step in self._steps:
                if isinstance(step, _Operation):
                    stack[-step.operands :] = [step.apply(*stack[-step.operands :])]
                elif isinstance(step, int):
                    stack.append(x[self._axes[step]] if isinstance(x, Mapping) else x[:, step])
                else:
                    stack.append(step)
        count = len(x[self._axes[0]] if isinstance(x, Mapping) else x)
        return stack[0] if self.dimensions else np.full(count, stack[0])

    def constant(self) -> float | complex:
        """Return the value of a formula that has no coordinates."""
        if self.dimensions:
            raise InputError(f"{self._title} must be a number, but depends on a coordinate")
        return self(np.empty((1, 0))).item()

    def _tree(self, text: str) -> ast.expr:
        if len(text) > MAX_CHARACTERS:
            raise InputError(f"a formula may have {MAX_CHARACTERS:,} characters, not {len(text):,}: use a model file")
        source = " ".join(text.translate(TYPOGRAPHY).replace("^", "**").split())
        given = set(self._spellings.values())
        self._source = source = re.sub(
            r"\w+", lambda word: _as_parsed(word[0]) if word[0] in given else word[0], source
        )
        if stray := re.search(r"[^\w .,()+\-*/%<>=!]", source):
            raise self._forbidden(stray.group())
        try:
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")
                return ast.parse(source, mode="eval").body
        except (RecursionError, MemoryError):
            raise self._too_deep() from None
        except (SyntaxError, ValueError) as error:
            reason = getattr(error, "msg", error)
            raise InputError(f"{self._title} cannot be read ({reason}); write it like 2*x^2 + sin(y)") from None

    def _last_step_first(self, root: ast.expr) -> Iterator[_Step]:
        """Yield the steps in reverse order. This does not recurse, since a long sum is a deep tree."""
        pending = [(root, 0)]
        while pending:
            node, depth = pending.pop()
            if depth > MAX_DEPTH:
                raise self._too_deep()
            if isinstance(node, ast.Name):
                yield self._named(self._spellings.get(node.id, node.id))
            elif isinstance(node, ast.Constant) and isinstance(node.value, int | float | complex):
                if isinstance(node.value, bool):
                    raise self._forbidden(str(node.value))
                yield self._literal(node.value)
            else:
                apply, operands = self._operation(node)
                yield _Operation(apply, len(operands))
                pending += [(operand, depth + 1) for operand in operands]

    def _operation(self, node: ast.expr) -> tuple[Callable[..., Any], list[ast.expr]]:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [left, right]
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)], [operand]
            case ast.Compare(left, ops, rest) if all(type(op) in _OPERATORS for op in ops):
                return functools.partial(_compare, [_OPERATORS[type(op)] for op in ops]), [left, *rest]
            case ast.Call(ast.Name(name), arguments, []):
                if name not in FUNCTIONS:
                    raise unknown_choice("function", name, sorted(FUNCTIONS))
                apply, count = FUNCTIONS[name]
                if len(arguments) != (count or max(len(arguments), 2)):
                    raise InputError(f"{name} takes {count or 'two or more'} argument(s), not {len(arguments)}")
                return apply, arguments
        part = ast.get_source_segment(self._source, node) or ""
        raise self._forbidden("," if isinstance(node, ast.Tuple) else part[:60])

    def _named(self, name: str) -> _Step:
        self.names.add(name)
        if name in self._parameters:
            value = self._parameters[name]
            if not isinstance(value, int | float | complex):
                raise InputError(f"the parameter {name} must be a number to go into a formula, not {value!r:.60}")
            return self._literal(value) if isinstance(value, int) else np.result_type(value).type(value)
        if name in self._axes:
            return self._axes.index(name)
        if name in CONSTANTS:
            return np.float64(CONSTANTS[name])
        if self._axes:
            raise unknown_choice(f"name in {self._title}", name, [*self._axes, *self._parameters, *CONSTANTS])
        if name in LETTERS:
            return LETTERS.index(name)
        if re.fullmatch(r"x(0|[1-9][0-9]{0,4})", name):
            return int(name[1:])
        raise InputError(
            f"{self._title} has the unknown name {name!r:.60}: coordinates are x, y, z or x0, x1, ..., constants are "
            "pi, e, inf and the imaginary 1j, a function needs brackets, and other names come from --param NAME=VALUE"
        )

    def _literal(self, value: complex) -> np.inexact:
        if not abs(value) <= float(np.finfo(float).max):
            raise InputError(f"{self._title} has a number that is too large for a float")
        return np.complex128(value) if isinstance(value, complex) else np.float64(value)

    def _append(self, step: _Step) -> None:
        """Add a step. One on numbers alone is done at once, so that 9^9^9 or 1/0 is refused before any work."""
        if isinstance(step, _Operation):
            operands = self._steps[-step.operands :]
            if all(isinstance(operand, np.inexact) for operand in operands):
                del self._steps[-step.operands :]
                with np.errstate(all="ignore"):
                    step = value = step.apply(*operands)
                if np.isnan(value) or (np.isinf(value) and np.isfinite(np.array(operands)).all()):
                    raise InputError(f"{self._title} has a part that is undefined, or too large for a float")
        self._steps.append(step)

    def _forbidden(self, part: str) -> InputError:
        return InputError(
            f"{self._title} may not contain {part!r}: only arithmetic, comparisons and the functions that --help lists "
            "are allowed. Write x0 for x[0] and sin for np.sin, and multiply conditions that must all hold"
        )

    def _too_deep(self) -> InputError:
        return InputError(f"a formula may be {MAX_DEPTH:,} operations deep or terms long: use a model file")


def _as_parsed(name: str) -> str:
    """Return the name under which Python's parser accepts and reports a user's name, such as lambda or a micro sign."""
    return f"_{name}_" if keyword.iskeyword(name) else unicodedata.normalize("NFKC", name)


def _compare(relations: list[Callable[..., Any]], *values: Any) -> Any:
    """Return 1 where a chain such as 0 < x < y holds, and else 0. A NaN on either side gives NaN."""
    holds = functools.reduce(operator.and_, map(lambda test, a, b: test(a, b), relations, values, values[1:]))
    return np.where(functools.reduce(operator.or_, map(np.isnan, values)), np.nan, holds)[()]
