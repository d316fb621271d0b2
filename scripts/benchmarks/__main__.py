"""The one entry point of the benchmarks:  python scripts/benchmarks NAME [its own flags, or --help]"""

from __future__ import annotations

import ast
import runpy
import sys
from pathlib import Path


def benchmarks() -> dict[str, str]:
    """Each module here that can be run, with the first line of its description."""
    sources = {path.stem: path.read_text() for path in sorted(Path(__file__).parent.glob("[a-z]*.py"))}
    return {
        name: (ast.get_docstring(ast.parse(source)) or "").partition("\n")[0]
        for name, source in sources.items()
        if '__name__ == "__main__"' in source
    }


def main() -> None:
    known = benchmarks()
    if len(sys.argv) < 2 or sys.argv[1] not in known:
        sys.exit("\n".join([str(__doc__), "", *(f"  {name:18}{purpose}" for name, purpose in known.items())]))
    runpy.run_module(sys.argv.pop(1), run_name="__main__", alter_sys=True)


main()
