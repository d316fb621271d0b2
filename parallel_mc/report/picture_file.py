"""Where a picture goes. A report may replace its own earlier picture, and anything else only if told to."""

from __future__ import annotations

import io
import os
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import InputError

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SIGNATURE = "drawn by parallel_mc.report"
# Each format keeps the signature in this field of its metadata.
SIGNED_FIELD = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}
DOTS_PER_INCH = 100
LARGEST_PICTURE = 2**25  # So many bytes are searched for the signature.


class PictureFile:
    """The place for a picture. Making one checks all that can be checked before drawing."""

    def __init__(self, name: str, overwrite: bool) -> None:
        self._path = path = Path(os.path.expanduser(name))
        self._suffix = path.suffix.lower()
        if self._suffix not in SIGNED_FIELD:
            raise InputError(f"--plot needs the name of a picture that ends in .png, .pdf or .svg, not {name!r}")
        if not os.path.isdir(path.parent):
            raise InputError(f"the picture's folder {path.parent} does not exist")
        if os.path.lexists(path) and not (overwrite or self._is_ours()):
            raise InputError(f"{path} exists, and is not a picture from this command: give --overwrite or a new name")
        if find_spec("matplotlib") is None:
            raise InputError("--plot needs matplotlib: pip install matplotlib")

    def _is_ours(self) -> bool:
        if not (os.path.isfile(self._path) and os.access(self._path, os.R_OK)):
            return False
        with self._path.open("rb") as file:
            return SIGNATURE.encode() in file.read(LARGEST_PICTURE)

    def save(self, figure: Figure) -> None:
        image = io.BytesIO()
        metadata = {SIGNED_FIELD[self._suffix]: SIGNATURE}
        figure.savefig(image, format=self._suffix[1:], dpi=DOTS_PER_INCH, metadata=metadata)
        try:
            self._path.write_bytes(image.getbuffer())
        except OSError as error:
            raise InputError(f"cannot write {self._path}: {error.strerror}") from None
