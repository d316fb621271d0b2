#!/bin/bash
# One run on all cores of one node. Set the account and the model, activate your Python environment, and submit:
#     sbatch jobs/single_node.sbatch [flags of python -m parallel_mc.run, in place of the model below]
#SBATCH --account=my-account
#SBATCH --job-name=pmc-node
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --time=01:00:00
#SBATCH --open-mode=append
set -euo pipefail

model=(--example peak --rtol 1e-4) # such as: model.py:f --domain 0:1 0:inf --rtol 1e-5
if (($#)); then model=("$@"); fi

# srun must speak the protocol of the MPI library, and the default of a site often does not.
case $(python -m mpi4py --mpi-lib-version) in
    *"Open MPI"*) mpi=pmix ;;
    *CRAY*) mpi=cray_shasta ;;
    *) mpi=pmi2 ;;
esac
# If one rank dies, --wait ends the others. Unlike --kill-on-bad-exit, it leaves the exit status of a clean stop alone.
launch=(srun --mpi="${SLURM_MPI_TYPE:-$mpi}" --kill-on-bad-exit=0 --wait=10)

# The run stops by itself before the time limit. To carry on, submit it again with -o and the file of this job.
"${launch[@]}" --ntasks-per-node="$SLURM_CPUS_ON_NODE" \
    python -m parallel_mc.run -o "run-$SLURM_JOB_ID.h5" --resume "${model[@]}"
