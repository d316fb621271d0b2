"""The panel that shows how well the emulator predicted true values that it had not yet been trained on."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .drawing import BLUE, GREY, Panel, drawable

FAR_TAILS = 30  # If the values reach this many times their median size, the ends of the axes are compressed.


def emulator_panels(details: dict[str, Any]) -> Iterator[Panel]:
    if len(details.get("emulator", {}).get("true", ())):
        yield partial(_predictions, details["emulator"])


def _predictions(test: dict[str, Any], axes: Axes) -> None:
    label, values = test["quantity"], (test["true"], test["predicted"])
    if label == "logarithm":  # The highest values matter most, and may all lie far from zero.
        label, values = "logarithm less the highest", (values[0] - values[0].max(), values[1] - values[0].max())
    label, (true, predicted) = drawable(label, *values)
    ends = [true.min(), true.max()]
    axes.plot(ends, ends, color=GREY, linewidth=0.8)
    axes.scatter(true, predicted, 6, BLUE, alpha=0.5, linewidths=0, rasterized=True)
    axes.set(title="The emulator, on points that it had not seen", xlabel=f"true {label}", ylabel="predicted")
    typical = np.median(np.abs(true))
    if np.abs(true).max() > FAR_TAILS * typical > 0:
        linear_range = 10 ** np.ceil(np.log10(typical))  # A power of ten keeps the ticks near 0 apart.
        axes.set_xscale("symlog", linthresh=linear_range)
        axes.set_yscale("symlog", linthresh=linear_range)
