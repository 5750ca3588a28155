"""A solve that saves its progress, stops when told to, and resumes."""

from __future__ import annotations

import math
import os
import signal
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._case.model import Case
from ..._errors import CaseError, ConvergenceError, FileError, SolveStopped
from ..._results.atomic import PathLike, check_writable
from ..._results.result import Result
from ..._solver.collective import agreed, communicator, on_root
from ..._solver.krylov import RESTART
from ..._solver.runtime import mpi
from ..._solver.system import Progress, System
from .file import Standing, read_solution, read_standing, write_checkpoint
from .signals import SAVE_SIGNAL, STOP_SIGNALS, listening, take

DEFAULT_INTERVAL = 600.0
# Bytes per second, assumed until a write has been timed.
_SLOW_DISK = 50e6
_EXIT_SECONDS = 0.5


def solve_with_checkpoint(
    case: Case,
    path: PathLike,
    *,
    every: float = DEFAULT_INTERVAL,
    time_limit: float | None = None,
    comm: Any = None,
    progress: Progress | None = None,
) -> Result:
    """As `solve`, but resume from `path` if it exists, and save to it `every` so many seconds and at the end.

    Collective. It saves and raises SolveStopped on every rank before `time_limit` seconds from this call have passed,
    or when any rank gets SIGUSR1 or SIGTERM. Raises FileError if `path` is unwritable, damaged or of another case.
    """
    for name, seconds in (("every", every), ("time_limit", time_limit)):
        if seconds is not None and not seconds >= 0:
            raise CaseError(f"{name}: must be 0 or more seconds, but is {seconds!r}")
    deadline = time.monotonic() + (math.inf if time_limit is None else time_limit)
    return checkpointed_solve(case, Schedule(path, every, deadline), comm, progress, lambda _: None)


@dataclass(frozen=True)
class Schedule:
    """Where and how often to save, and the `time.monotonic()` by which to have stopped."""

    path: PathLike
    every: float
    deadline: float


def checkpointed_solve(
    case: Case, schedule: Schedule, comm: Any, progress: Progress | None, note: Callable[[str], None]
) -> Result:
    """Collective. `note` is told of each load and save."""
    path = schedule.path
    with listening():
        comm = communicator(comm)
        earlier = on_root(comm, lambda: _inspect(path, case))
        with System(case, comm=comm) as system:
            guess, layout = None, system._layout
            if earlier is not None:
                guess = read_solution(path, case, system._sheet.mesh, layout.owned, layout.comm)
                note(f"resuming from {path} at iteration {earlier.iterations}, residual {earlier.residual:.2e}")
            return _Leg(system, schedule, earlier, progress, note).run(guess)


def _inspect(path: PathLike, case: Case) -> Standing | None:
    earlier = read_standing(path, case) if os.path.exists(path) else None  # noqa: PTH110 (it never raises)
    check_writable(path, overwrite=True)
    return earlier


