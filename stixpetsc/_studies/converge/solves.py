"""The solves of a convergence study: each grid once, from the best guess so far, and within the limits."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..._case.model import Case, Grid
from ..._discretisation.sheet import lay_out
from ..._errors import CaseError
from ..._results.result import Result
from ..._solver.capacity import memory_per_rank
from ..._solver.collective import abort_on_lone_failure, agreed, on_root
from ..._solver.memory import estimate_memory
from ..._solver.system import System
from .guess import carried_over
from .limit import cost

# The estimate of a solve's memory is good to about 30%.
_USABLE_MEMORY = 0.7
# Enough to count the rooftops per cell of any finer grid.
_SAMPLE_CELLS = 128


class LimitReached(Exception):
    """Raised on every rank, with the reason."""

    raised_on_all_ranks = True


@dataclass(frozen=True, kw_only=True)
class Trial:
    """One solve of a convergence study, with the power of its strongest order."""

    grid: Grid
    unknowns: int
    iterations: int
    seconds: float
    strongest_power: float


class Solves:
    """Every call is collective. `max_memory` is in bytes per rank, and by default most of what is free."""

    def __init__(
        self,
        case: Case,
        comm: Any,
        max_unknowns: int | None,
        max_memory: float | None,
        time_limit: float | None,
        progress: Callable[[Trial], object] | None,
    ) -> None:
        self._case, self._comm, self._progress = case, comm, progress
        self._max_unknowns, self._time_limit = max_unknowns or math.inf, time_limit or math.inf
        self._max_memory = max_memory or _USABLE_MEMORY * memory_per_rank(comm)
        self._start = time.perf_counter()
        self._obstacles: dict[Grid, str | None] = {}
        self.tables: dict[Grid, np.ndarray] = {}
        self.history: list[Trial] = []
        self.largest: Result | None = None

    def obstacle(self, grid: Grid) -> str | None:
        """Why a grid is too large, if it is."""
        if grid not in self._obstacles:
            self._obstacles[grid] = on_root(self._comm, lambda: self._find_obstacle(grid))
        return self._obstacles[grid]

    def _find_obstacle(self, grid: Grid) -> str | None:
        sample = Grid(nx=min(grid.nx, _SAMPLE_CELLS), ny=min(grid.ny, _SAMPLE_CELLS))
        unknowns = cost(grid) * lay_out(replace(self._case, grid=sample))[0].unknowns / cost(sample)
        if unknowns > self._max_unknowns:
            return f"{described(grid)} has about {unknowns:,.0f} unknowns, and the limit is {self._max_unknowns:,}"
        # The symbol alone takes this much, and a grid beyond that may be too large even to estimate.
        needed = 16 * cost(grid) / self._comm.Get_size()
        if needed <= self._max_memory:
            with suppress(CaseError):  # The plan skips such a grid, or its solve says what is wrong.
                needed = estimate_memory(replace(self._case, grid=grid), self._comm.Get_size())
        if needed > self._max_memory:
            return (
                f"{described(grid)} needs {needed / 1e9:.3g} GB per rank or more, and the limit is "
                f"{self._max_memory / 1e9:.3g} GB"
            )
        return None

    def solve(self, grid: Grid) -> None:
        """Add the grid's orders to `tables`. Raises LimitReached, CaseError or ConvergenceError."""
        if grid in self.tables:
            return
        if obstacle := self.obstacle(grid):
            raise LimitReached(obstacle)
        began, late = self._elapsed(), f"the time limit of {self._time_limit:g} s leaves no room for {described(grid)}"
        if began > self._time_limit:
            raise LimitReached(late)
        with System(replace(self._case, grid=grid), comm=self._comm) as system:
            watcher = None if self._time_limit == math.inf else lambda *_: self._elapsed() > self._time_limit
            outcome = system._iterate(self._guess(system), watcher)
            if outcome.reason == "stopped" and not outcome.residual <= self._case.solver.tolerance:
                raise LimitReached(late)
            result = system._finish(outcome)
        self.tables[grid] = result._table
        if self.largest is None or cost(grid) > cost(self.largest.case.grid):
            self.largest = result
        trial = Trial(
            grid=grid,
            unknowns=result.unknowns,
            iterations=result.iterations,
            seconds=self._elapsed() - began,
            strongest_power=result.strongest(1)[0].power,
        )
        self.history.append(trial)
        with agreed(self._comm):
            if self._progress is not None:
                self._progress(trial)

    def _guess(self, system: System) -> np.ndarray | None:
        if self.largest is None:
            return None
        with abort_on_lone_failure(self._comm):
            count = self.largest.case.grid.harmonics
            return carried_over(self.largest._currents, count, system._sheet.mesh, system._layout)

    def _elapsed(self) -> float:
        """By rank 0's clock, so that all ranks decide alike."""
        return float(self._comm.bcast(time.perf_counter() - self._start))


def described(grid: Grid) -> str:
    return f"nx = {grid.nx:,}, ny = {grid.ny:,}, harmonics = {grid.harmonics:,}"
