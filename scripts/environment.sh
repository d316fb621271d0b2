# shellcheck shell=bash
# Sourced by run.sh and test.sh: a virtual environment with this checkout and a working MPI.
#
#   PYTHON    the interpreter to make it from (default: python3)
#   PMC_VENV  where to put it
#   PMC_MPI   "system" or "mpich" (the wheel); by default the machine's MPI if that works, else the wheel

checkout=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)

# Open MPI refuses root, and more ranks than cores, unless told. Other libraries ignore these.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

fail() {
    echo "error: $*" >&2
    exit 1
}

# An mpirun may be there without its library, or belong to another library than the one that mpi4py loads.
mpi_works() {
    command -v mpirun >/dev/null &&
        MPIEXEC_TIMEOUT=60 mpirun -n 2 python -c "from mpi4py import MPI; assert MPI.COMM_WORLD.size == 2" </dev/null
}

make_venv() {
    local python=${PYTHON:-python3}
    "$python" -c "import sys; sys.exit(sys.version_info < (3, 10))" ||
        fail "Python 3.10 or later is needed: install it, or name one with PYTHON=/path/to/python"
    if [[ -n $(ls -A "$1" 2>/dev/null) && ! -f $1/pyvenv.cfg ]]; then
        fail "$1 holds files and is no virtual environment: choose another PMC_VENV"
    fi
    "$python" -m venv "$1" || fail "$python cannot make a virtual environment: on Debian, install python3-venv"
}

provide_mpi() {
    if [[ ${PMC_MPI:-} == system ]]; then
        python -m pip uninstall --quiet --yes mpich 2>/dev/null
        mpi_works || fail "the machine's MPI cannot run mpi4py: load its module, or unset PMC_MPI"
    elif [[ ${PMC_MPI:-} == mpich ]] || ! mpi_works >/dev/null 2>&1; then
        echo "Taking MPI from the mpich wheel" >&2
        python -m pip install --quiet mpich
        hash -r
        mpi_works || fail "the mpich wheel's mpirun does not work here: install the machine's MPI"
    fi
}

# enter_environment FOLDER EXTRAS: installs only when something that the installation depends on has changed.
enter_environment() {
    local venv=${PMC_VENV:-$checkout/$1} wanted
    [[ ${PMC_MPI:-} =~ ^(system|mpich|)$ ]] || fail "PMC_MPI must be system or mpich, not $PMC_MPI"
    [[ $venv == /* ]] || venv=$PWD/$venv
    wanted="$checkout $2 ${PMC_MPI:-} $(cat "$checkout"/{pyproject.toml,setup.cfg,parallel_mc/kernels/c/*} | cksum)"
    export PIP_DISABLE_PIP_VERSION_CHECK=1
    [[ -x $venv/bin/python && -x $venv/bin/pip ]] || make_venv "$venv"
    export VIRTUAL_ENV=$venv PATH=$venv/bin:$PATH
    if [[ $(cat "$venv/installed" 2>/dev/null) != "$wanted" ]]; then
        echo "Installing parallel_mc in $venv" >&2
        python -m pip install --quiet --editable "${checkout}[$2]" >&2
        provide_mpi >&2
        echo "$wanted" >"$venv/installed"
    fi
    python -m compileall -q "$checkout/parallel_mc" >&2 # once, and not by every rank
}
