"""Installs the committed package outside the checkout, in four ways, and runs the main job from each.

    python scripts/check_install.py [--ranks 64]

The ways: from a wheel built from the source archive, from a git URL, on a machine without a C compiler, and
with fast arithmetic in CFLAGS.
"""

from __future__ import annotations

import argparse
import math
import os
import subprocess
import sys
import tempfile
from pathlib import Path

import h5py

CHECKOUT = Path(__file__).resolve().parent.parent
# The main job calls none of the kernels that fast arithmetic spoils most. A mixture of Gaussians does.
CHECK_ARITHMETIC = """
import sys
import numpy as np
import parallel_mc as pmc

def peaks(x):
    return sum(np.exp(-((x - centre) ** 2).sum(axis=1) / 0.05**2) for centre in (0.35, 0.65)) / (2 * np.pi**2 * 0.05**4)

result = pmc.integrate(peaks, [(0, 1)] * 4, method="mixture", evals=2**17, seed=1)
assert abs(result.value - 1) < 6 * result.error < 0.03, f"the integral is 1, but the result is {result}"
assert sys.float_info.min / 2 > 0, "subnormal numbers are flushed to zero"
print("ok: an integral is right, and subnormal numbers are kept")
"""


def run(*command: str | Path, folder: Path, **settings: str) -> None:
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    environment |= {"PIP_DISABLE_PIP_VERSION_CHECK": "1", "PIP_QUIET": "1", **settings}
    subprocess.run(command, cwd=folder, env=environment, stdin=subprocess.DEVNULL, check=True, timeout=600)


def check_file(path: Path, ranks: int, kernels: str) -> None:
    with h5py.File(path) as file:
        evals, sums, result = file["ranks/evals"][()], file["ranks/partial_sum"][()], file["result"]
        claims = {
            f"the file has {ranks} rows in /ranks": len(evals) == ranks,
            "every worker did work": (evals[1:] > 0).all(),
            "the evaluations add up": evals.sum() == result["evals"][()],
            "the partial sums add up": math.isclose(sums.sum(), result["value"][()], rel_tol=1e-10),
            f"the {kernels} kernels ran": result["details/kernels"].asstr()[()] == kernels,
        }
    for claim, holds in claims.items():
        print(f"{'ok' if holds else 'FAILED'}: {claim}", flush=True)
    if not all(claims.values()):
        sys.exit(1)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("--ranks", type=int, default=64)
    many = parser.parse_args().ranks
    with tempfile.TemporaryDirectory() as name:
        top = Path(name)
        python, url = top / "venv/bin/python", f"git+{CHECKOUT.as_uri()}"
        run(sys.executable, "-m", "venv", "venv", folder=top)
        run("git", "clone", "--quiet", CHECKOUT, "clone", folder=top)
        run(python, "-m", "pip", "install", "build", folder=top)
        run(python, "-m", "build", "--quiet", "--outdir", "dist", "clone", folder=top)
        (wheel,) = (top / "dist").glob("*.whl")
        ways = {
            "wheel": (f"{wheel}[mpich]", many, "compiled", {}),
            "git": (url, many, "compiled", {}),
            "no-compiler": (url, 2, "numpy", {"CC": "/no/such/compiler"}),
            "fast-math": (url, 2, "compiled", {"CFLAGS": "-ffast-math"}),
        }
        for way, (requirement, ranks, kernels, settings) in ways.items():
            print(f"-- {way}: mpirun -n {ranks} python -m parallel_mc.run", flush=True)
            (folder := top / way).mkdir()
            uncached = ["--no-cache-dir"] if settings else []  # pip would reuse a wheel that was built without them
            run(python, "-m", "pip", "install", *uncached, requirement, folder=folder, **settings)
            run(python.with_name("mpirun"), "-n", str(ranks), python, "-m", "parallel_mc.run", folder=folder)
            (output,) = folder.iterdir()
            check_file(output, ranks, kernels)
            run(python, "-c", CHECK_ARITHMETIC, folder=folder)
            run(python, "-m", "pip", "uninstall", "--yes", "parallel_mc", folder=folder)


if __name__ == "__main__":
    main()
