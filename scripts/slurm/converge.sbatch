#!/usr/bin/env bash
# A convergence study on 64 ranks. Levels that finish are kept if the job is killed.
# NOT YET TRIED ON A REAL CLUSTER.
#
#   sbatch scripts/slurm/converge.sbatch case.toml
#
#SBATCH --job-name=dvstab-converge
#SBATCH --ntasks=64
#SBATCH --time=04:00:00
#SBATCH --mem=0
set -euo pipefail

# Load here the MPI and HDF5 modules that dvstab was built with.

srun dvstab converge "$1" --n "${2:-64,128,256,512,1024}" --out "out/converge-$SLURM_JOB_ID"
