"""What the panels of the picture share."""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..records import Array
from .layout import printable

Panel = Callable[[Axes], None]

BLUE, ORANGE, GREY = "#1f77b4", "#f5b97f", "#8c8c8c"
PLAIN_DECADES = 100  # matplotlib cannot scale an axis to values that are many more decades from 1.
LONGEST_NAME = 40  # A label of more letters would squeeze its panel away.


def as_text(name: str) -> str:
    """Return a user's name as a label.

    matplotlib reads dollars as mathematics, and hides a legend's entry that starts with an underscore.
    """
    shown = printable(name if len(name) <= LONGEST_NAME else name[: LONGEST_NAME - 3] + "...")
    return " " * shown.startswith("_") + shown.replace("$", r"\$")


def drawable(label: str, *arrays: Array) -> tuple[str, list[Array]]:
    """Return the arrays with gaps for what is not finite.

    If they are vast or tiny, they are in a unit that the returned label names.
    """
    finite = [np.where(np.isfinite(array), array, np.nan) for array in arrays]
    largest = max(np.abs(np.nan_to_num(array)).max() for array in finite)
    decade = max(round(math.log10(largest or 1)), -300)
    if abs(decade) < PLAIN_DECADES:
        return label, finite
    return f"{label} / 1e{decade}", [array / 10.0**decade for array in finite]


def whole_ticks(axes: Axes, count: int) -> None:
    """Put whole numbers on a horizontal axis of things that are numbered from 0."""
    ticks = MaxNLocator(8 if count < 100 else 4, integer=True).tick_values(0, max(count - 1, 1))
    axes.set_xticks([tick for tick in ticks if 0 <= tick < count])
