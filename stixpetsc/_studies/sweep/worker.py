"""One group's work: take points, solve them, and append each outcome to the journal."""

from __future__ import annotations

import dataclasses
import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from ..._case.model import Case, Grid
from ..._case.sweep import Sweep
from ..._errors import CaseError, ConvergenceError
from ..._solver.capacity import OVERRIDE
from ..._solver.collective import agreed, on_root
from ..._solver.memory import estimate_memory
from ..._solver.runtime import mpi
from .journal import Journal
from .points import PointSolver
from .record import Record
from .resume import fingerprint
from .schedule import take_batches
from .supervisor import Supervisor

_Value = TypeVar("_Value")
_STOP_POLL_SECONDS = 0.5
_IDLE_SECONDS = 0.01
_LONGEST_MESSAGE = 2000


class Worker:
    """`comm` is the group, whose rank 0 alone uses the journal. A failure to do so ends up in `failure`."""

    def __init__(
        self,
        points: Sweep,
        journal: Journal,
        comm: Any,
        group: int,
        supervisor: Supervisor | None,
        *,
        memory: int,
        keep: int,
        reuse: bool,
    ) -> None:
        self._points, self._journal, self._comm, self._group = points, journal, comm, group
        self._supervisor, self._memory, self._keep = supervisor, memory, keep
        self._solver = PointSolver(comm, reuse=reuse)
        self._small_grids: set[Grid] = set()
        self._leads = comm.Get_rank() == 0
        self._next_poll, self._stopping = 0.0, False
        self.failure: Exception | None = None

    def run(self, batches: list[np.ndarray], groups: int, deadline: float, signalled: Callable[[], bool]) -> None:
        """Collective over the group. Returns when no batch is left, or on a stop, which drops the point in flight."""
        claims = take_batches(self._journal, len(batches), self._group, groups)
        # The time limit spares the first point, or a job that requeues itself might never get past a long one.
        limit = math.inf

        def should_stop() -> bool:
            if signalled():
                self._stop_all()
            if self._leads:
                self._poll()
            return bool(self._comm.allreduce(self._stopping or time.monotonic() >= limit, op=mpi().LOR))

        try:
            while (batch := self._comm.bcast(self._lead(lambda: next(claims, None)))) is not None:
                for point in batches[batch].tolist():
                    if should_stop() or not self._work_on(point, should_stop):
                        return
                    limit = deadline
        finally:
            self._solver.release()

    def idle(self, signalled: Callable[[], bool]) -> None:
        """Wait a moment for the other groups. Not collective."""
        if signalled():
            self._stop_all()
        if self._supervisor is not None:
            self._poll()
        time.sleep(_IDLE_SECONDS)

    def _work_on(self, point: int, should_stop: Callable[[], bool]) -> bool:
        started = time.perf_counter()
        try:
            with agreed(self._comm):
                case = self._points.case(point)
                identity = fingerprint(case)
            record = self._solve(case, should_stop)
            if record is None:
                return False
            record = dataclasses.replace(record, fingerprint=identity, tolerance=case.solver.tolerance)
        except Exception as error:
            shared = isinstance(error, CaseError | ConvergenceError) or hasattr(error, "raised_on_all_ranks")
            if self._comm.Get_size() > 1 and not shared:
                raise
            record = _failed(error)
        seconds, message = time.perf_counter() - started, record.message[:_LONGEST_MESSAGE]
        finished = dataclasses.replace(record, seconds=seconds, message=message)
        self._lead(lambda: self._journal.append(self._group, point, finished))
        return True

    def _solve(self, case: Case, should_stop: Callable[[], bool]) -> Record | None:
        ranks = self._comm.Get_size()
        # `System` checks too, but knows nothing of the other groups on the node.
        need = 0 if case.grid in self._small_grids else on_root(self._comm, lambda: estimate_memory(case, ranks))
        if need < self._memory / 4:  # An estimate lays the case out, which a small point would notice.
            self._small_grids.add(case.grid)
        if need > self._memory:
            message = (
                f"needs about {need / 1e9:.3g} GB on each of its group's {ranks} rank(s), and each has "
                f"{self._memory / 1e9:.3g} GB. Use more nodes, or a larger --group-size"
            )
            return Record(status="too large", message=message)
        result = self._solver.solve(case, should_stop)
        return None if result is None else Record.of(result, self._keep)

    def _poll(self) -> None:
        if self._supervisor is not None and self.failure is None:
            self._lead(self._supervisor.tick)
        if time.monotonic() >= self._next_poll:
            self._next_poll = time.monotonic() + _STOP_POLL_SECONDS
            self._stopping = self._stopping or bool(self._lead(self._journal.stop_requested))

    def _lead(self, work: Callable[[], _Value]) -> _Value | None:
        try:
            return work() if self._leads else None
        except Exception as error:  # Raised here, it would leave the other groups waiting.
            self.failure = self.failure or error
            self._stop_all()
            return None

    def _stop_all(self) -> None:
        if not self._stopping:
            self._stopping = True
            self._journal.request_stop()


def _failed(error: Exception) -> Record:
    if isinstance(error, ConvergenceError):
        return Record(status="not converged", message=str(error), iterations=error.iterations, residual=error.residual)
    if isinstance(error, CaseError):
        return Record(status="too large" if OVERRIDE in str(error) else "invalid", message=str(error))
    status = "too large" if isinstance(error, MemoryError) else "error"
    return Record(status=status, message=f"{type(error).__name__}: {error}")
