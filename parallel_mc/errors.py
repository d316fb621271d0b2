"""The exceptions that users catch."""

from __future__ import annotations

from collections.abc import Iterable

LIKENESS = 0.7  # Two spellings this alike, from 0 to 1, earn a guess. A lower bar takes "processes" for "progress".
OTHER_LIBRARIES = {  # These keywords of scipy, vegas, Cuba and the nested samplers do the job of ours.
    "rtol": ("epsrel", "reltol", "rel_tol", "tol"),
    "atol": ("epsabs", "abstol", "abs_tol"),
    "evals": ("neval", "nitn", "maxeval", "max_neval", "maxfev", "ncall", "n_points", "limit"),
    "peaks": ("points",),
    "workers": ("processes", "nproc", "n_jobs", "pool", "threads"),
    "seed": ("random_state", "rng"),
    "progress": ("verbose",),
}


class InputError(ValueError):
    """A problem, option or file that cannot be used as given."""


class IntegrandError(RuntimeError):
    """A user's function raised, or returned a value that is not finite."""


class DivergenceError(ArithmeticError):
    """The series that a random walk sums has no finite value."""


class CallbackError(InputError, IntegrandError):
    """A user's function returned the wrong kind of thing: bad input, though found only by calling it."""


class UnknownAxisError(InputError, KeyError):
    """No axis has the name that was looked up."""

    __str__ = InputError.__str__  # A KeyError would put the message in quotes.


def nearest(given: str, choices: Iterable[str]) -> str | None:
    """Return the choice that does the job of the `given` name, or else one that is spelt much like it, or None."""
    from difflib import get_close_matches

    by_plain_name = {choice.lstrip("-").replace("-", "_").lower(): choice for choice in choices}
    plain = given.lstrip("-").replace("-", "_").lower()
    jobs = [ours for ours, theirs in OTHER_LIBRARIES.items() if plain in theirs]
    if jobs:  # how it is spelt would only mislead
        return by_plain_name.get(jobs[0])
    return next((by_plain_name[name] for name in get_close_matches(plain, by_plain_name, 1, LIKENESS)), None)


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> InputError:
    """Return the error for a name that is not among `choices`, pointing to the nearest."""
    names = list(choices)
    if not names:
        return InputError(f"unknown {what} {given!r}: there are none to choose from")
    guess = nearest(str(given), names)
    hint = "." if guess is None else f"; did you mean {guess!r}?"
    return InputError(f"unknown {what} {given!r}{hint} The choices are {', '.join(names)}")


def counted(count: int, noun: str) -> str:
    """Return the count with its noun for a message, as in "1 map" and "2 maps"."""
    return f"{count:,} {noun}" + "s" * (count != 1)
