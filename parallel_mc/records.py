"""The array types, and the base class of all plain data that a checkpoint may hold."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

DURABLE: dict[str, type[Record]] = {}  # These are the durable classes, by their kinds.
SCRATCH: dict[str, type[Record]] = {}  # These are all other records, by their modules and names.


class Record:
    """A dataclass whose fields are arrays, numbers, strings, containers of these, or other records.

    A subclass that is declared with `kind="name"` is durable, which means that every later release must read it. Its
    kind and its fields are part of the file format, so a new field needs a default. Any other subclass is scratch. It
    may change freely, because it is read as None from a file that a different version of the code wrote.
    """

    kind: ClassVar[str | None] = None

    def __init_subclass__(cls, kind: str | None = None, **keywords: Any) -> None:
        super().__init_subclass__(**keywords)
        cls.kind = kind
        (DURABLE if kind else SCRATCH)[cls.stored_name()] = cls

    @classmethod
    def stored_name(cls) -> str:
        return cls.kind or f"{cls.__module__}.{cls.__qualname__}"

    @property
    def is_durable(self) -> bool:
        return self.kind is not None

    def __getstate__(self) -> dict[str, Any]:
        """Return the fields alone, without the values that cached properties have added."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
