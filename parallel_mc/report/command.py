"""The flags of the report, and its course."""

from __future__ import annotations

import os
import sys
import tempfile
from argparse import Namespace
from dataclasses import replace
from typing import TYPE_CHECKING

from ..errors import InputError
from ..parallel.world import launched_rank
from . import console

if TYPE_CHECKING:
    from .contents import Contents

DESCRIPTION = """\
Explains a result or a checkpoint, also while its job runs. It only reads the
file. Several files, such as those of a job array, get one line each, or
with --merge become one result."""

EPILOG = """\
examples:
  %(prog)s run.h5
  %(prog)s run.h5 --plot run.png
  %(prog)s scan-*.h5 --json
  %(prog)s --merge seed-*.h5 -o total.h5

exit status:
  0 shown, 1 failure, 2 bad input"""


def parser() -> console.Parser:
    parser = console.Parser("report", "FILE... [--merge [-o FILE]] [--json] [--plot PICTURE]", DESCRIPTION, EPILOG)
    add = parser.add_argument
    add("files", nargs="*", metavar="FILE", help="an HDF5 file that parallel_mc wrote")
    add("--json", action="store_true", help="print the result and the file's tables as JSON, one line a file")
    add("--plot", metavar="PICTURE",
        help="also draw convergence, the ranks' time, where the points went, samples and histograms, into a .png, .pdf "
        "or .svg file")  # fmt: skip
    add("--merge", action="store_true", help="combine independent runs of one problem, and explain the result")
    add("-o", "--output", metavar="FILE", help="keep the merged result in this HDF5 file")
    add("--overwrite", action="store_true", help="replace that FILE, or a PICTURE that no report made")
    return parser


def main(words: list[str]) -> int:
    if launched_rank():  # In a job script, a launcher may start this once for each rank.
        return console.DONE
    console.open_closed_streams()
    try:
        flags = parser().read(words)
        if flags.help:
            console.say(parser().format_help().rstrip(), sys.stdout)
            return console.DONE
        if not flags.files:
            raise InputError("name the file to explain, as in python -m parallel_mc.report run.h5; see --help")
        return _report(flags)
    except InputError as error:
        console.complain(f"error: {error}")
        return console.BAD_INPUT


def _report(flags: Namespace) -> int:
    from .as_json import contents_json
    from .picture_file import PictureFile
    from .text import comparison, explanation

    several = len(flags.files) > 1 and not flags.merge
    if flags.plot is not None and several:
        raise InputError(f"--plot draws one file, not {len(flags.files)}, unless they go with --merge")
    if flags.output is not None and not flags.merge:
        raise InputError("-o names the file for --merge; for a picture, give --plot")
    picture = None if flags.plot is None else PictureFile(flags.plot, flags.overwrite)
    found = [_merged(flags)] if flags.merge else _readable(flags.files)
    if not found:
        return console.BAD_INPUT
    if flags.json:
        text = "\n".join(map(contents_json, found))
    else:
        text = comparison(found) if several else explanation(found[0])
    if not console.say(text, sys.stdout):
        return console.FAILED
    if picture:
        from .plot import figure

        picture.save(figure(found[0]))
        console.complain(f"drew {flags.plot}")
    return console.DONE if flags.merge or len(found) == len(flags.files) else console.BAD_INPUT


def _readable(paths: list[str]) -> list[Contents]:
    from .contents import Contents

    found = []
    for path in paths:
        try:
            found.append(Contents.read(path))
        except InputError as error:  # One failed job of an array must not hide the others.
            console.complain(f"error: {error}")
    return found


def _merged(flags: Namespace) -> Contents:
    from ..api import merge
    from .contents import Contents

    if flags.output is not None:
        merge(flags.files, flags.output, flags.overwrite)
        return Contents.read(flags.output)
    with tempfile.TemporaryDirectory() as folder:
        merge(flags.files, path := os.path.join(folder, "merge.h5"))
        return replace(Contents.read(path), path=None)
