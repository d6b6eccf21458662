#!/usr/bin/env bash
# Strong and then weak scaling up to 64 ranks. The case should be short.
# Tried under Slurm on one node, but not yet on a real cluster.
#
#   sbatch scripts/slurm/scale.sbatch case.toml [options of dvstab scale, but not --out or --weak]
#
#SBATCH --job-name=dvstab-scale
#SBATCH --ntasks=64
#SBATCH --threads-per-core=1
#SBATCH --time=01:00:00
#SBATCH --exclusive
set -euo pipefail

# Load here the MPI and HDF5 modules that dvstab was built with.

# Where neither the site nor SLURM_MPI_TYPE names an MPI plugin, srun cannot start MPI.
if [[ $(scontrol show config) =~ MpiDefault\ +=\ (none|\(null\)) ]]; then
    plugin=pmi2
    [[ $(dvstab --version) == *"Open MPI"* && $(srun --mpi=list 2>&1) == *pmix* ]] && plugin=pmix
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-$plugin}
fi

: "${1:?give a case file}"
for argument; do
    if [[ $argument =~ ^--(out|weak)(=|$) ]]; then
        echo "error: this script runs two studies, and gives --out and --weak itself" >&2
        exit 2
    fi
done

srun --cpu-bind=cores dvstab scale "$@" --out "out/strong-$SLURM_JOB_ID"
srun --cpu-bind=cores dvstab scale "$@" --weak --out "out/weak-$SLURM_JOB_ID"
