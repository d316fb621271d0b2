"""What a file holds, with the facts that both the text and the picture draw from it."""

from __future__ import annotations

import json
import os
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..engine.result import Result
from ..errors import InputError
from ..outputs.columns import column_labels
from ..outputs.measured import in_a_row, label_of
from ..records import Array
from ..storage.archive import read_all
from ..storage.claim import writer
from .advice import cost_advice

Table = dict[str, Any]  # A table holds its columns by name.


@dataclass(frozen=True)
class Contents:
    path: str | None  # A merge that was not kept has no path.
    result: Result
    command: str
    description: str
    problem: dict[str, Any]
    goal: dict[str, float]  # This has only what the user set.
    ranks: Table
    rounds: Table
    cells: Table | None
    writer: str | None  # This names the job that is still at work on the file, if any.

    @staticmethod
    def read(path: str) -> Contents:
        place = os.path.expanduser(path)
        holder = writer(place)
        if holder and not os.path.exists(place):
            raise InputError(f"{path} is not there yet: {holder} has yet to write its first checkpoint")
        result, found = read_all(place)
        goal = {name: value for name, value in json.loads(found["goal"]).items() if value is not None}
        return Contents(
            path, result, found["command"], found["description"], json.loads(found["problem"]), goal,
            found["ranks"], found["rounds"], found.get("cells"), holder if result.status == "stopped" else None,
        )  # fmt: skip

    @property
    def title(self) -> str:
        return self.path or "the merge"

    @property
    def status(self) -> str:
        return "running" if self.writer else self.result.status

    @property
    def is_log(self) -> bool:
        return bool(self.result.details.get("log"))

    @property
    def is_merge(self) -> bool:
        """Whether this is a merge. Each row of the ranks and of the rounds is then one of the merged runs."""
        return "runs" in self.result.details

    @property
    def axes(self) -> list[Any]:
        """The axes of an integral's domain, one for each coordinate. Other problems have none."""
        return self.problem["domain"]["axes"] if "domain" in self.problem else []

    @property
    def labels(self) -> list[str]:
        """The name of each coordinate."""
        names = self.result.details.get("axis_names")
        return column_labels(names) if names else [f"x{axis}" for axis in range(len(self.axes))]

    @property
    def advice(self) -> list[str]:
        return [] if "cost" in self.goal else cost_advice(self.problem, self.result.method, self.ranks, self.rounds)

    @property
    def has_dependent_limits(self) -> bool:
        return any("function" in axis for axis in self.axes)

    def leg(self, number: int) -> Table:
        """Return the ranks of one leg of the run, or of the last for -1."""
        legs = self.ranks["leg"]
        rows = legs == number % (legs.max() + 1)
        return {name: np.asarray(column)[rows] for name, column in self.ranks.items()}

    def history(self, column: str) -> Array:
        """Return a column of the rounds, for the real component that `followed` names."""
        rows = np.asarray(self.rounds[column])
        return real_rows(rows)[:, self._followed]

    @property
    def _followed(self) -> int:
        """The first real component that has an error."""
        return int((real_rows(self.rounds["running_error"])[-1] > 0).argmax())

    @property
    def followed(self) -> str:
        """The name of the component whose history is shown. It is empty if there is only one."""
        return component_name(self.result.value, self._followed)


def real_rows(values: np.ndarray) -> Array:
    """Return (n, ...) values as (n, real components), with the real parts first."""
    rows = values.reshape(len(values), -1)
    return np.hstack([rows.real, rows.imag]) if np.iscomplexobj(rows) else rows


def component_name(value: Any, component: int) -> str:
    """Name one of the real components of `value`, as in "[1, 0]" or "[2] imaginary part"."""
    row = in_a_row(value)
    imaginary, place = divmod(component, len(row))
    label = label_of(value, place)
    return f"{label} {('real part', 'imaginary part')[imaginary]}".strip() if np.iscomplexobj(row) else label
