"""Plain data: the array types, and the base of every class that a checkpoint may hold."""

from __future__ import annotations

from dataclasses import fields
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Integers = NDArray[np.int64]

DURABLE: dict[str, type[Record]] = {}  # by kind
SCRATCH: dict[str, type[Record]] = {}  # by module and name


class Record:
    """A dataclass whose fields are arrays, numbers, strings, containers of these, or other records.

    One that is declared with `kind="name"` is durable: every later release reads it, so its kind and its fields are
    part of the file format, and a new field needs a default. Any other is scratch: it may change freely, and reads
    as None when other code wrote it.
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
        """The fields alone, without what cached properties have added."""
        return {field.name: getattr(self, field.name) for field in fields(self)}  # type: ignore[arg-type]
