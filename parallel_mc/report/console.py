"""What the two commands share: exit statuses, and how they read flags and write text. Imports no NumPy."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Sequence
from typing import NoReturn, TextIO

from ..errors import InputError, nearest

DONE, FAILED, BAD_INPUT, TOLERANCE_MISSED = 0, 1, 2, 3
STOPPED = 75  # This is EX_TEMPFAIL, which asks for another try later.
PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


class Parser(argparse.ArgumentParser):
    """A parser that neither prints nor exits, since under MPI only one rank may speak."""

    def __init__(self, command: str, usage: str, description: str, epilog: str) -> None:
        super().__init__(
            f"python -m parallel_mc.{command}", f"%(prog)s {usage}", description, epilog,
            formatter_class=argparse.RawDescriptionHelpFormatter, add_help=False, allow_abbrev=False,
        )  # fmt: skip
        self.add_argument("-h", "--help", action="store_true", help="show this text")

    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see --help")

    def read(self, words: Sequence[str]) -> argparse.Namespace:
        flags, unknown = self.parse_known_intermixed_args(words)
        if unknown and unknown[0].startswith("-"):
            flag = unknown[0].partition("=")[0]
            guess = nearest(flag, self._option_string_actions)
            hint = "" if guess is None else f" did you mean {guess}?"
            raise InputError(f"unknown flag {flag};{hint} --help lists them all")
        if unknown:
            self.error(f"unexpected {unknown[0]!r:.80}: put quotes around a value with spaces")
        return flags


def open_closed_streams() -> None:
    """Open the streams that a daemon left closed.

    The next file to be opened would otherwise receive whatever is printed.
    """
    for number, name in ((1, "stdout"), (2, "stderr")):
        if getattr(sys, name) is None:
            _discard(number)
            setattr(sys, name, os.fdopen(number, "w", closefd=False))


def _discard(descriptor: int) -> None:
    os.dup2(os.open(os.devnull, os.O_WRONLY), descriptor)


def say(text: str, stream: TextIO) -> bool:
    """Write a whole text at once, in any encoding. Return false if that fails, unless the reader has just left."""
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding) + "\n")
        stream.flush()
    except OSError as error:
        _discard(stream.fileno())  # Python would otherwise complain again as it exits.
        if not isinstance(error, BrokenPipeError):
            complain(f"error: cannot write the output ({error.strerror}), which is:\n{text}")
            return False
    return True


def complain(text: str) -> None:
    say(f"parallel_mc: {text}", sys.stderr)
