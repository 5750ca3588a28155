"""Starts MPI and PETSc, after checking that they fit each other, and sets the threads per rank."""

from __future__ import annotations

import ctypes
import functools
import importlib
import importlib.machinery
import importlib.util
import itertools
import os
import platform
import re
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

import numpy as np
from threadpoolctl import ThreadpoolController

from stixpetsc._errors import CaseError, InstallationError
from stixpetsc._version import __version__

OLDEST_PETSC = (3, 18)
DEBIAN_PETSC_ROOT = Path("/usr/lib/petscdir")
THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")

_DEBIAN_PACKAGES = "lib/python3/dist-packages"
_HOW_TO_INSTALL = """Run `make setup` in a checkout of stixpetsc, or use one of:
  Debian, Ubuntu: sudo apt-get install python3-petsc4py-complex python3-mpi4py openmpi-bin python3-venv
                  then install stixpetsc in a venv made by `/usr/bin/python3 -m venv --system-site-packages`
  conda:          conda install -c conda-forge petsc4py mpi4py 'petsc=*=*complex*'
  from source:    pip install mpi4py petsc petsc4py    (needs mpicc, BLAS and LAPACK)"""
_HOW_TO_REBUILD = (
    "Install both from one source (apt, conda-forge or one set of modules), or put the right mpicc on PATH and run\n"
    "  pip install --force-reinstall --no-cache-dir --no-binary mpi4py mpi4py petsc petsc4py"
)


@functools.cache
def mpi() -> ModuleType:
    """Return `mpi4py.MPI`, started. The first call is collective over all launched ranks."""
    if importlib.util.find_spec("mpi4py") is None:
        raise InstallationError(f"mpi4py is not installed for {sys.executable}. {_HOW_TO_INSTALL}")
    try:
        module = importlib.import_module("mpi4py.MPI")
    except (ImportError, RuntimeError, OSError) as error:
        raise InstallationError(
            f"mpi4py cannot load its MPI library: {error}\n"
            "Load the MPI module that it was built with, or install one (sudo apt-get install openmpi-bin)."
        ) from error
    if not module.Is_initialized():  # The caller turned off mpi4py.rc.initialize.
        module.Init_thread()
    launched = launched_ranks(os.environ)
    if launched > 1 and module.COMM_WORLD.size == 1:
        raise InstallationError(
            f"The launcher started {launched} ranks, but MPI sees only 1, so each would solve the whole case alone. "
            f"The launcher does not belong to mpi4py's MPI ({_mpi_name(module.Get_library_version())}).\n"
            "Use that MPI's own mpirun (on Debian, mpirun.openmpi or mpirun.mpich). "
            "With srun, pass --mpi=pmix or --mpi=pmi2; `srun --mpi=list` shows the choices."
        )
    return module


def petsc(options: Sequence[str] = ()) -> ModuleType:
    """Return `petsc4py.PETSc`, started after MPI. The first call is collective over all launched ranks.

    `options` are command-line words, such as `["-ksp_type", "fgmres", "-log_view"]`. They go into PETSc's options
    database whether or not PETSc is running already.
    """
    module = _load_petsc()
    if not module.Sys.isInitialized():
        _check_options_files(options)
        # PETSc's handlers would answer SIGTERM and a closed pipe with a crash report.
        importlib.import_module("petsc4py").init(["stixpetsc", "-no_signal_handler", *options])
    elif options:
        try:
            module.Options().insertString(" ".join(f'"{word}"' if " " in word else word for word in options))
        except module.Error as error:
            raise CaseError(f"PETSc options: cannot use {' '.join(options)}\n{error}") from error
        if "-log_view" in options:  # PETSc looks for it at start-up to begin logging, and at exit to print.
            module.Log.begin()
    return module


def _check_options_files(options: Sequence[str]) -> None:
    """PETSc reads these on rank 0 alone, and would leave the other ranks waiting if one were missing."""
    for option, path in itertools.pairwise([*options, ""]):
        if option in ("-options_file", "-options_file_yaml"):
            readable = os.access(path, os.R_OK) and not Path(path).is_dir()
            if not mpi().COMM_WORLD.bcast(readable):
                raise CaseError(f"{option}: cannot read the file {path!r}")


def launched_ranks(environment: Mapping[str, str]) -> int:
    """Return how many ranks the launcher says that it started, or 1 without a launcher. Not collective."""
    # An mpirun comes before Slurm, whose step then counts mpirun's daemons. SLURM_NTASKS is no evidence: a batch
    # script has it too. Nor is a step with a terminal, where one shell holds the whole allocation.
    names = ["OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE"]
    if "SLURM_PTY_PORT" not in environment:
        names.append("SLURM_STEP_NUM_TASKS")
    return next((int(environment[name]) for name in names if environment.get(name, "").isdecimal()), 1)


def debian_petsc4py(scalar_type: str) -> Path | None:
    """Return the folder with the distribution's newest "real" or "complex" petsc4py for this Python. Not collective."""
    folders = filter(_holds_petsc4py, DEBIAN_PETSC_ROOT.glob(f"*/*-{scalar_type}/{_DEBIAN_PACKAGES}"))

    def rank(folder: Path) -> tuple[bool, list[int]]:
        release = folder.relative_to(DEBIAN_PETSC_ROOT).parts[0]  # Such as petsc3.22 or petsc64-3.22.
        return not release.startswith("petsc64"), [int(number) for number in re.findall(r"\d+", release)]

    return max(folders, key=rank, default=None)


def _holds_petsc4py(folder: Path) -> bool:
    suffix = importlib.machinery.EXTENSION_SUFFIXES[0]
    return any(folder.glob(f"petsc4py/lib/**/PETSc{suffix}"))


