"""The problem `Nested`: an expectation over a costly variable and a cheap one that depends on it."""

from __future__ import annotations

import contextlib
import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ..checks import whole_number
from ..errors import CallbackError, IntegrandError
from ..records import Array
from .base import Form, Problem, call, numbers, require_callable
from .returned import digest, flat_values, form_of, require_finite, require_no_nan, shown

MAX_BLOCK = 2**13  # This default is modest, since `outer` may make far larger arrays than those that it returns.

SIGNATURE_STATES = 2  # `merge` knows a problem by the inner values of so many states.
# It knows `then` by its values at means in these proportions, 3% apart and of either sign. The means of a few states
# would not do, since a kink or a step may be flat at all of them. Each row spans a decade, and is tried in one call.
TRIAL_MEANS = np.outer([-1, 1], np.geomspace(1e-4, 1e2, 480)).reshape(12, -1)


class Nested(Problem):
    """The mean of w(X, Y), where X is costly to draw and Y given X is cheap. `evals` counts the values of w.

    outer: `outer(rng, n)` returns n states X, as an array or a list of any objects.
    inner: `inner(rng, states, m)` returns (n, m) or (n, m, ...) values: m independent ones for each state.
        It sees each state once, and may change it.
    max_block: the most states that a rank draws at once. Lower it if that many take minutes, or too much memory.
    then: makes the answer the mean over X of then(the mean of w given X). `then(means)` takes (n,) or (n, ...) means,
        and returns (n,) or (n, ...) values. The error includes the bias that a finite number of inner values leaves.
    """

    remedy = "draw the rare states or values more often, and weight them by the ratio of the densities"

    def __init__(
        self,
        outer: Callable[[np.random.Generator, int], Any],
        inner: Callable[[np.random.Generator, Any, int], Any],
        max_block: int = MAX_BLOCK,
        then: Callable[[Any], Any] | None = None,
    ) -> None:
        require_callable("outer", outer)
        require_callable("inner", inner)
        if then is not None:
            require_callable("then", then)
        self.outer, self.inner, self.then = outer, inner, then
        self.max_block = whole_number("max_block", max_block)

    def identity(self) -> dict[str, Any]:
        return {"then": None if self.then is None else True}  # Older files lack the key, which reads as None.

    def signature(self, rng: np.random.Generator, members: int) -> dict[str, Array]:
        """Return what the callbacks give for a few states, with `members` inner values each."""
        states = self.states(rng, SIGNATURE_STATES)
        found = {"outer": np.array(digest(states))}
        returned = call("inner", self.inner, rng, states, members)
        form = self.inner_form(returned, SIGNATURE_STATES, members)
        inner, means = self.inner_values(returned, states, members, form)
        values = form.unflatten(means[:, 0])
        if self.then is not None:
            inner = inner.reshape(-1, form.components)
            with np.errstate(all="ignore"):
                centre, spread, size = inner.mean(axis=0), inner.std(axis=0), np.abs(inner).max(axis=0)
            found |= self.then_signature(f"around {members} values", rng, form, centre, spread)
            found |= self.then_signature(f"in units of {members} values", rng, form, 0.0, size)
            values = numbers("then", call("then", self.then, values), allow_complex=True)
        return found | {f"means of {members}": np.array([digest(values), np.sign(values.real).sum()])}

    def then_signature(
        self, name: str, rng: np.random.Generator, inner_form: Form, centre: Array | float, unit: Array | float
    ) -> dict[str, Array]:
        """Return sums of |then| over each row of TRIAL_MEANS, in this unit and about this centre.

        No inner mean need ever come to these points, so a row on which `then` fails is left out without a word.
        """
        assert self.then
        found, components = {}, inner_form.components
        for number, row in enumerate(TRIAL_MEANS[:, :: 1 + components // 2**10]):
            # The components of a mean have to differ, or a function of their differences would be flat.
            directions = rng.uniform(0, 2, (len(row), components)) if components > 1 else 1
            with np.errstate(all="ignore"), warnings.catch_warnings(), contextlib.suppress(IntegrandError):
                warnings.simplefilter("ignore")
                means = inner_form.unflatten(centre + unit * directions * row[:, None])
                values = numbers("then", call("then", self.then, means), allow_complex=True)
                values = values[np.isfinite(values)]
                found[f"then {name}, row {number}"] = np.array([np.abs(values).sum(), np.sum(values.real < 0)])
        return found

    def states(self, rng: np.random.Generator, count: int) -> Any:
        states = call("outer", self.outer, rng, count)
        try:
            length = None if isinstance(states, str | bytes | Mapping | set) else len(states)
        except TypeError:
            length = None
        if length != count:
            seen = f"shape {states.shape}" if isinstance(states, np.ndarray) else f"{states!r:.80}"
            raise CallbackError(
                f"outer must return an array or a list with n = {count} states on its first axis, but returned {seen}"
            )
        if isinstance(states, np.ndarray):
            require_no_nan("outer", states)
            return states.copy("K")  # `outer` may keep the array that it returned.
        if isinstance(states, list) and isinstance(states[0], float):
            require_no_nan("outer", np.array([state for state in states if isinstance(state, float)]))
        return states

    def inner_form(self, returned: Any, count: int, members: int) -> Form:
        """Return the form of one value, given what `inner` returned for `count` states and `members` values each."""
        return form_of("inner", returned, (count,) if members == 1 and np.ndim(returned) == 1 else (count, members))

    def inner_values(self, returned: Any, states: Any, members: int, form: Form, parts: int = 1) -> tuple[Array, Array]:
        """Return what `inner` gave as finite (n, members, k) values, and the (n, parts, k) means of equal parts."""
        values = flat_values("inner", returned, (len(states), members), form)
        means = np.einsum("npmk->npk", values.reshape(len(values), parts, members // parts, -1)) / (members // parts)
        if not np.isfinite(means).all():
            require_finite("inner", values, states)
        return values, means

    def then_values(self, means: Array, members: int, inner_form: Form, form: Form) -> Array:
        """Return the finite (components, n) values of `then` at (n, k) means of `members` inner values each."""
        assert self.then
        values = flat_values("then", call("then", self.then, inner_form.unflatten(means.copy())), (len(means),), form)
        if not np.isfinite(values).all():
            row, column = np.argwhere(~np.isfinite(values))[0]
            raise CallbackError(
                f"then returned {values[row, column]} for {shown(inner_form.unflatten(means[row]))}, a mean of "
                f"{members:,} inner values. If only their noise leads there, keep then finite, as in "
                "np.log(np.maximum(v, 1e-6)), or start with more of them, as in MultipleSampling(inner=256)"
            )
        return values.T.copy()  # `then` may keep the array that it returned.
