"""Takes each family away from `auto` in turn, on an integral that needs it."""

from __future__ import annotations

import argparse
import math

from measuring import in_processes, ratio, show_header, show_row, solve
from suites import suite

from parallel_mc.methods.integrals import auto

NEEDED_BY = {  # a suite, its integral, and the power of 2 that is the budget
    "Interpolating": ("field", "ishigami_3", 20),
    "Products": ("textbook", "kink_8", 17),
    "QuickMarginals": ("textbook", "step_6", 20),
    "RadialFamily": ("textbook", "shell_3", 20),
    "RidgeFamily": ("field", "asian_64", 20),
    "MixtureFamily": ("field", "funnel_10", 20),
    "ConeFamily": ("textbook", "singular_4", 20),
    "SubdivisionOfLeader": ("practice", "loop_spectrum_2", 20),
}


def error_without(job: tuple[str | None, str, str, int, int]) -> float:
    left_out, title, name, power, seeds = job
    case, every = suite(title)[name], auto.FAMILIES
    auto.FAMILIES = [each for each in every if type(each).__name__ != left_out]
    misses = [case.relative_miss(solve(case, seed, evals=2**power).value) for seed in range(seeds)]
    auto.FAMILIES = every
    return max(math.hypot(*misses) / math.sqrt(seeds), case.exact_rtol)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=8)
    parser.add_argument("--processes", type=int, default=1)
    options = parser.parse_args()
    show_header("Family", "Integral", "Evaluations", "Error with it", "Without it", "Ratio")
    for family, (title, name, power) in NEEDED_BY.items():
        jobs = [(left_out, title, name, power, options.seeds) for left_out in (None, family)]
        kept, lost = in_processes(error_without, jobs, options.processes)
        show_row(f"`{family}`", name, f"2^{power}", f"{kept:.1e}", f"{lost:.1e}", ratio(lost / kept))


if __name__ == "__main__":
    main()
