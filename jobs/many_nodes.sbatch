#!/bin/bash
# One run on all cores of many nodes. Set the account and the model, activate your Python environment, and submit:
#     sbatch [--nodes=N] jobs/many_nodes.sbatch [flags of python -m parallel_mc.run, in place of the model below]
# Every node must see the environment and the model. Only the first writes the file.
#SBATCH --account=my-account
#SBATCH --job-name=pmc-nodes
#SBATCH --nodes=4
#SBATCH --exclusive
#SBATCH --time=04:00:00
#SBATCH --requeue
#SBATCH --open-mode=append
set -euo pipefail

model=(--example peak --rtol 2e-5) # such as: model.py:f --domain 0:1 0:inf --rtol 1e-6
if (($#)); then model=("$@"); fi

# srun must speak the protocol of the MPI library, and the default of a site often does not.
case $(python -m mpi4py --mpi-lib-version) in
    *"Open MPI"*) mpi=pmix ;;
    *CRAY*) mpi=cray_shasta ;;
    *) mpi=pmi2 ;;
esac
# If one rank dies, --wait ends the others. Unlike --kill-on-bad-exit, it leaves the exit status of a clean stop alone.
launch=(srun --mpi="${SLURM_MPI_TYPE:-$mpi}" --kill-on-bad-exit=0 --wait=10)

# If a node fails, SLURM requeues the job, and --resume carries on from the last checkpoint.
# With a tolerance alone a run would give up after 1e9 evaluations, which many nodes soon spend.
"${launch[@]}" --ntasks-per-node="$SLURM_CPUS_ON_NODE" \
    python -m parallel_mc.run -o "run-$SLURM_JOB_ID.h5" --resume --evals 1e15 "${model[@]}"
