"""Reads the durable records of format 2, which tests/fixtures/v2.records.json lists, as those of today."""

from __future__ import annotations

from typing import Any

from .codec import build_record


def from_format_2(kind: str, fields: dict[str, Any]) -> Any:
    return build_record(kind, fields)