class _Leg:
    """One run's part of a solve. Every method is collective."""

    def __init__(
        self,
        system: System,
        schedule: Schedule,
        earlier: Standing | None,
        progress: Progress | None,
        note: Callable[[str], None],
    ) -> None:
        self._system, self._schedule, self._progress, self._note = system, schedule, progress, note
        self._comm = system._layout.comm
        self._saved = earlier
        self._offset = earlier.iterations if earlier else 0
        self._history = list(map(float, earlier.history[: self._offset])) if earlier else []
        self._stop_cause: str | None = None
        self._last_save = self._last_iteration = time.monotonic()
        self._iteration_seconds = 0.0
        self._save_seconds = 16 * system._layout.count * system._sheet.mesh.active.size / _SLOW_DISK

    def run(self, guess: np.ndarray | None) -> Result:
        system, path = self._system, self._schedule.path
        # The limit spans all runs, or a solve that has stalled would be requeued for ever.
        system.ksp.setTolerances(max_it=max(system.ksp.getTolerances()[3] - self._offset, 0))
        outcome = system._iterate(guess, self._watch)
        history = np.concatenate([self._history[: self._offset], outcome.history])
        outcome = replace(outcome, iterations=self._offset + outcome.iterations, history=history)
        standing = Standing(outcome.iterations, outcome.residual, history)
        if self._stop_cause and system._krylov.tolerance < outcome.residual < math.inf:
            self._save_and_stop(standing, outcome.values)
        # A solve that has diverged must not replace a better checkpoint.
        if outcome.residual < (self._saved.residual if self._saved else math.inf) or self._converged(standing):
            self._try_to_save(standing, lambda: outcome.values)
        try:
            return system._finish(outcome)
        except ConvergenceError as error:
            if self._saved:
                error.add_note(
                    f"{path} holds iteration {self._saved.iterations}. Another run resumes there, and "
                    "solver.max_iterations counts all runs together."
                )
            raise

    def _converged(self, standing: Standing) -> bool:
        return standing.residual <= self._system._krylov.tolerance

    def _watch(self, iteration: int, residual: float, snapshot: Callable[[], np.ndarray]) -> bool:
        total = self._offset + iteration
        self._history[total:] = [residual]
        if self._progress is not None:
            with agreed(self._comm):
                self._progress(total, residual)
        now = time.monotonic()
        self._iteration_seconds = max(self._iteration_seconds, now - self._last_iteration)
        # Room for one more iteration, the two products that form and check the solution, and a slow write.
        late = now + 3 * self._iteration_seconds + 2 * self._save_seconds + _EXIT_SECONDS >= self._schedule.deadline
        due = take(SAVE_SIGNAL) or now - self._last_save >= self._schedule.every
        flags = np.array([max(number * take(number) for number in STOP_SIGNALS), late, due], dtype=np.int32)
        self._comm.Allreduce(mpi().IN_PLACE, flags, op=mpi().MAX)
        # GMRES stalls if it is restarted too often, so a time limit waits for a gain or for a whole cycle.
        gained = residual <= self._history[self._offset] / 2 or iteration >= RESTART
        if flags[0] or (flags[1] and gained):
            self._stop_cause = f"by {signal.Signals(flags[0]).name}" if flags[0] else "at the time limit"
        elif flags[2] and iteration > 0 and math.isfinite(residual):
            self._try_to_save(Standing(total, residual, np.array(self._history)), snapshot)
        self._last_iteration = time.monotonic()
        return self._stop_cause is not None

    def _save(self, standing: Standing, values: Callable[[], np.ndarray]) -> None:
        if self._saved and self._saved.iterations == standing.iterations:
            return
        start, system = time.monotonic(), self._system
        try:
            currents = system._currents(values())
            write_checkpoint(self._schedule.path, system.case, standing, currents, overwrite=self._saved is not None)
        finally:
            self._last_save = time.monotonic()
        self._saved, self._save_seconds = standing, self._last_save - start
        self._note(f"saved {self._schedule.path} at iteration {standing.iterations}, residual {standing.residual:.2e}")

    def _try_to_save(self, standing: Standing, values: Callable[[], np.ndarray]) -> None:
        try:
            self._save(standing, values)
        except FileError as error:  # The solve can still finish, and the disk may have room later.
            if self._comm.Get_rank() == 0:
                warnings.warn(f"{error} The solve goes on without that checkpoint.", RuntimeWarning, stacklevel=1)

    def _save_and_stop(self, standing: Standing, values: np.ndarray) -> None:
        stopped = f"stopped {self._stop_cause} after {standing.iterations} iterations"
        try:
            self._save(standing, lambda: values)
        except FileError as error:
            kept = f"The file still holds iteration {self._saved.iterations}." if self._saved else "Nothing is saved."
            raise FileError(f"{stopped}. {error} {kept}") from error
        raise SolveStopped(
            f"{stopped}, at residual {standing.residual:.2e}. Run again to resume from {self._schedule.path}.",
            standing.iterations,
            standing.residual,
        )
