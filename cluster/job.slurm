#!/bin/bash
#SBATCH --job-name=fraclap
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=32
#SBATCH --mem-per-cpu=4G
#SBATCH --time=00:30:00

# A problem of about 100,000 dofs. docs/cluster.md says how to size a job.
# Load or activate your DOLFINx here.
set -euo pipefail

# How srun talks to MPI: pmix for Open MPI, and often pmi2 for MPICH. See `srun --mpi=list`.
export SLURM_MPI_TYPE="${SLURM_MPI_TYPE:-pmix}"
# One cache that all nodes see. A small job that runs `fraclap compile` can fill it beforehand.
export NUMBA_CACHE_DIR="${SCRATCH:-$HOME}/numba-cache"
export PETSC_OPTIONS="-log_view :fraclap-$SLURM_JOB_ID.log"

srun --kill-on-bad-exit \
    fraclap solve disc --s 0.5 --h 0.024 --refine 2 --output "disc-$SLURM_JOB_ID.xdmf" --json
