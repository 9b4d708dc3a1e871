#!/bin/bash
#SBATCH --job-name=fraclap
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=4G
#SBATCH --time=00:30:00

# A problem of about 100,000 dofs. docs/cluster.md says how to size a job.
# Load or activate your DOLFINx here.
set -euo pipefail

# One cache that all nodes see, so that one rank compiles for all.
export NUMBA_CACHE_DIR="${SCRATCH:-$HOME}/numba-cache"
export PETSC_OPTIONS="-log_view :fraclap-$SLURM_JOB_ID.log"

srun --kill-on-bad-exit fraclap solve disc --s 0.5 --h 0.006 --output "disc-$SLURM_JOB_ID.xdmf" --json
