#!/usr/bin/env bash
# Sets up .venv and runs the main job under MPI:  scripts/run.sh [-n RANKS] [flags of python -m parallel_mc.run]
# By default there is one rank a core, and at least two.
set -euo pipefail
# shellcheck source=scripts/environment.sh
source "$(dirname "${BASH_SOURCE[0]}")/environment.sh"

ranks=$(nproc 2>/dev/null || getconf _NPROCESSORS_ONLN)
ranks=$((ranks < 2 ? 2 : ranks))
if [[ ${1:-} == -n ]]; then
    [[ ${2:-} =~ ^[1-9][0-9]*$ ]] || fail "-n takes a number of ranks, not '${2:-}'"
    ranks=$2
    shift 2
fi

enter_environment .venv plot
exec mpirun -n "$ranks" python -m parallel_mc.run "$@"
