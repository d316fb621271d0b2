"""Writes nested dicts as HDF5 groups and datasets that carry checksums, and reads them back.

HDF5 has checksums of its own for the structure of a file, and so for the attributes that hold ours.
It has none for the numbers in a plain dataset, or for strings.
"""

from __future__ import annotations

import re
import zlib
from collections.abc import Iterable
from typing import Any
from urllib.parse import unquote

import h5py
import numpy as np

CHECKSUM = "crc32"  # The attribute that holds a checksum. Files of formats 1 and 2 have none.
ROWS = "rows"  # The attribute that marks a group as the columns of a list of dicts, and holds the list's length.
COMPACT_STRINGS = 4000  # A header has room for the references to about so many strings.


def put(group: h5py.Group, content: dict[str, Any]) -> None:
    """Write each item under its key. A dict becomes a group, a list of dicts a table, and None is left out."""
    for key, item in content.items():
        name = _link_name(key)
        if isinstance(item, dict):
            put(group.create_group(name, track_order=True), item)
        elif isinstance(item, list) and item and isinstance(item[0], dict):
            put(group, {key: {column: [row[column] for row in item] for column in item[0]}})
            group[name].attrs[ROWS] = len(item)
        elif item is not None:
            data = _as_array(item)
            _create(group, name, data).attrs[CHECKSUM] = _checksum(data)


def get(node: h5py.Group | h5py.Dataset) -> Any:
    """Return what `put` wrote. Raise ValueError if a dataset does not match its checksum."""
    if isinstance(node, h5py.Group):
        # Unlike `node.items()`, indexing raises if a child cannot be opened.
        content = {unquote(name): get(node[name]) for name in node}
        return _rows(content) if ROWS in node.attrs else content
    is_text = h5py.check_string_dtype(node.dtype) is not None
    data = np.asarray(node.asstr()[()], object) if is_text else np.asarray(node[()])
    _verify(node, data)
    return data.tolist() if is_text or not data.shape else data


def put_attributes(node: h5py.Group, attributes: dict[str, str | int]) -> None:
    """Write the attributes, with one checksum over their values in this order."""
    stored = {name: _text(value) if isinstance(value, str) else value for name, value in attributes.items()}
    node.attrs.update(stored)
    node.attrs[CHECKSUM] = _checksum(np.array(list(stored.values()), object))


def get_attributes(node: h5py.Group, names: Iterable[str]) -> dict[str, Any]:
    """Return what `put_attributes` wrote, given the same names. Users may have added others."""
    attributes = {name: node.attrs[name] for name in names}
    _verify(node, np.array(list(attributes.values()), object))
    return attributes


def _create(group: h5py.Group, name: str, data: np.ndarray) -> h5py.Dataset:
    """Put references to strings into the dataset's header. With a damaged length, HDF5 would allocate gigabytes."""
    if data.dtype != object or not 0 < data.size <= COMPACT_STRINGS:
        return group.create_dataset(name, data=data)
    settings = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    settings.set_layout(h5py.h5d.COMPACT)
    kind, space = h5py.h5t.py_create(data.dtype, logical=True), h5py.h5s.create_simple(data.shape)
    group[name] = dataset = h5py.Dataset(h5py.h5d.create(group.id, None, kind, space, settings))
    dataset[()] = data
    return dataset


def _rows(columns: dict[str, Any]) -> list[dict[str, Any]]:
    def plain(entry: Any) -> Any:
        return entry.item() if isinstance(entry, np.generic) else entry

    return [dict(zip(columns, map(plain, row), strict=True)) for row in zip(*columns.values(), strict=True)]


def _as_array(item: Any) -> np.ndarray:
    if isinstance(item, str):
        return np.array(_text(item), h5py.string_dtype())
    if isinstance(item, list | tuple) and all(isinstance(entry, str) for entry in item):
        return np.array([_text(entry) for entry in item], h5py.string_dtype())
    return np.asarray(item, order="C")


def _checksum(data: np.ndarray) -> int:
    """Return the CRC-32 of an array's bytes, or of its strings in UTF-8 with a NUL between them."""
    if data.dtype == object:
        return zlib.crc32("\0".join(map(str, data.flat)).encode())
    return zlib.crc32(data.reshape(-1).view(np.uint8).data)


def _verify(node: h5py.Group | h5py.Dataset, data: np.ndarray) -> None:
    if CHECKSUM in node.attrs and node.attrs[CHECKSUM] != _checksum(data):
        raise ValueError(f"the checksum of {node.name} does not match")


def _text(text: str) -> str:
    """Escape what HDF5 does not take: NUL, and the surrogates that stand for undecodable bytes."""
    return text.encode(errors="backslashreplace").decode().replace("\0", "\\0")


def _link_name(key: str) -> str:
    """Escape a user's name. A slash would make a path of it, and a lone dot means the group itself."""
    return re.sub(r"[%/]|\A\.\Z", lambda found: f"%{ord(found[0]):02X}", _text(key))
