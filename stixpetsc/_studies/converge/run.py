"""Refines the grid until the outgoing powers are known to a target."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from typing import Any

from ..._case.model import Case, Grid
from ..._errors import CaseError, ConvergenceError
from ..._results.orders import Order
from ..._results.resolution import is_coarse_grid_warning
from ..._results.result import Result
from ..._solver.collective import abort_on_lone_failure, agreed, communicator
from .limit import Limit, Stencil
from .plan import Plan
from .solves import LimitReached, Solves, Trial, described

# What a residual does to the powers, and the tightest residual that rounding error lets every case reach.
_NOISE_PER_RESIDUAL = 10
_TIGHTEST_TOLERANCE = 1e-11
_RESIDUAL_PER_TARGET = 1e-3


@dataclass(frozen=True, kw_only=True)
class Refinement:
    """One axis of the finest grid, and its share of the error. `order` is None unless it was extrapolated."""

    size: int
    error: float
    order: float | None


@dataclass(frozen=True, kw_only=True, eq=False)
class Convergence:
    """The outgoing waves in the limit of a fine grid. Nothing here is collective.

    `estimated_error` is the largest absolute error in the power of any order, and `estimated_amplitude_error` that in
    its complex amplitude. They are estimates, and infinite if too few grids were solved. `result` is the plain solve on
    the finest grid: it has the currents, and its own orders are not extrapolated. `axes` has those of "nx", "ny" and
    "harmonics" that can matter.
    """

    target: float
    estimated_error: float
    estimated_amplitude_error: float
    axes: Mapping[str, Refinement]
    result: Result = field(repr=False)
    history: tuple[Trial, ...] = field(repr=False)
    _limit: Result = field(repr=False)

    @property
    def orders(self) -> tuple[Order, ...]:
        """Every propagating order, extrapolated."""
        return self._limit.orders

    @property
    def order(self) -> Callable[..., Order]:
        """As `Result.order`, extrapolated."""
        return self._limit.order

    def strongest(self, count: int = 10) -> tuple[Order, ...]:
        """As `Result.strongest`, extrapolated."""
        return self._limit.strongest(count)

    def to_dict(self) -> dict[str, Any]:
        """The object that `converge --json` prints. An infinite error is None."""
        return self._limit.to_dict() | {
            "converged": self.estimated_error <= self.target,
            "target": self.target,
            "estimated_error": _finite(self.estimated_error),
            "estimated_amplitude_error": _finite(self.estimated_amplitude_error),
            "grid": asdict(self.result.case.grid),
            "axes": {name: asdict(axis) | {"error": _finite(axis.error)} for name, axis in self.axes.items()},
            "history": [asdict(trial) for trial in self.history],
        }


class OutOfReachError(ConvergenceError):
    """`converge` could not meet its target. `best` has the figures so far, or is None if no grid was solved."""

    def __init__(self, message: str, best: Convergence | None) -> None:
        super().__init__(message, *((best.result.iterations, best.result.residual) if best else (0, math.nan)))
        self.best = best

    def __reduce__(self) -> tuple[Any, ...]:
        return type(self), (str(self), None)  # The currents cannot leave their ranks.


def converge(
    case: Case,
    target: float = 1e-3,
    *,
    comm: Any = None,
    max_unknowns: int | None = None,
    max_memory: float | None = None,
    time_limit: float | None = None,
    progress: Callable[[Trial], object] | None = None,
) -> Convergence:
    """Refine the case's grid until every outgoing power is within `target` of its limit. Collective over `comm`.

    `target` is absolute, as a fraction of the incident power. Raises OutOfReachError, which holds the best figures so
    far, rather than pass `max_unknowns`, `max_memory` (bytes per rank; by default most of what is free) or
    `time_limit` (seconds). `progress` is called on every rank after each solve.
    """
    _check(target, max_unknowns=max_unknowns, max_memory=max_memory, time_limit=time_limit)
    comm = communicator(comm)
    tolerance = min(case.solver.tolerance, max(_RESIDUAL_PER_TARGET * target, _TIGHTEST_TOLERANCE))
    case = replace(case, solver=replace(case.solver, tolerance=tolerance))
    solves = Solves(case, comm, max_unknowns, max_memory, time_limit, progress)
    with agreed(comm):
        plan = Plan(case, lambda grid: solves.obstacle(grid) is None)
    best = None
    with abort_on_lone_failure(comm):
        grid = plan.first()
        try:
            while True:
                stencil = plan.stencil(grid)
                # Once there is an estimate to fall back on, the finest grid goes first: it is the others' guess.
                for each in stencil.grids[:: -1 if best else 1]:
                    solves.solve(each)
                finest = solves.largest
                if finest is None or finest.case.grid != grid:
                    raise RuntimeError("the finest grid is not the largest that was solved")
                noise = _NOISE_PER_RESIDUAL * finest.case.solver.tolerance
                limit = stencil.limit(solves.tables, noise)
                best = _convergence(finest, limit, target, solves)
                # Rank 0 decides, as another kind of processor could round differently.
                if comm.bcast(limit.power_error <= target):
                    return best
                if noise >= target:
                    raise LimitReached(f"the linear solves leave an error of about {noise:.0e} in the powers")
                grid = _next_grid(plan, stencil, comm.bcast(limit), target, solves)
        except (LimitReached, CaseError, ConvergenceError) as error:
            if solves.largest is None and not isinstance(error, LimitReached):
                raise
            raise _out_of_reach(error, best, target, plan, solves) from error


def _next_grid(plan: Plan, stencil: Stencil, limit: Limit, target: float, solves: Solves) -> Grid:
    least = plan.least_grid(stencil.finest, limit, target)
    if obstacle := solves.obstacle(least):
        raise LimitReached(f"at the observed rate it takes a grid that is too large: {obstacle}")
    obstacle = f"no grid finer than {described(stencil.finest)} holds the pattern"
    for grid in plan.refinements(stencil.finest, limit, target):
        obstacle = solves.obstacle(grid)
        if obstacle is None:
            return grid
    raise LimitReached(obstacle)


def _convergence(finest: Result, limit: Limit, target: float, solves: Solves) -> Convergence:
    # A measured error replaces the guess that a plain solve makes about its grid.
    finest = replace(finest, warnings=tuple(text for text in finest.warnings if not is_coarse_grid_warning(text)))
    return Convergence(
        target=target,
        estimated_error=limit.power_error,
        estimated_amplitude_error=limit.amplitude_error,
        axes={
            name: Refinement(size=getattr(finest.case.grid, name), error=error, order=limit.trends[name].order)
            for name, error in limit.errors.items()
        },
        result=finest,
        history=tuple(solves.history),
        _limit=replace(finest, _table=limit.table),
    )


def _out_of_reach(
    cause: Exception, best: Convergence | None, target: float, plan: Plan, solves: Solves
) -> OutOfReachError:
    reason = str(cause) if isinstance(cause, LimitReached) else f"a finer grid failed: {cause}"
    if best is None and (largest := solves.largest) is not None:
        alone = Stencil(largest.case.grid, {ladder: [largest.case.grid] for ladder in plan.ladders}, {})
        best = _convergence(largest, alone.limit(solves.tables, 0), target, solves)
    message = f"the target of {target:g} is out of reach: {reason.rstrip('.')}."
    if best is None:
        return OutOfReachError(message, None)
    known = f"about {best.estimated_error:.1e}" if math.isfinite(best.estimated_error) else "unknown"
    note = f"converge missed its target of {target:g}: the error of its best figures is {known}."
    warnings = (*best.result.warnings, note)
    best = replace(
        best,
        history=tuple(solves.history),
        result=replace(best.result, warnings=warnings),
        _limit=replace(best._limit, warnings=warnings),
    )
    return OutOfReachError(f"{message} The error of the best figures so far is {known}.", best)


def _check(target: float, **limits: float | None) -> None:
    problems = [
        f"{name}: must be a positive number, but is {value!r}"
        for name, value in limits.items()
        if value is not None and not (isinstance(value, Real) and value > 0)
    ]
    if not (isinstance(target, Real) and 0 < target < 1):
        problems.insert(0, f"target: must be a fraction of the incident power between 0 and 1, but is {target!r}")
    if problems:
        raise CaseError(*problems)


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
