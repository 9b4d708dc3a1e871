#!/usr/bin/env bash
# Make .venv with DOLFINx, this package and its test tools, by the first route that works: a Python
# that has DOLFINx, conda-forge's build, Debian's build, and last the unofficial binary wheel.
set -euo pipefail
cd "$(dirname "$0")/.."

GMSH_PACKAGES=(libglu1-mesa libgl1 libxrender1 libxcursor1 libxft2 libxinerama1 libxi6 libgomp1)
# Besides DOLFINx, those that bring libraries of their own, so that all share one HDF5 and one BLAS.
# Unless OpenBLAS is named, conda may choose a generic BLAS, which is much slower.
CONDA_PACKAGES=("fenics-dolfinx>=0.11" "petsc=*=real*" "libblas=*=*openblas" mpich python=3.12 pip
    python-gmsh h5py meshio numba scipy matplotlib-base)

say() { echo "make_venv: $*" >&2; }

# Every Python on PATH, in pyenv and in uv, once each.
pythons() {
    local name
    {
        [ -z "${PYTHON:-}" ] || command -v "$PYTHON"
        for name in python3 python python3.{20..10}; do type -aP "$name"; done
        printf '%s\n' "${PYENV_ROOT:-$HOME/.pyenv}"/versions/*/bin/python3 | sort -rV
        printf '%s\n' "$(uv python dir 2>/dev/null)"/*/bin/python3 \
            "$HOME"/.local/share/uv/python/*/bin/python3 | sort -rV
    } 2>/dev/null | grep -vF "$PWD/.venv/" | awk '!seen[$0]++' || true
}

has_dolfinx() {
    "$1" - >/dev/null 2>&1 <<'END'
import runpy, sys
assert sys.version_info >= (3, 10)
runpy.run_path("dolfinx_fraclap/runtime/installation.py")["check"]()
END
}

fits_wheel() {
    "$1" - >/dev/null 2>&1 <<'END'
import platform, sys
assert sys.version_info >= (3, 12) and (sys.platform, platform.machine()) == ("linux", "x86_64")
END
}

apt_get() {
    local sudo=()
    command -v apt-get >/dev/null || return 1
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    say "running: ${sudo[*]} apt-get $*"
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq "$@" >/dev/null
}

apt_install() { apt_get update && apt_get install -y --no-install-recommends "$@"; }

empty_venv() {
    rm -rf .venv
    mkdir .venv && touch .venv/unfinished  # so that an interrupted run may start again
}

create_venv() {
    local python=$1
    shift
    "$python" -m venv "$@" .venv >/dev/null 2>&1 && return
    # Debian and Ubuntu package the venv module apart.
    [[ $python == /usr/bin/* || $python == /bin/* ]] && apt_install python3-venv &&
        "$python" -m venv "$@" .venv
}

install() {
    say "installing .[$1]"
    .venv/bin/python -m pip install --quiet --editable ".[$1]"
}

# Put a program into .venv/bin. A link would not do, since mpirun finds its helpers by its own path.
forward() {
    printf '#!/bin/bash\nexec %q "$@"\n' "$1" >".venv/bin/${1##*/}"
    chmod +x ".venv/bin/${1##*/}"
}

# Make the empty .venv on top of a Python that has DOLFINx.
build_on() {
    local python=$1 prefix tool program
    create_venv "$python" --system-site-packages || return 1
    # That Python may be a virtual environment itself, which a new one does not inherit from.
    "$python" - >"$(echo .venv/lib/python3*/site-packages)/dolfinx_parent.pth" <<'END'
import glob, site, sys
if sys.prefix != sys.base_prefix:
    print(f"import site; site.addsitedir({site.getsitepackages([sys.prefix])[0]!r})")
    for library in glob.glob(glob.escape(sys.prefix) + "/lib/libmpi.so.*"):  # MPI from a wheel
        print(f"import os; os.environ.setdefault('MPI4PY_LIBMPI', {library!r})")
END
    prefix=$("$python" -c 'import sys; print(sys.prefix)')
    for tool in mpirun mpiexec; do
        if program=$(PATH="$prefix/bin:$PATH" type -P $tool); then forward "$program"; fi
    done
    if [ -x "$prefix/bin/gcc" ] && ! type -P gcc >/dev/null; then forward "$prefix/bin/gcc"; fi
    has_dolfinx .venv/bin/python && install test
}

