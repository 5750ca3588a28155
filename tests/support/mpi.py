"""Runs Python under a real mpirun, with Open MPI 4 or 5 or MPICH."""

import contextlib
import os
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

from stixpetsc._solver import runtime

# Variables rather than flags, since each MPI ignores those of the others. PRTE_ is Open MPI 5.
_SETTINGS = {
    "OMPI_ALLOW_RUN_AS_ROOT": "1",
    "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1",
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_hwloc_base_binding_policy": "none",
    "PRTE_MCA_hwloc_default_binding_policy": "none",
    "OMPI_MCA_mpi_yield_when_idle": "1",
    # Shared memory only, which skips the search for network cards and works in containers.
    "OMPI_MCA_pml": "ob1",
    "OMPI_MCA_btl": "self,vader",
    "OMPI_MCA_btl_vader_single_copy_mechanism": "none",
}
# Open MPI otherwise sleeps for two seconds after any rank fails.
_NO_GRACE = {"OMPI_MCA_odls_base_sigkill_timeout": "0"}


def environment(env=None):
    """Return the environment for a child process, with `env` laid over it (None removes a variable).

    Pass it to any subprocess that starts MPI. MPI_Init in this process adds variables that would make the child try to
    join our job; they are inherited by default, but os.environ, which was copied before, does not have them.
    """
    merged = {**_SETTINGS, **os.environ, **(env or {})}
    return {name: str(value) for name, value in merged.items() if value is not None}


def _launcher():
    search_path = os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", os.defpath)])
    found = shutil.which("mpirun", path=search_path) or shutil.which("mpiexec", path=search_path)
    if found is None:
        raise FileNotFoundError("mpirun is not on PATH; run `make setup`")
    return found


class MpiJob(subprocess.Popen):
    """A running mpirun. Leaving its `with` block kills whatever is left of the job."""

    def rank_processes(self):
        """Return {rank: psutil.Process} for the ranks that are running now."""
        ranks = {}
        for process in self._processes():
            with contextlib.suppress(psutil.Error):
                variables = process.environ()
                if rank := variables.get("OMPI_COMM_WORLD_RANK") or variables.get("PMI_RANK"):
                    ranks.setdefault(int(rank), process)
        return ranks

    def kill_tree(self):
        for process in self._processes():
            with contextlib.suppress(psutil.Error):
                process.kill()

    def _processes(self):
        # Open MPI's ranks keep the launcher's session even when orphaned; MPICH's leave it but stay descendants.
        found = []
        for process in psutil.process_iter():
            with contextlib.suppress(OSError):
                if os.getsid(process.pid) == self.pid:
                    found.append(process)
        if self.poll() is None:
            with contextlib.suppress(psutil.Error):
                found += psutil.Process(self.pid).children(recursive=True)
        return found

    def __exit__(self, *exception):
        self.kill_tree()
        super().__exit__(*exception)


def start_mpirun(ranks, *args, env=None, cwd=None, stdout=subprocess.PIPE, stderr=subprocess.PIPE):
    """Start `python *args` on `ranks` ranks and return the MpiJob, for use in a `with` block. Pipes carry text."""
    return MpiJob(
        [_launcher(), "-n", str(ranks), sys.executable, *map(str, args)],
        env=environment(env),
        cwd=cwd,
        stdin=subprocess.DEVNULL,
        stdout=stdout,
        stderr=stderr,
        encoding="utf-8",
        errors="replace",
        start_new_session=True,
    )


def mpirun(ranks, *args, timeout=120, env=None, cwd=None):
    """Run `python *args` on `ranks` ranks and return the CompletedProcess. A hang raises TimeoutError."""
    with start_mpirun(ranks, *args, env={**_NO_GRACE, **(env or {})}, cwd=cwd) as job:
        try:
            stdout, stderr = job.communicate(timeout=timeout)
        except subprocess.TimeoutExpired:
            job.kill_tree()
            stdout, stderr = job.communicate(timeout=10)
            raise TimeoutError(f"{job.args} ran past {timeout} s\nstdout:\n{stdout}\nstderr:\n{stderr}") from None
    return subprocess.CompletedProcess(job.args, job.returncode, stdout, stderr)


def other_petsc_env():
    """Return an environment that selects the distribution's PETSc of the other scalar type, or None without one."""
    ours = Path(runtime.petsc().__file__).resolve()
    if not ours.is_relative_to(runtime.DEBIAN_PETSC_ROOT):  # Then our numpy and MPI need not suit it.
        return None
    folder = runtime.debian_petsc4py("real" if runtime.versions()["scalar_type"] == "complex" else "complex")
    if folder is None:
        return None
    python_path = os.pathsep.join(filter(None, [str(folder), os.environ.get("PYTHONPATH")]))
    return environment({"PYTHONPATH": python_path, "PETSC_DIR": folder.parents[2]})
