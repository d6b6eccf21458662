#!/usr/bin/env bash
# A convergence study on 64 ranks. Submit it again to go on: the levels that it has are kept.
# Tried under Slurm on one node, but not yet on a real cluster.
#
#   sbatch scripts/slurm/converge.sbatch case.toml [levels, as in 64,128] [options of dvstab converge]
#
#SBATCH --job-name=dvstab-converge
#SBATCH --ntasks=64
#SBATCH --threads-per-core=1
#SBATCH --time=04:00:00
#SBATCH --mem=0
set -euo pipefail

# Load here the MPI and HDF5 modules that dvstab was built with.

# Where neither the site nor SLURM_MPI_TYPE names an MPI plugin, srun cannot start MPI.
if [[ $(scontrol show config) =~ MpiDefault\ +=\ (none|\(null\)) ]]; then
    plugin=pmi2
    [[ $(dvstab --version) == *"Open MPI"* && $(srun --mpi=list 2>&1) == *pmix* ]] && plugin=pmix
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-$plugin}
fi

: "${1:?give a case file}"
if [[ ${2:-} == [0-9]* ]]; then set -- "$1" --n "${@:2}"; fi
# Whether the arguments hold one of these options.
arguments=("$@")
given() {
    local argument option
    for argument in "${arguments[@]}"; do
        for option; do [[ $argument == "$option" || $argument == "$option"=* ]] && return; done
    done
    return 1
}
given --n || arguments+=(--n "64,128,256,512,1024")
given --restart --overwrite --rate || arguments+=(--restart)
given --out || arguments+=(--out "out/converge-$(basename -- "$1" .toml)")

srun dvstab converge "${arguments[@]}"
