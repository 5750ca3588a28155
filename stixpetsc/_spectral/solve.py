"""Solves a case by the spectral-domain method, at a given truncation or one that suits it."""

from __future__ import annotations

import math
from numbers import Integral

import numpy as np
from scipy.sparse.linalg import LinearOperator, gmres

from .._case.model import Case
from .._errors import CaseError, ConvergenceError
from .._physics.floquet import Lattice
from .._physics.stack import Medium
from .error_energy import WINDOW_REACH
from .illumination import field_without_sheet
from .preconditioner import TwoLevel
from .solution import SpectralSolution
from .strips import strips_of
from .system import SpectralSystem, X

# Each region holds U x U matrices, of 400 MB at this size.
MOST_HARMONICS = 5001
_MOST_ORDERS = 2000
_RESTART = 200
_BASIS_ENTRIES = 50_000_000
_STAGNATION = 0.9
_AFFORDABLE_UNKNOWNS = 200_000


def solve_spectral(case: Case, *, orders: int, harmonics: int | None = None) -> SpectralSolution:
    """Solve with p' in -`orders`..`orders` and U = `harmonics`, the case's by default. Not collective.

    The true relative residual meets `case.solver.tolerance`, or ConvergenceError is raised. A sheet that is not made
    of impedance strips, uniform along y, raises CaseError.
    """
    harmonics = case.grid.harmonics if harmonics is None else harmonics
    _check_truncation(case, orders, harmonics)
    system = SpectralSystem(case, orders, harmonics)
    unknown, iterations, residual = _iterate(system, case.solver.tolerance, case.solver.max_iterations)
    return SpectralSolution(case, system.p, system.scattered_field(unknown), iterations, residual)


def default_orders(case: Case) -> int:
    """An `orders` that covers the error window and resolves more than the case's grid, at a bounded cost.

    A current across the strips gets more, as it converges slowly where their impedances differ widely. Not collective.
    """
    strips, lattice = strips_of(case), Lattice.of(case)
    if len(strips) == 1 and (lattice.stixels == 1 or case.grid.harmonics == 1):
        return 0  # A uniform sheet scatters into p = 0 alone.
    reach = case.grid.harmonics // 2
    window = WINDOW_REACH + math.ceil(min(WINDOW_REACH, reach) / lattice.stixels)
    guided = Medium.of(case).largest_index * (1 + reach * lattice.ratio) * lattice.size_x / (2 * math.pi)
    least = max(window, 40, math.ceil(2 * guided))
    wanted = max(case.grid.nx / 2, 8 / min(strip.width for strip in strips))
    if lattice.ky0 != 0 or field_without_sheet(case)[X] != 0:
        wanted = max(200, 2 * wanted)
    affordable = _AFFORDABLE_UNKNOWNS / (2 * case.grid.harmonics * (1 if lattice.ky0 == 0 else 2))
    return min(max(least, math.ceil(min(wanted, affordable, _MOST_ORDERS / 2))), _MOST_ORDERS)


def _check_truncation(case: Case, orders: int, harmonics: int) -> None:
    problems = []
    if not isinstance(orders, Integral) or not 0 <= orders <= _MOST_ORDERS:
        problems.append(f"orders: must be a whole number from 0 to {_MOST_ORDERS}, but is {orders!r}")
    if not isinstance(harmonics, Integral) or harmonics < 1 or harmonics % 2 == 0:
        problems.append(f"harmonics: must be a positive odd number, but is {harmonics!r}")
    elif harmonics > MOST_HARMONICS:
        problems.append(f"harmonics: the spectral method is serial and takes up to {MOST_HARMONICS}, not {harmonics}")
    elif harmonics > 1 and case.modulation is None:
        problems.append(f"harmonics: a case without modulation has 1, not {harmonics}")
    if problems:
        raise CaseError(*problems)


def _iterate(system: SpectralSystem, tolerance: float, most_iterations: int) -> tuple[np.ndarray, int, float]:
    """Right-preconditioned GMRES, restarted from the true residual: (unknown, iterations, relative residual)."""
    shape, size, scale = system.rhs.shape, system.rhs.size, float(np.linalg.norm(system.rhs))
    unknown = np.zeros_like(system.rhs)
    if scale == 0:
        return unknown, 0, 0.0
    precondition = TwoLevel(system)
    operator = LinearOperator((size, size), lambda v: system.apply(precondition(v.reshape(shape))), dtype=complex)
    history: list[float] = []
    defect, residual = system.rhs, 1.0
    while not residual <= tolerance:
        restart = max(1, min(_RESTART, max(30, _BASIS_ENTRIES // size), most_iterations - len(history)))
        step, _ = gmres(
            operator,
            defect.ravel(),
            rtol=0.5 * tolerance / residual,
            restart=restart,
            maxiter=1,
            callback=history.append,
            callback_type="pr_norm",
        )
        unknown += precondition(step.reshape(shape))
        defect = system.rhs - system.apply(unknown)
        previous, residual = residual, float(np.linalg.norm(defect)) / scale
        if not residual <= tolerance and (len(history) >= most_iterations or not residual < _STAGNATION * previous):
            raise ConvergenceError(
                f"the spectral method stopped at a residual of {residual:.2g} after {len(history)} iterations, "
                f"above the tolerance of {tolerance:.2g}",
                len(history),
                residual,
            )
    return unknown, len(history), residual
