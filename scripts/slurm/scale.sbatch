#!/usr/bin/env bash
# Strong and then weak scaling up to 64 ranks. The case should be short.
# NOT YET TRIED ON A REAL CLUSTER.
#
#   sbatch scripts/slurm/scale.sbatch case.toml
#
#SBATCH --job-name=dvstab-scale
#SBATCH --ntasks=64
#SBATCH --time=01:00:00
#SBATCH --exclusive
set -euo pipefail

# Load here the MPI and HDF5 modules that dvstab was built with.

srun --cpu-bind=cores dvstab scale "$1" --out "out/strong-$SLURM_JOB_ID"
srun --cpu-bind=cores dvstab scale "$1" --weak --out "out/weak-$SLURM_JOB_ID"
