#!/usr/bin/env bash
# A run on 64 ranks. Submit it again and again: each job goes on from the newest snapshot.
# NOT YET TRIED ON A REAL CLUSTER.
#
#   sbatch scripts/slurm/run.sbatch case.toml
#
#SBATCH --job-name=dvstab-run
#SBATCH --ntasks=64
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@300
set -euo pipefail

# Load here the MPI and HDF5 modules that dvstab was built with.

# The signal above and --max-wall each stop the run with a snapshot before the time is up.
srun dvstab run "$1" --restart --max-wall 1h55m
