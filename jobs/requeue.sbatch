#!/bin/bash
# Requeues itself until the tolerance is met, each time on as many nodes as are free.
# Set the account and the model, activate your Python environment, and submit:
#     sbatch jobs/requeue.sbatch [flags of python -m parallel_mc.run, in place of the model below]
#SBATCH --account=my-account
#SBATCH --job-name=pmc-requeue
#SBATCH --nodes=1-4
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

model=(--example peak --rtol 2e-5) # such as: model.py:f --domain 0:1 0:inf --rtol 1e-6
if (($#)); then model=("$@"); fi
most_legs=50 # a tolerance out of reach must not use up the account

# srun must speak the protocol of the MPI library, and the default of a site often does not.
case $(python -m mpi4py --mpi-lib-version) in
    *"Open MPI"*) mpi=pmix ;;
    *CRAY*) mpi=cray_shasta ;;
    *) mpi=pmi2 ;;
esac
# If one rank dies, --wait ends the others. Unlike --kill-on-bad-exit, it leaves the exit status of a clean stop alone.
launch=(srun --mpi="${SLURM_MPI_TYPE:-$mpi}" --kill-on-bad-exit=0 --wait=10)

# The run stops by itself before the time limit, with status 75. --evals lifts the cap of 1e9 evaluations.
status=0
"${launch[@]}" --ntasks-per-node="$SLURM_CPUS_ON_NODE" \
    python -m parallel_mc.run -o "run-$SLURM_JOB_ID.h5" --resume --evals 1e15 "${model[@]}" || status=$?

# A run that outlived a silent rank must abort, which srun reports as 137. Unlike a killed one, it leaves no claim.
if ((status == 137)) && [[ -f run-$SLURM_JOB_ID.h5 && ! -e run-$SLURM_JOB_ID.h5.claim ]]; then
    case $(python -c "import parallel_mc as pmc; print(pmc.load('run-$SLURM_JOB_ID.h5').status)") in
        done) status=0 ;;
        tolerance_missed) status=3 ;;
        stopped) status=75 ;;
    esac
fi

# scancel also gives status 75, and a requeue would undo it.
if ((status == 75)) && [[ $(squeue --noheader --jobs="$SLURM_JOB_ID" --format=%T) == RUNNING ]]; then
    if ((${SLURM_RESTART_COUNT:-0} + 1 < most_legs)); then
        exec scontrol requeue "$SLURM_JOB_ID"
    fi
    echo "The goal is not met after $most_legs legs: to carry on, submit again with -o and the file of this job" >&2
fi
exit $status
