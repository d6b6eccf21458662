#!/usr/bin/env bash
# A run on 64 ranks. Submit it again and again: each job goes on from the newest snapshot.
# Tried under Slurm on one node, but not yet on a real cluster.
#
#   sbatch scripts/slurm/run.sbatch case.toml [options of dvstab run]
#
#SBATCH --job-name=dvstab-run
#SBATCH --ntasks=64
#SBATCH --threads-per-core=1
#SBATCH --time=02:00:00
#SBATCH --signal=USR1@300
set -euo pipefail

# Load here the MPI and HDF5 modules that dvstab was built with.

# Where neither the site nor SLURM_MPI_TYPE names an MPI plugin, srun cannot start MPI.
if [[ $(scontrol show config) =~ MpiDefault\ +=\ (none|\(null\)) ]]; then
    plugin=pmi2
    [[ $(dvstab --version) == *"Open MPI"* && $(srun --mpi=list 2>&1) == *pmix* ]] && plugin=pmix
    export SLURM_MPI_TYPE=${SLURM_MPI_TYPE:-$plugin}
fi

: "${1:?give a case file}"
# Whether the arguments hold one of these options.
arguments=("$@")
given() {
    local argument option
    for argument in "${arguments[@]}"; do
        for option; do [[ $argument == "$option" || $argument == "$option"=* ]] && return; done
    done
    return 1
}
given --restart --overwrite || arguments+=(--restart)
given --max-wall || arguments+=(--max-wall 1h55m)

# The signal above and --max-wall each stop the run with a snapshot before the time is up.
# srun answers SIGTERM by killing the ranks, so it gets a process group of its own (set -m), and
# this shell passes the request on as SIGUSR1.
set -m
srun dvstab run "${arguments[@]}" &
launcher=$!
set +m
trap 'kill -USR1 "$launcher" 2> /dev/null || true' TERM USR1
# A signal ends a wait early.
while kill -0 "$launcher" 2> /dev/null; do wait "$launcher" || true; done
wait "$launcher"
