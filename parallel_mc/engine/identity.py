"""Decides whether two runs are of one problem. Each function returns the difference in words, or None."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from ..outputs.collector import Part
from ..outputs.landmarks import Landmarks
from ..problems.base import Form, Problem, show_point
from ..problems.integral import Integral
from ..records import Array

PLATFORM_ROUNDING = 1e-12  # Another mathematical library may change a value by this share.
QUANTILE_ROUNDING = 1e-7  # Another release of scipy may change a quantile by this share, since it solves for many.
SIGNATURE_ROUNDING = 1e-9  # This is wider than on resuming, since a refused merge has no way out.
OTHER_FUNCTIONS = "other functions"  # A signature has `Problem.fingerprint` under this name.
OTHER_VALUES = "its functions or laws give other values at the probe points"


def difference(identity: dict[str, Any], form: Form, other_identity: dict[str, Any], other: Form) -> str | None:
    """Compare two problems without calling them."""
    return stated_difference(identity, other_identity) or form_difference(form, other)


def stated_difference(identity: dict[str, Any], other: dict[str, Any]) -> str | None:
    """Compare what two calls of `Problem.identity` gave."""
    for aspect, given in other.items():
        if not _alike(stored := identity.get(aspect), given):
            return f"{aspect}: {stored!s:.200}, not {given!s:.200}"
    return None


def form_difference(form: Form, other: Form) -> str | None:
    """Compare what two probes found. Anything that only one of them recorded is passed over."""
    if form.layout != other.layout:
        return "its values differ in shape or kind"
    if form.axis_names and other.axis_names and form.axis_names != other.axis_names:
        return f"its axes are named {[*form.axis_names]!r:.200}, not {[*other.axis_names]!r:.200}"
    ours, theirs = ({c.name: c for c in each.collectors if c.identifies} for each in (form, other))
    for name in ours | theirs:
        if not (name in ours and name in theirs and ours[name].same_as(theirs[name])):
            return f"its {name} differ"
    for name in sorted(form.inputs.keys() & other.inputs.keys()):
        if not same_values(form.inputs[name], other.inputs[name]):
            return f"the numbers of {name} differ"
    rounding = max(SIGNATURE_ROUNDING, rounding_of(form, other))
    for name in form.signature.keys() & other.signature.keys():
        if not same_values(form.signature[name], other.signature[name], rounding):
            return OTHER_VALUES
    return None


def is_noisy(problem: Problem, form: Form, parts: list[dict[str, Part]]) -> bool:
    """Return whether two evaluations at the landmarks among these parts differ from each other."""
    x = np.hstack([each[Landmarks.name]["x"] for each in parts if Landmarks.name in each])
    assert isinstance(problem, Integral)
    first, second = problem.values_at(x[:, :2], form), problem.values_at(x[:, :2], form)
    return not np.array_equal(first, second, equal_nan=True)


def landmark_difference(problem: Problem, form: Form, parts: list[dict[str, Part]]) -> str | None:
    """Evaluate the problem again at the landmarks among these parts of a run's collectors."""
    collector = next((each for each in form.collectors if isinstance(each, Landmarks)), None)
    found = [each[Landmarks.name] for each in parts if Landmarks.name in each]
    if collector is None or not found or not isinstance(problem, Integral):
        return None
    part = found[0]
    for further in found[1:]:
        part = collector.merge(part, further)
    if not part["x"].size:
        return None
    changed = collector.changed(part, problem.values_at(part["x"], form), form.precision)
    if not changed.any():
        return None
    return (
        f"its integrand gives other values than the run found, as at x = {show_point(part['x'][:, changed.argmax()])}"
    )


def rounding_of(*forms: Form) -> float:
    """Return the share by which a value at a probe's point may differ between two installations."""
    of_points = QUANTILE_ROUNDING if any(form.has_quantiles for form in forms) else PLATFORM_ROUNDING
    return max(of_points, *(4 * form.precision for form in forms))


def same_values(a: Array, b: Array, rounding: float = PLATFORM_ROUNDING) -> bool:
    """A value far from 1 is mostly an exponential, which magnifies rounding by the size of its exponent."""
    if a.shape != b.shape:
        return False
    with np.errstate(all="ignore"):
        magnified = rounding * np.maximum(np.abs(np.log(np.abs(a))), 1)
        is_close = np.abs(a - b) <= magnified * np.minimum(np.abs(a), np.abs(b))
    return bool((is_close | (a == b) | (np.isnan(a) & np.isnan(b))).all())


def _alike(a: Any, b: Any) -> bool:
    """Compare JSON data, allowing for rounding."""
    if a == b:
        return True
    if isinstance(a, dict) and isinstance(b, dict):
        return a.keys() == b.keys() and all(_alike(a[key], b[key]) for key in a)
    if isinstance(a, list) and isinstance(b, list) and len(a) == len(b):
        return _same_quantiles(a, b) or all(map(_alike, a, b))
    return isinstance(a, float) and isinstance(b, float) and math.isclose(a, b, rel_tol=1e-15)


def _same_quantiles(a: list[Any], b: list[Any]) -> bool:
    """A law is described by a list of numbers, as text. One that should be 0 is judged by the size of the others."""
    if not all(isinstance(entry, str) for entry in a + b):
        return False
    try:
        first, second = np.array([a, b], float)
    except ValueError:
        return False
    if not np.isfinite([first, second]).all():
        return False
    last_digit = 1e-9 * np.abs(first)
    return bool((np.abs(first - second) <= last_digit + QUANTILE_ROUNDING * np.ptp(first)).all())
