"""Reads the durable records of format 2, which tests/fixtures/v2.records.json lists, as those of today."""

from __future__ import annotations

from typing import Any

from . import retired  # noqa: F401  (Importing it makes its kinds known.)
from .codec import build_record


def from_format_2(kind: str, fields: dict[str, Any]) -> Any:
    if kind == "integral_state":
        fields["stage_size"] = fields.pop("horizon")
        fields["is_warm"] = fields.pop("on_trial", False)
        fields["is_training"] = fields.pop("owes_training") or fields["is_warm"]
        fields.pop("training", None)
    return build_record(kind, fields)
