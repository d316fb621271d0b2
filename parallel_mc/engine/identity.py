"""Whether two runs are of one problem."""

from __future__ import annotations

from typing import Any

import numpy as np

from ..problems.base import Form
from ..records import Array

PLATFORM_ROUNDING = 1e-12  # lets a run move to nodes whose mathematical library rounds differently
SIGNATURE_ROUNDING = 1e-9  # wider, since the jobs of an array land on any nodes, and a refused merge has no way out


def difference(identity: dict[str, Any], form: Form, other_identity: dict[str, Any], other: Form) -> str | None:
    """What tells the problems apart, in words; None if nothing does."""
    return stated_difference(identity, other_identity) or form_difference(form, other)


def stated_difference(identity: dict[str, Any], other: dict[str, Any]) -> str | None:
    for aspect, given in other.items():
        if (stored := identity.get(aspect)) != given:
            return f"{aspect}: {stored!s:.200}, not {given!s:.200}"
    return None


def form_difference(form: Form, other: Form) -> str | None:
    def layout(each: Form) -> tuple[Any, ...]:
        return each.shape, each.is_complex, each.log, each.entries

    if layout(form) != layout(other):
        return "its values differ in shape or kind"
    if form.axis_names and other.axis_names and form.axis_names != other.axis_names:
        return f"its axes are named {[*form.axis_names]!r:.200}, not {[*other.axis_names]!r:.200}"
    ours, theirs = ({c.name: c for c in each.collectors if c.identifies} for each in (form, other))
    for name in ours | theirs:
        if not (name in ours and name in theirs and ours[name].same_as(theirs[name])):
            return f"its {name} differ"
    for name in form.signature.keys() & other.signature.keys():
        if not same_values(form.signature[name], other.signature[name], SIGNATURE_ROUNDING):
            return "its functions give other values at the probe points"
    return None


def same_values(a: Array, b: Array, rounding: float = PLATFORM_ROUNDING) -> bool:
    return a.shape == b.shape and np.allclose(a, b, rtol=rounding, atol=0, equal_nan=True)
