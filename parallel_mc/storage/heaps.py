"""Checks each heap in which an HDF5 file keeps its strings, as the library is about to read it.

These "global heap collections" have no checksum, and the library loops for ever on one that has a zeroed sector.
A collection is a header followed by objects, each with a header that gives its size. Object 0 is the free space.
"""

from __future__ import annotations

import io
import os
import struct
from typing import Any

SIGNATURE = b"GCOL\x01"  # A collection starts with this name and version.
COLLECTION = struct.Struct("<8xQ")  # The size of the collection, which includes this header.
OBJECT = struct.Struct("<H6xQ")  # The object's number and size. Only the size of object 0 includes this header.
ALIGNMENT = 8


class HeapCheckingReader(io.BufferedReader):
    """A file for h5py to read through. It raises ValueError where a read begins at a damaged collection."""

    def __init__(self, path: str) -> None:
        super().__init__(io.FileIO(path))

    def readinto(self, buffer: Any) -> int:
        start = self.tell()
        header = self.read(COLLECTION.size)
        if header.startswith(SIGNATURE) and len(header) == COLLECTION.size:
            size = COLLECTION.unpack(header)[0]
            fits = COLLECTION.size <= size <= os.fstat(self.fileno()).st_size - start
            if not (fits and _objects_fill(self.read(size - COLLECTION.size))):
                raise ValueError("a heap of strings is broken")
        self.seek(start)
        return super().readinto(buffer)


def _objects_fill(space: bytes) -> bool:
    """Return whether the objects, laid end to end, fill the space but for less than one header."""
    at = 0
    while at + OBJECT.size <= len(space):
        number, size = OBJECT.unpack_from(space, at)
        if number == 0:
            return at + size == len(space)
        at += OBJECT.size + size + -size % ALIGNMENT
    return at <= len(space)
