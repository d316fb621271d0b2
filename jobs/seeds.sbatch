#!/bin/bash
# Independent runs of one problem, each with a seed of its own. The last to finish merges them into total-JOB.h5.
# Set the account and the model, activate your Python environment, and submit:
#     sbatch jobs/seeds.sbatch [flags of python -m parallel_mc.run, in place of the model below]
# If a run fails, requeue it, or merge the others:  python -m parallel_mc.report --merge seed-JOB-*.h5 -o total-JOB.h5
#SBATCH --account=my-account
#SBATCH --job-name=pmc-seeds
#SBATCH --array=0-3
#SBATCH --ntasks=4
#SBATCH --time=01:00:00
#SBATCH --open-mode=append
set -euo pipefail

model=(--example dalitz --evals 2^20 --samples 10000) # such as: model.py:f --domain 0:1 0:inf --evals 1e9
if (($#)); then model=("$@"); fi
job=$SLURM_ARRAY_JOB_ID task=$SLURM_ARRAY_TASK_ID
seed=$((job * 10 ** 7 + task)) # so that the runs of several arrays merge too

# srun must speak the protocol of the MPI library, and the default of a site often does not.
case $(python -m mpi4py --mpi-lib-version) in
    *"Open MPI"*) mpi=pmix ;;
    *CRAY*) mpi=cray_shasta ;;
    *) mpi=pmi2 ;;
esac
# If one rank dies, --wait ends the others. Unlike --kill-on-bad-exit, it leaves the exit status of a clean stop alone.
launch=(srun --mpi="${SLURM_MPI_TYPE:-$mpi}" --kill-on-bad-exit=0 --wait=10)

# A run that missed its tolerance, with status 3, still adds to the merge.
"${launch[@]}" python -m parallel_mc.run "${model[@]}" --seed "$seed" -o "seed-$job-$task.h5" --resume || (($? == 3))

# Each finished run draws the next free number, by mkdir, which is atomic on network file systems too.
tickets=seed-$job.finished
mkdir -p "$tickets"
mkdir "$tickets/task-$task" 2>/dev/null || exit 0 # it was requeued after it had finished
for ((number = 1; number < SLURM_ARRAY_TASK_COUNT; number++)); do
    if mkdir "$tickets/$number" 2>/dev/null; then exit 0; fi
done
rm -r "$tickets"
python -m parallel_mc.report --merge "seed-$job"-*.h5 -o "total-$job.h5" --overwrite
