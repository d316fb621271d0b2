"""Plain data: the array types, and the base of every class that a checkpoint may hold."""

from __future__ import annotations

from dataclasses import fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

RECORDS: dict[str, type[Record]] = {}


class Record:
    """A dataclass whose fields are arrays, numbers, strings, containers of these, or other records.

    Checkpoints store a record by its class name and field names, so renaming either changes the file format.
    """

    def __init_subclass__(cls, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        RECORDS[cls.__name__] = cls

    def __getstate__(self) -> dict[str, Any]:
        """The fields alone, without what cached properties have added."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
