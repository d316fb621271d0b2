"""The exceptions that users catch."""

from __future__ import annotations

from collections.abc import Iterable


class InputError(ValueError):
    """A problem, option or file that cannot be used as given."""


class IntegrandError(RuntimeError):
    """A user's function raised, or returned a value that is not finite."""


class DivergenceError(ArithmeticError):
    """The series that a random walk sums has no finite value."""


class CallbackError(InputError, IntegrandError):
    """A user's function returned the wrong kind of thing: bad input, though found only by calling it."""


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name that is not among `choices`, pointing to the nearest."""
    import difflib

    names = list(choices)
    if not names:
        return InputError(f"unknown {what} {given!r}: there are none to choose from")
    nearest = difflib.get_close_matches(str(given), names, n=1, cutoff=0)[0]
    return InputError(f"unknown {what} {given!r}; did you mean {nearest!r}? The choices are {', '.join(names)}")
