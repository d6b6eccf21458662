# shellcheck shell=bash
# Shared by the scripts: goes to the project's root and installs what is missing.

set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
target=$(realpath -m "${CARGO_TARGET_DIR:-target}")

# Open MPI refuses root, as in a container, and more ranks than cores, unless told.
export OMPI_ALLOW_RUN_AS_ROOT=1 OMPI_ALLOW_RUN_AS_ROOT_CONFIRM=1
export OMPI_MCA_rmaps_base_oversubscribe=1 PRTE_MCA_rmaps_default_mapping_policy=:oversubscribe

has() {
    command -v "$1" > /dev/null
}

# need_packages WHAT PACKAGE...: on Debian or Ubuntu, installs those that are missing.
# Elsewhere, stops and names WHAT.
need_packages() {
    local what=$1 package missing=() sudo=()
    shift
    if ! has apt-get || ! has dpkg-query; then
        echo "Please install $what, then run this again." >&2
        exit 1
    fi
    for package in "$@"; do
        if [[ $(dpkg-query -W -f='${db:Status-Status}' "$package" 2> /dev/null) != installed ]]; then
            missing+=("$package")
        fi
    done
    ((${#missing[@]})) || return 0
    ((EUID == 0)) || sudo=(sudo)
    echo "Installing the missing system packages: ${missing[*]}" >&2
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" > /dev/null
}

need_libraries() {
    if ! has cargo; then
        echo "Please install Rust 1.89 or later, then run this again." >&2
        exit 1
    fi
    # An MPI and an HDF5 of the user's own, such as a cluster's modules, are left alone.
    if has mpicc && has mpirun; then
        [[ -z ${HDF5_DIR:-} ]] || return 0
        if ! has apt-get && pkg-config --exists hdf5 2> /dev/null; then return 0; fi
    fi
    need_packages "an MPI (mpicc and mpirun), parallel HDF5 (set HDF5_DIR to it), libclang, pkg-config and a C compiler" \
        build-essential libopenmpi-dev openmpi-bin libhdf5-openmpi-dev libclang-dev pkg-config
}

# need_python NAME: sets $python to an environment with the packages of scripts/requirements/NAME.txt.
need_python() {
    local folder=$target/python-$1 requirements=scripts/requirements/$1.txt
    python=$folder/bin/python
    cmp -s "$requirements" "$folder/installed.txt" && return 0
    python3 -c 'import ensurepip' 2> /dev/null || need_packages "Python 3 with venv" python3 python3-venv
    echo "Installing the Python packages of $requirements into $folder" >&2
    python3 -m venv "$folder"
    "$python" -m pip install --quiet --no-compile -r "$requirements"
    cp "$requirements" "$folder/installed.txt"
}

# Builds the optimised program and puts it on the PATH.
need_release() {
    need_libraries
    cargo build --release --locked
    PATH=$target/release:$PATH
}