with_own_dolfinx() {
    local python
    while read -r -u 3 python; do
        has_dolfinx "$python" || continue
        say "using the DOLFINx of $python"
        empty_venv && build_on "$python" && return
    done 3< <(pythons)
    return 1
}

with_conda_forge() {
    local conda
    # A shell in which conda is a function names the program in one of these variables.
    conda=$(type -P micromamba mamba conda "${MAMBA_EXE:-}" "${CONDA_EXE:-}" | head -n 1 || true)
    [ -n "$conda" ] || return 1
    say "installing conda-forge's DOLFINx with $conda, into .venv/conda (about 4 GB)"
    empty_venv &&
        "$conda" create --yes --quiet --prefix "$PWD/.venv/conda" --override-channels \
            --channel conda-forge "${CONDA_PACKAGES[@]}" >/dev/null &&
        build_on "$PWD/.venv/conda/bin/python"
}

debian_version() {
    LC_ALL=C apt-cache policy python3-dolfinx | sed -n 's/.*Candidate: \([0-9]*:\)\?\([0-9]\)/\2/p'
}

with_debian() {
    command -v apt-cache >/dev/null || return 1
    [ -n "$(debian_version)" ] || apt_get update || return 1  # a new system has no lists yet
    dpkg --compare-versions "$(debian_version)" ge 0.9 &&
        apt_install python3-dolfinx python3-venv mpi-default-bin libopenblas0 && with_own_dolfinx
}

with_wheel() {
    local python
    while read -r -u 3 python; do
        fits_wheel "$python" && empty_venv && create_venv "$python" || continue
        say "using an UNOFFICIAL wheel of DOLFINx, which the FEniCS project does not maintain.
For the official build, install micromamba, mamba or conda, remove .venv, and run make again."
        install wheel,test && return
    done 3< <(pythons)
    return 1
}

if [ -n "${PYTHON:-}" ] && ! command -v "$PYTHON" >/dev/null; then
    say "PYTHON=$PYTHON is no program. Mend that path, or leave PYTHON out."
    exit 1
elif [ ! -e .venv/unfinished ] && has_dolfinx .venv/bin/python; then
    install test
elif [ -e .venv ] && [ ! -e .venv/unfinished ]; then
    say ".venv exists and has no DOLFINx 0.9 or later. Install it there, or remove .venv."
    exit 1
elif ! { with_own_dolfinx || with_conda_forge || with_debian || with_wheel; }; then
    rm -rf .venv
    say "found no way to get DOLFINx 0.9 or later. Install micromamba, mamba or conda, or start
    docker run -it -v \"\$PWD\":/project -w /project dolfinx/dolfinx:stable
and run make again."
    exit 1
fi
rm -f .venv/unfinished

has_gmsh() { .venv/bin/python -c 'import gmsh' 2>/dev/null; }

if .venv/bin/python -m pip show --quiet gmsh 2>/dev/null; then
    has_gmsh || apt_install "${GMSH_PACKAGES[@]}" || true
    has_gmsh || {
        say "gmsh does not load. Install your system's equivalents of: ${GMSH_PACKAGES[*]}"
        exit 1
    }
elif ! has_gmsh; then
    # PyPI has no gmsh for aarch64 Linux. Debian's is one Python file, which finds its library.
    system_gmsh=/usr/lib/python3/dist-packages/gmsh.py
    if { [ -e $system_gmsh ] || apt_install python3-gmsh; } && ! has_gmsh; then
        ln -sf $system_gmsh .venv/lib/python3*/site-packages/
    fi
    has_gmsh || say "found no gmsh, which the built-in domains, gmsh's files and the tests need.
All else works. Install Debian's python3-gmsh or conda-forge's python-gmsh, or build gmsh."
fi

# DOLFINx compiles UFL forms to C when a program runs.
if ! PATH="$PWD/.venv/bin:$PATH" .venv/bin/python - <<'END'; then
import pathlib, shutil, sys, sysconfig
compiler = shutil.which(sysconfig.get_config_var("CC").split()[0]) or shutil.which("cc")
sys.exit(not (compiler and pathlib.Path(sysconfig.get_path("include"), "Python.h").exists()))
END
    apt_install gcc libc6-dev python3-dev || {
        say "DOLFINx needs a C compiler and Python's headers. Install them, and run make again."
        exit 1
    }
fi