def _find_petsc4py() -> Path:
    """Look where PETSc's own installer and Debian put petsc4py; neither place is on Python's path."""
    if chosen := os.environ.get("PETSC_DIR"):
        for folder in (_DEBIAN_PACKAGES, Path(os.environ.get("PETSC_ARCH", ""), "lib"), "lib"):
            if _holds_petsc4py(Path(chosen, folder)):
                return Path(chosen, folder)
        raise InstallationError(
            f"PETSC_DIR={chosen} holds no petsc4py for {sys.executable}. "
            "Run `pip install petsc4py` to build one against it, or unset PETSC_DIR."
        )
    if found := debian_petsc4py("complex") or debian_petsc4py("real"):
        return found
    raise InstallationError(f"petsc4py is not installed for {sys.executable}. {_HOW_TO_INSTALL}")


@functools.cache
def _load_petsc() -> ModuleType:
    """Load and check the extension without starting PETSc, since starting it on the wrong MPI crashes."""
    mpi_module = mpi()
    if importlib.util.find_spec("petsc4py") is None:
        sys.path.append(str(_find_petsc4py()))
    try:
        module = sys.modules.get("petsc4py.PETSc") or importlib.import_module("petsc4py.lib").ImportPETSc()
    except (ImportError, ValueError, OSError) as error:
        if "numpy" in str(error).lower():
            wanted = "numpy<2" if np.lib.NumpyVersion(np.__version__).major >= 2 else "numpy>=2"
            raise InstallationError(
                f"petsc4py was built for another numpy than {np.__version__} ({error}).\n"
                f"Run: {sys.executable} -m pip install '{wanted}' scipy matplotlib h5py pyfftw"
            ) from error
        raise InstallationError(
            f"petsc4py cannot load PETSc: {error}\nCheck PETSC_DIR, PETSC_ARCH and the loaded modules, and that "
            f"petsc4py was built for Python {platform.python_version()}."
        ) from error
    _check_build(module)
    _check_same_mpi(module.__file__, mpi_module.Get_library_version())
    return module


def _check_build(module: ModuleType) -> None:
    if module.Sys.getVersion()[:2] < OLDEST_PETSC:
        raise InstallationError(
            f"PETSc {_dotted(module.Sys.getVersion())} is too old: {_dotted(OLDEST_PETSC)} or newer is needed.\n"
            "Use Debian 12, Ubuntu 24.04 or later, conda-forge's petsc4py, or `pip install petsc petsc4py`."
        )
    if np.dtype(module.RealType) != np.float64:
        raise InstallationError(
            f"This PETSc computes in {np.dtype(module.RealType)}, and double precision is needed.\n"
            "Use a PETSc configured with --with-precision=double, which is the default."
        )


def _check_same_mpi(extension_path: str | None, mpi4py_library: str) -> None:
    # A symbol is looked up in the extension and in the libraries that it links, so this asks PETSc's own MPI.
    extension = ctypes.CDLL(extension_path)
    if hasattr(extension, "Petsc_MPI_Init"):  # PETSc's one-process stand-in for MPI.
        raise InstallationError(
            f"This PETSc was built without MPI, so it cannot share a communicator with mpi4py.\n{_HOW_TO_REBUILD}"
        )
    if not hasattr(extension, "MPI_Get_library_version"):  # Linked statically, with its symbols hidden.
        return
    text = ctypes.create_string_buffer(1 << 16)  # Above every MPI's MPI_MAX_LIBRARY_VERSION_STRING.
    extension.MPI_Get_library_version(text, ctypes.byref(ctypes.c_int()))
    ours, theirs = _mpi_name(mpi4py_library), _mpi_name(text.value.decode(errors="replace"))
    if ours != theirs:
        raise InstallationError(f"PETSc uses {theirs}, but mpi4py uses {ours}.\n{_HOW_TO_REBUILD}")


def _mpi_name(library_version: str) -> str:
    """Cut MPI's description of itself, which can run to pages, down to its name and version."""
    return " ".join(re.split(r"[,\n\0]", library_version.strip())[0].split())


def _dotted(version: Sequence[int]) -> str:
    return ".".join(map(str, version))


def _requested_threads() -> int | None:
    for name in THREAD_VARIABLES:
        outermost = os.environ.get(name, "").split(",")[0].strip()  # OpenMP takes a list, one count per level.
        if outermost.isdecimal() and int(outermost) > 0:
            return int(outermost)
    return None


def thread_count() -> int:
    """Return the FFTW threads per rank: 1, unless one of `THREAD_VARIABLES` asks for more. Not collective."""
    return _requested_threads() or 1


@functools.lru_cache(maxsize=1)
def _thread_pools(imported_modules: int) -> ThreadpoolController:
    """Scan the loaded libraries. That is slow, so it is repeated only after an import, which may bring a new BLAS."""
    return ThreadpoolController()


@contextmanager
def single_threaded() -> Iterator[None]:
    """Limit every loaded BLAS to one thread, unless one of `THREAD_VARIABLES` is set. Not collective."""
    if _requested_threads() is not None:
        yield
        return
    with _thread_pools(len(sys.modules)).limit(limits=1, user_api="blas"):
        yield


def versions() -> dict[str, str]:
    """Return the versions of what a solve runs on. Starts PETSc if need be, and only then is collective."""
    module = petsc()
    libraries = ("numpy", "scipy", "pyfftw", "h5py", "mpi4py")
    return {
        "stixpetsc": __version__,
        "python": platform.python_version(),
        **{name: importlib.import_module(name).__version__ for name in libraries},
        "mpi": _mpi_name(mpi().Get_library_version()),
        "petsc": _dotted(module.Sys.getVersion()),
        "scalar_type": "complex" if np.dtype(module.ScalarType).kind == "c" else "real",
    }
