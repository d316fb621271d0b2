"""A value with its error."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

from ..checks import real_number
from ..errors import InputError


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured:
    """A value with one standard error, both shaped as the integrand's values. Complex errors have one part for each."""

    value: Any
    error: Any
    _freedom: float = field(repr=False)

    def interval(self, level: float = 0.95) -> tuple[Any, Any]:
        """(low, high): the confidence interval from Student's t with the error's degrees of freedom."""
        from scipy.special import stdtrit

        if real_number("level", level, 0, 1) in (0, 1):
            raise InputError(f"level must lie strictly between 0 and 1, such as 0.95, not {level!r}")
        reach = float(stdtrit(max(self._freedom, 1), (1 + level) / 2)) * self.error
        return self.value - reach, self.value + reach
