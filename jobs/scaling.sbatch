#!/bin/bash
# Times one run on 1, 2, 4, ... ranks up to all cores of the job, and prints a table.
# Set the account and the model, activate your Python environment, and submit:
#     sbatch [--nodes=N] jobs/scaling.sbatch [flags of python -m parallel_mc.run, in place of the model below]
#SBATCH --account=my-account
#SBATCH --job-name=pmc-scaling
#SBATCH --nodes=1
#SBATCH --exclusive
#SBATCH --time=02:00:00
set -euo pipefail

model=(--example peak --evals 2^28) # such as: model.py:f --dim 8 --evals 1e8; one rank must finish it in half the time
if (($#)); then model=("$@"); fi

# srun must speak the protocol of the MPI library, and the default of a site often does not.
case $(python -m mpi4py --mpi-lib-version) in
    *"Open MPI"*) mpi=pmix ;;
    *CRAY*) mpi=cray_shasta ;;
    *) mpi=pmi2 ;;
esac
# If one rank dies, --wait ends the others. Unlike --kill-on-bad-exit, it leaves the exit status of a clean stop alone.
launch=(srun --mpi="${SLURM_MPI_TYPE:-$mpi}" --kill-on-bad-exit=0 --wait=10)

cores=$((SLURM_JOB_NUM_NODES * SLURM_CPUS_ON_NODE))
files=()
for ((power = 1; power < 2 * cores; power *= 2)); do
    ranks=$((power < cores ? power : cores))
    files+=("scaling-$SLURM_JOB_ID-$ranks.h5")
    "${launch[@]}" --nodes=$(((ranks - 1) / SLURM_CPUS_ON_NODE + 1)) --ntasks=$ranks \
        python -m parallel_mc.run -o "${files[-1]}" --resume --seed 1 "${model[@]}"
done

python - "${files[@]}" <<'PYTHON'
import sys

import parallel_mc as pmc

print("\nranks   seconds  speed-up  efficiency  value")
alone = pmc.load(sys.argv[1]).seconds
for path in sys.argv[1:]:
    ranks, result = int(path.removesuffix(".h5").rpartition("-")[2]), pmc.load(path)
    gain = alone / result.seconds
    print(f"{ranks:5} {result.seconds:9.2f} {gain:9.2f} {gain / ranks:11.0%}  {result.value}")
PYTHON
