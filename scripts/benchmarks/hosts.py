"""The efficiency of 63 ranks on three hosts, beside that on one.

python scripts/benchmarks hosts [--pairs 5]     # as root, with the mpich wheel's mpirun on the PATH

The hosts are the network namespaces of scripts/hosts.sh, and each job is `scaling busy` with 5 ms a point.
"""

from __future__ import annotations

import argparse
import os
import subprocess
import sys
from pathlib import Path
from statistics import median

HERE = Path(__file__).resolve().parent
HOSTS = HERE.parent / "hosts.sh"
RANKS_A_HOST = 21


def efficiency(launcher: list[str | Path], method: str) -> float:
    """In percent."""
    job = [sys.executable, HERE, "scaling", "busy", "--methods", method, "--loads", "even", "--no-simulation"]
    table = subprocess.run([*launcher, *job], stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, text=True, check=True)
    return next(float(word[:-1]) for word in table.stdout.split() if word.endswith("%"))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--pairs", type=int, default=5)
    parser.add_argument("--method", default="auto")
    options = parser.parse_args()
    os.environ["PMC_NET"] = f"pmc{os.getpid()}"
    rows = []
    try:
        subprocess.run([HOSTS, "up"], check=True)
        print("one host  three hosts  gap, in points")
        for _ in range(options.pairs):
            one = efficiency(["mpirun", "-n", str(3 * RANKS_A_HOST)], options.method)
            three = efficiency([HOSTS, "run", str(RANKS_A_HOST)], options.method)
            rows.append((one, three, one - three))
            print("{:7.1f}% {:11.1f}% {:4.1f}".format(*rows[-1]), flush=True)
    finally:
        subprocess.run([HOSTS, "down"])
    print("{:7.1f}% {:11.1f}% {:4.1f}  (medians)".format(*map(median, zip(*rows, strict=True))))


if __name__ == "__main__":
    main()
