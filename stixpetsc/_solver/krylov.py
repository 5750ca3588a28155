"""The KSP around a shell matrix and preconditioner, judged by the true residual."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from .._case.model import Solver
from .._errors import CaseError
from .collective import agreed
from .operator import Operator
from .preconditioners.lti import Lti
from .preconditioners.resonant import Resonant
from .runtime import petsc

RESTART = 30
_LONGEST_RESTART = 200
_SPARE_BYTES = 2**29
# GMRES's own estimate drifts from the true residual, and a restart from the solution so far closes the gap.
_MOST_REFINEMENTS = 4

# Called on every rank with the iteration, the relative residual and a collective way to get the current solution.
# It returns True, on all ranks alike, to stop.
Watcher = Callable[[int, float, Callable[[], np.ndarray]], bool]


@dataclass(frozen=True)
class Outcome:
    """How a solve ended. `reason` is PETSc's name for it, or "stopped" if the watcher asked for that."""

    values: np.ndarray
    iterations: int
    residual: float
    history: np.ndarray
    reason: str


class Krylov:
    """Every call is collective."""

    def __init__(self, operator: Operator, preconditioner: Lti | Resonant, options: Solver) -> None:
        module, layout = petsc(), operator.layout
        self._operator = operator
        entries = operator.shape[1] * scalars_per_unknown()
        size = layout.owned * entries, layout.count * entries
        self.matrix = module.Mat().createPython((size, size), operator, comm=layout.comm)
        self.matrix.setUp()
        self.rhs = self.matrix.createVecLeft()
        ksp = self.ksp = module.KSP().create(comm=layout.comm)
        ksp.setOperators(self.matrix)
        ksp.setType("fgmres" if preconditioner.flexible else "gmres")
        ksp.setGMRESRestart(_restart(operator, preconditioner))
        ksp.setPCSide(module.PC.Side.RIGHT)
        ksp.setTolerances(rtol=options.tolerance, atol=0, max_it=options.max_iterations)
        ksp.getPC().setType("python")
        ksp.getPC().setPythonContext(preconditioner)
        # PETSc cannot remove one monitor without those of -ksp_monitor, so ours stays and is refilled.
        monitors: list[Callable[[int, float], None]] = []
        self._monitors = monitors
        ksp.setMonitor(lambda _, iteration, norm: [monitor(iteration, norm) for monitor in monitors])
        try:
            with agreed(layout.comm):
                ksp.setFromOptions()
                ksp.setUp()
        except module.Error as error:
            self.destroy()
            raise CaseError(f"PETSc options: {_petsc_message(error)}") from error

    @property
    def tolerance(self) -> float:
        """The case's, unless -ksp_rtol or the caller changed it."""
        return float(self.ksp.getTolerances()[0])

    def solve(self, guess: np.ndarray | None, watcher: Watcher | None) -> Outcome:
        """`guess` is [own harmonic, unknown]."""
        ksp, operator, scale = self.ksp, self._operator, self.rhs.norm()
        if scale == 0:
            return Outcome(np.zeros(operator.shape, dtype=complex), 0, 0.0, np.zeros(1), "CONVERGED_ATOL")
        solution, work = self.rhs.duplicate(), self.rhs.duplicate()
        operator.write(solution)[:] = 0 if guess is None else guess
        limit, done, stopped = ksp.getTolerances()[3], 0, False
        history: list[float] = []
        failures: list[Exception] = []

        def snapshot() -> np.ndarray:
            return operator.read(ksp.buildSolution(work)).copy()

        def monitor(iteration: int, norm: float) -> None:
            nonlocal stopped
            history[done + iteration :] = [norm / scale]
            if watcher is None or stopped:
                return
            try:
                stopped = watcher(done + iteration, norm / scale, snapshot)
            except Exception as error:  # Raised through PETSc, it would lose its type and leave the KSP locked.
                failures.append(error)
                stopped = True
            if stopped:
                ksp.setTolerances(max_it=max(iteration, 1))

        self._monitors.append(monitor)
        try:
            residual = math.inf
            for attempt in range(_MOST_REFINEMENTS + 1):
                ksp.setInitialGuessNonzero(guess is not None or attempt > 0)
                ksp.setTolerances(max_it=limit - done)
                with operator.layout.profile.phase("krylov"):
                    ksp.solve(self.rhs, solution)
                done += ksp.getIterationNumber()
                self.matrix.mult(solution, work)
                work.axpy(-1, self.rhs)
                previous, residual = residual, work.norm() / scale
                claimed = ksp.getConvergedReason() == petsc().KSP.ConvergedReason.CONVERGED_RTOL
                drifted = claimed and self.tolerance < residual < previous / 2
                if stopped or done >= limit or not drifted:
                    break
            if failures:
                raise failures[0]
            reason = "stopped" if stopped else _reason_name(ksp.getConvergedReason())
            return Outcome(operator.read(solution).copy(), done, residual, np.array(history), reason)
        finally:
            self._monitors.clear()
            ksp.setTolerances(max_it=limit)
            ksp.setInitialGuessNonzero(False)
            solution.destroy()
            work.destroy()

    def destroy(self) -> None:
        for item in (self.ksp, self.rhs, self.matrix):
            item.destroy()


def _restart(operator: Operator, preconditioner: Lti | Resonant) -> int:
    """`resonant` seldom needs 30 iterations, and then a restart may stall it. PETSc allocates only what it reaches."""
    if preconditioner.name == "lti":
        return RESTART
    step = 16 * int(operator.layout.limits[1]) * operator.shape[1] * (1 + preconditioner.flexible)
    return min(max(_SPARE_BYTES // step, RESTART), _LONGEST_RESTART)


def scalars_per_unknown() -> int:
    return 1 if np.issubdtype(petsc().ScalarType, np.complexfloating) else 2


def _reason_name(code: int) -> str:
    names = (name for name, value in vars(petsc().KSP.ConvergedReason).items() if value == code)
    return next(names, str(code))


def _petsc_message(error: Exception) -> str:
    """PETSc's explanation without its C stack."""
    lines = [line.split("] ", 1)[-1] for line in str(error).splitlines()[1:] if "() at " not in line]
    return " ".join(lines) or str(error)
