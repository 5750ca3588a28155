"""The communicator of a study."""

from __future__ import annotations

from typing import Any

from .._solver.runtime import mpi


def communicator(comm: Any) -> Any:
    """`comm` as mpi4py's. It may also be PETSc's, or None for all ranks. Not collective."""
    if comm is None:
        return mpi().COMM_WORLD
    return comm.tompi4py() if hasattr(comm, "tompi4py") else comm
