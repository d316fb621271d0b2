#!/bin/bash
# One run for each value of a parameter. Set the account and the model, activate your Python environment, and submit:
#     sbatch jobs/array.sbatch [flags of python -m parallel_mc.run, in place of the model below]
# Afterwards, for a table:  python -m parallel_mc.report scan-JOB-*.h5
#SBATCH --account=my-account
#SBATCH --job-name=pmc-scan
#SBATCH --array=0-3
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --open-mode=append
set -euo pipefail

model=(--example peak --rtol 1e-4) # such as: model.py:f --domain 0:1 0:inf --rtol 1e-5
if (($#)); then model=("$@"); fi
parameter=width
values=(0.02 0.05 0.1 0.2) # --array above counts these from 0

value=${values[SLURM_ARRAY_TASK_ID]:?"--array names task $SLURM_ARRAY_TASK_ID, but there are only ${#values[@]} values"}

# srun must speak the protocol of the MPI library, and the default of a site often does not.
case $(python -m mpi4py --mpi-lib-version) in
    *"Open MPI"*) mpi=pmix ;;
    *CRAY*) mpi=cray_shasta ;;
    *) mpi=pmi2 ;;
esac
# If one rank dies, --wait ends the others. Unlike --kill-on-bad-exit, it leaves the exit status of a clean stop alone.
launch=(srun --mpi="${SLURM_MPI_TYPE:-$mpi}" --kill-on-bad-exit=0 --wait=10)

"${launch[@]}" python -m parallel_mc.run -o "scan-$SLURM_ARRAY_JOB_ID-$SLURM_ARRAY_TASK_ID.h5" --resume \
    "${model[@]}" --param "$parameter=$value"
