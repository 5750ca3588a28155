#!/usr/bin/env bash
# Creates the virtual environment, on an existing petsc4py or else on the distribution's. Run by `make setup`.
#   PYTHON        the Python to build on (default: the one on PATH if it has petsc4py, else /usr/bin/python3)
#   VENV          where the environment goes (default: .venv)
#   BOTH_SCALARS  if set, also install the distribution's real-scalar PETSc, so that the tests cover both kinds
set -euo pipefail
cd "$(dirname "$0")/.."
source .ci/apt.sh

VENV=${VENV:-.venv}
SYSTEM_PYTHON=/usr/bin/python3
venv_python=$VENV/bin/python
finished=$VENV/setup-finished     # Holds the fingerprint of the last complete set-up.
unfinished=$VENV/setup-unfinished # Present from the creation of the environment until it first works.

fingerprint() { { pwd -P; cat pyproject.toml .ci/setup.sh; } | cksum; }

prefix_of() { "$1" -c 'import os, sys; print(os.path.realpath(sys.prefix))' 2>/dev/null; }

# Also looks where PETSc's own installer puts petsc4py, as stixpetsc does. Starts neither MPI nor PETSc.
has_petsc4py() {
    "$1" - 2>/dev/null <<'PYTHON'
import importlib.util, os, sys
if root := os.environ.get("PETSC_DIR"):
    sys.path += [os.path.join(root, os.environ.get("PETSC_ARCH", ""), "lib"), os.path.join(root, "lib")]
sys.exit(not all(map(importlib.util.find_spec, ["petsc4py", "mpi4py"])))
PYTHON
}

is_system_python() { [ "$1" -ef $SYSTEM_PYTHON ] && [ "$(prefix_of "$1")" = /usr ] && command -v apt-get >/dev/null; }

require_recent() {
    "$1" -c 'import sys; sys.exit(sys.version_info < (3, 11))' || die \
        "$1 is $("$1" --version), and 3.11 or newer is needed." \
        "Use Debian 12, Ubuntu 24.04 or later, or conda-forge: see docs/install.md."
}

# Prints the folder of the distribution's newest petsc4py, complex if there is one.
debian_petsc4py() {
    local kind
    for kind in complex real; do
        compgen -G "/usr/lib/petscdir/petsc[0-9].*/*-$kind/lib/python3/dist-packages" | sort -V | tail -n 1 | grep . &&
            return
    done
}

install_debian_packages() {
    local needed="python3-venv python3-mpi4py"
    command -v mpirun >/dev/null || needed+=" openmpi-bin"
    [ -n "$(debian_petsc4py)" ] || has_petsc4py $SYSTEM_PYTHON || needed+=" python3-petsc4py-complex"
    [ -z "${BOTH_SCALARS:-}" ] || needed+=" python3-petsc4py-complex python3-petsc4py-real"
    apt_install "$needed" "python3-pyfftw libopenblas0-pthread" # The optional two add speed: see docs/install.md.
}

# Sets `base` to the Python that has petsc4py, or will have it from apt.
choose_python() {
    local name
    if [ -n "${PYTHON:-}" ]; then
        base=$(command -v "$PYTHON") || die "PYTHON=$PYTHON was not found."
        is_system_python "$base" || has_petsc4py "$base" || die \
            "PYTHON=$PYTHON lacks petsc4py or mpi4py." \
            "Install them there (see docs/install.md), or leave PYTHON unset to use the distribution's."
        return
    fi
    for name in python3 python; do
        base=$(command -v $name) || continue
        [ "$(prefix_of "$base")" -ef "$VENV" ] && continue
        has_petsc4py "$base" && return
    done
    command -v apt-get >/dev/null || die \
        "found no Python with petsc4py and mpi4py, and no apt-get to install them." \
        "Activate a conda environment or load modules that have them, or pass PYTHON=...: see docs/install.md."
    base=$SYSTEM_PYTHON
}

venv_is_usable() {
    [ ! -e "$unfinished" ] && has_petsc4py "$venv_python" || return 1
    [ -z "${PYTHON:-}" ] || [ "$(prefix_of "$PYTHON")" -ef "$VENV" ] ||
        [ "$(prefix_of "$PYTHON")" = "$(cat "$VENV/setup-base" 2>/dev/null)" ]
}

