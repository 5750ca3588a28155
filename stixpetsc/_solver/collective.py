"""Failures that start on one rank must end on all of them, or the rest wait for ever."""

from __future__ import annotations

import pickle
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from .._errors import StixpetscError
from .runtime import mpi

_DRAIN_SECONDS = 0.5

_Value = TypeVar("_Value")


def communicator(comm: Any) -> Any:
    """`comm` as mpi4py's. It may also be PETSc's, or None for all ranks. Not collective."""
    if comm is None:
        return mpi().COMM_WORLD
    return comm.tompi4py() if hasattr(comm, "tompi4py") else comm


@contextmanager
def agreed(comm: Any) -> Iterator[None]:
    """Collective. If the body, which must not communicate, raises on any rank, every rank raises the first error."""
    failure: Exception | None = None
    try:
        yield
    except Exception as error:
        failure = error
    rank, ranks = comm.Get_rank(), comm.Get_size()
    first = comm.allreduce(ranks if failure is None else rank, op=mpi().MIN)
    if first == ranks:
        return
    shared = comm.bcast(_portable(failure) if rank == first else None, root=first)
    raised: Any = failure if rank == first else shared
    raised.raised_on_all_ranks = True
    raised.told_by_another_rank = rank != first
    if ranks > 1 and sys.excepthook is sys.__excepthook__:
        sys.excepthook = _tell_once
    raise raised


def on_root(comm: Any, work: Callable[[], _Value]) -> _Value:
    """Collective. Run `work` on rank 0, and give every rank its value or its error."""
    value = None
    with agreed(comm):
        if comm.Get_rank() == 0:
            value = work()
    return comm.bcast(value)


@contextmanager
def abort_on_lone_failure(comm: Any) -> Iterator[None]:
    """End the job if the body raises something that the other ranks cannot know of."""
    try:
        yield
    except Exception as error:
        if comm.Get_size() > 1 and not (isinstance(error, StixpetscError) or hasattr(error, "raised_on_all_ranks")):
            print(f"stixpetsc: rank {comm.Get_rank()} failed:\n{traceback.format_exc()}", file=sys.stderr, flush=True)
            abort(comm, 1)
        raise


def abort(comm: Any, status: int) -> None:
    """End the whole job from one rank."""
    # Under load, Open MPI 5 can put a NUL byte in standard output if a rank aborts just after writing.
    time.sleep(_DRAIN_SECONDS)
    comm.Abort(status)


def _tell_once(kind: type[BaseException], error: BaseException, trace: Any) -> None:
    """A script that does not catch a shared error prints it on the rank where it began, not on every rank."""
    if not getattr(error, "told_by_another_rank", False):
        sys.__excepthook__(kind, error, trace)


def _portable(error: Exception | None) -> Exception | None:
    try:
        pickle.loads(pickle.dumps(error))
    except Exception:
        return RuntimeError(f"{type(error).__name__}: {error}")
    return error
