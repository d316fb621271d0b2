"""The flags of the command. Imports no NumPy, and leaves values as text."""

from __future__ import annotations

import re
from argparse import BooleanOptionalAction, Namespace
from collections.abc import Sequence

from ..report.console import Parser

DESCRIPTION = """\
Estimates an integral, a nested expectation or a random walk, with its error,
on one machine or under mpirun or srun. With no arguments it runs an example."""

EPILOG = """\
examples:
  %(prog)s --expr "exp(-x^2 - y^2)" --domain -inf:inf -inf:inf
  %(prog)s --example dalitz -o dalitz.h5
  %(prog)s model.py:problem --param mass=1.5 --method vegas
  %(prog)s libmodel.so:f --dim 6 --max-time 15m
  mpirun -n 64 %(prog)s model.py:f --domain 0:1 -1:inf --rtol 1e-5
  python -m parallel_mc.report dalitz.h5 --plot dalitz.png

A Python integrand takes an (n, d) array of points and returns n values:
  def f(x): return np.exp(-x[:, 0] * x[:, 1])
A compiled one finds coordinate j of point i at x[j*n + i]:
  void f(int64_t n, int64_t d, const double *x, double *out)

exit status:
  0 done, 1 failure, 2 bad input, 3 tolerance missed, 75 stopped and resumable"""

LISTS = ("domain", "peaks", "param", "option")
_MODEL = re.compile(r"[^=]*\.(py|so|dylib)(:[\w.]+)?")


def parser() -> Parser:
    parser = Parser("run", "[MODEL | --expr FORMULA | --example NAME] [flags]", DESCRIPTION, EPILOG)
    parser.add_argument("--version", action="store_true", help="show the version")

    add = parser.add_argument_group("what to solve").add_argument
    add("model", nargs="?", metavar="MODEL",
        help="model.py:NAME or package.module:NAME, where NAME is an integrand, a problem, or a function that returns "
        "a problem; or library.so:NAME, a compiled integrand")  # fmt: skip
    add("--expr", metavar="FORMULA", help="an integrand in x, y, z, in x0, x1, ... or in the names of the axes")
    add("--example", metavar="NAME", help="a built-in example")
    add("--list", action="store_true", help="name the examples and their parameters")
    add("--param", nargs="+", action="extend", metavar="NAME=VALUE",
        help="keywords for the model or example, or names in a formula")  # fmt: skip

    add = parser.add_argument_group("for a bare integrand").add_argument
    add("--domain", nargs="+", action="extend", metavar="LOW:HIGH",
        help="one for each axis, such as 0:1 -inf:2*pi 0:x, or with names, such as mass=0:5")  # fmt: skip
    add("--dim", metavar="D", help="D dimensions: the unit cube, or one --domain axis D times")
    add("--peaks", nargs="+", action="extend", metavar="X,Y", help="points near which the integrand is large")
    add("--log", action="store_true", default=None, help="the integrand, and so the result, is a logarithm")
    add("--nan", metavar="raise|zero", help="what a NaN or infinite value does (default: raise)")
    add("--no-vectorized", dest="one_point", action="store_true", default=None,
        help="the function takes one point at a time")  # fmt: skip

    add = parser.add_argument_group("how").add_argument
    add("--method", metavar="NAME",
        help="auto (the default), crude, stratified, separation, adaptive, importance, multichannel, vegas, mixture or "
        "surrogate; multiple for nested problems; weighted, branching or splitting for walks")  # fmt: skip
    add("--option", nargs="+", action="extend", metavar="NAME=VALUE", help="of the method, such as points=sobol")
    add("--seed", metavar="N", help="gives the same result on any number of ranks (default: drawn and recorded)")
    add("--cost", metavar="TIME", help="of one evaluation, such as 0.05 or 50ms; auto then works to save calls")
    add("--start-from", metavar="FILE", help="a run of a similar problem, or an MCMC chain in a .npy file")
    add("--workers", metavar="N", help="processes on this machine, without MPI; -1 for all cores")
    add("--no-mpi", action="store_true", help="work alone whatever launcher started this, as in a task farm")

    add = parser.add_argument_group("when to stop (default: after 2^20 evaluations)").add_argument
    add("--evals", metavar="N", help="the most evaluations, over all legs, such as 1e6, 2^20 or 10M")
    add("--rtol", metavar="R", help="stop at this relative error")
    add("--atol", metavar="A", help="stop at this absolute error")
    add("--max-time", metavar="TIME", help="for this leg, such as 90 (seconds), 15m, 01:30:00 or 2-00:00:00")

    add = parser.add_argument_group("output").add_argument
    add("-o", "--output", metavar="FILE", help="the HDF5 file for result and checkpoints (default: an unused name)")
    add("--no-output", action="store_true", help="write no file")
    add("--resume", action="store_true", help="carry on from FILE, or start afresh if it is not there yet")
    add("--overwrite", action="store_true", help="replace FILE if it exists")
    add("--checkpoint-every", metavar="TIME", help="seconds between checkpoints (default: 60)")
    add("--samples", metavar="N", help="keep N events or posterior draws of nearly equal weight in the file")
    add("--json", action="store_true", help="put the result, alone, on standard output as JSON")
    add("--progress", action=BooleanOptionalAction, default=True, help="on standard error")
    return parser


def read_flags(words: Sequence[str]) -> Namespace:
    flags = parser().read(_with_minus_hidden(words))
    for name in LISTS:  # A list of values swallows a model that follows it.
        values = getattr(flags, name)
        if flags.model is None and values and _MODEL.fullmatch(values[-1]):
            flags.model = values.pop()
    return flags


def _with_minus_hidden(words: Sequence[str]) -> list[str]:
    """Put a space before values such as -1:1 and -x^2, which argparse would take for flags."""
    hidden: list[str] = []
    flag = ""
    for word in words:
        if word.startswith("--domain="):  # With the equals sign, argparse would take only one axis.
            hidden.append(flag := "--domain")
            word = word.partition("=")[2]
        if word.startswith("--") or word in ("-o", "-h"):
            flag = word
        elif word.startswith("-") and (
            (flag == "--domain" and ":" in word)
            or hidden[-1:] == ["--expr"]
            or (flag != "-o" and re.match(r"-([0-9.]|inf|pi)", word, re.IGNORECASE))
        ):
            word = " " + word
        hidden.append(word)
    return hidden