# Creating the environment empties its folder, so that must hold nothing that is hard to get back.
require_replaceable() {
    [ -e "$VENV" ] || return 0
    if compgen -G "$VENV/lib/python*/site-packages/petsc4py" >/dev/null; then
        die "$VENV has a petsc4py of its own, so it is not replaced. Remove it yourself, or choose another VENV=..."
    fi
    [ -e "$VENV/pyvenv.cfg" ] || [ -e "$unfinished" ] ||
        [ -z "$(find "$VENV/" ! -type d ! -type l -print -quit 2>&1)" ] ||
        die "$VENV exists and is not a virtual environment. Move it away, or choose another VENV=..."
}

create_venv() {
    choose_python
    [ ! -x "$base" ] || require_recent "$base"
    require_replaceable
    local debian=""
    if [ ! -x "$base" ] || is_system_python "$base"; then
        install_debian_packages
        require_recent "$base"
        debian=$(debian_petsc4py) || true
    fi
    [ ! -e "$VENV" ] || say "replacing $VENV, which is unfinished, lacks petsc4py or is built on another Python"
    say "creating $VENV on $base"
    "$base" -m venv --clear --system-site-packages --without-pip "$VENV"
    touch "$unfinished"
    prefix_of "$base" >"$VENV/setup-base"
    # Puts petsc4py on the path, for the user's own scripts too.
    "$base" - "$debian" >"$("$venv_python" -c 'import site; print(site.getsitepackages()[0])')/petsc4py-path.pth" <<'PYTHON'
import site, sys
if debian := sys.argv[1]:
    print(
        "import os, sys; chosen = os.environ.get('PETSC_DIR', '?') + '/lib/python3/dist-packages'; "
        f"sys.path.append(chosen if os.path.isdir(chosen) else {debian!r})"
    )
elif sys.prefix != sys.base_prefix:  # --system-site-packages passes over a virtual environment.
    print(f"import site; site.addsitedir({site.getsitepackages()[0]!r})")
PYTHON
    "$venv_python" -m ensurepip --default-pip >/dev/null
}

install_python_packages() {
    local numpy=numpy
    # A petsc4py that was built beside numpy 1 does not load under numpy 2.
    if "$venv_python" -c 'import numpy, sys; sys.exit(not numpy.__version__.startswith("1."))' 2>/dev/null; then
        numpy="numpy<2"
    fi
    say "installing with pip into $VENV: stixpetsc (editable), its dependencies and the test and lint tools"
    "$venv_python" -m pip install --prefer-binary --disable-pip-version-check "$numpy" --editable ".[test,lint]" \
        >"$VENV/pip.log" 2>&1 || {
        tail -n 20 "$VENV/pip.log" >&2
        die "pip failed. Its whole output is in $VENV/pip.log."
    }
    sed -n 's/^Successfully installed/setup: pip installed/p' "$VENV/pip.log"
}

check_installation() {
    "$venv_python" - <<'PYTHON' || die "the installation does not work (see above). To start afresh, remove $VENV."
import sys
from stixpetsc._errors import InstallationError
from stixpetsc._solver.runtime import versions
try:
    print("setup: ready: Python {python}, {scalar_type} PETSc {petsc}, {mpi}".format_map(versions()))
except InstallationError as error:
    sys.exit(str(error))
PYTHON
}

if venv_is_usable; then
    if [ -n "${BOTH_SCALARS:-}" ] && [ "$(cat "$VENV/setup-base" 2>/dev/null)" = /usr ]; then
        install_debian_packages
    fi
    if [ -x "$VENV/bin/stixpetsc" ] && [ "$(cat "$finished" 2>/dev/null)" = "$(fingerprint)" ]; then
        say "$VENV is up to date"
        exit 0
    fi
    require_recent "$venv_python"
    "$venv_python" -m pip --version >/dev/null 2>&1 || "$venv_python" -m ensurepip --default-pip >/dev/null
else
    create_venv
fi
install_python_packages
check_installation
fingerprint >"$finished"
rm -f "$unfinished"
