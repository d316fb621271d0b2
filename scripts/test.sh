#!/usr/bin/env bash
# Sets up .venv-test and runs every test:  scripts/test.sh [arguments of pytest, to choose among the ordinary tests]
# The tests in tests/mpi are collective, and run last, as the ranks of one mpirun.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

enter_environment .venv-test test
cd "$checkout"

status=0
# One more than the cores: many tests wait for processes that sleep. Tests of one group share a server.
cores=$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
python -m pytest -q -n $((cores < 8 ? cores + 1 : 8)) --dist loadgroup --ignore tests/mpi "$@" || status=1

# Under mpi4py's runner a rank that fails aborts the others, which would otherwise wait for it.
MPIEXEC_TIMEOUT=600 mpirun -n 3 python -m mpi4py -m pytest -q -x -p no:cacheprovider --with-mpi tests/mpi </dev/null ||
    status=1

if ((status)); then echo "Some tests FAILED"; else echo "All tests passed"; fi
exit $status
