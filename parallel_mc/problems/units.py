"""Numbers that carry units, as those of astropy, pint and unyt do."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

# Each library has its own names for a quantity's unit and for its bare numbers.
ATTRIBUTES = (("unit", "value"), ("units", "magnitude"), ("units", "value"))


def units_in(returned: Any) -> list[str]:
    """Return the units of a function's values, each once. A list or a dict may hold several."""
    if isinstance(returned, Mapping | list | tuple):
        entries = returned.values() if isinstance(returned, Mapping) else returned
        return list(dict.fromkeys(unit for entry in entries for unit in units_in(entry)))
    names = _attributes(returned)
    unit = str(getattr(returned, names[0])) if names else ""
    return [] if unit in ("", "dimensionless") else [unit]


def without_units(returned: Any) -> Any:
    """Return the bare numbers, unconverted. NumPy would convert some, and refuse others."""
    if isinstance(returned, list | tuple):
        return [without_units(entry) for entry in returned] if units_in(returned[:1]) else returned
    names = _attributes(returned)
    return getattr(returned, names[1]) if names else returned


def _attributes(quantity: Any) -> tuple[str, str] | None:
    return next(
        ((unit, bare) for unit, bare in ATTRIBUTES if hasattr(quantity, unit) and hasattr(quantity, bare)), None
    )
