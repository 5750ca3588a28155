"""Solves one point after another on a group of ranks, reusing what the last ones leave behind."""

from __future__ import annotations

import dataclasses
from collections import deque
from collections.abc import Callable
from typing import Any

import numpy as np

from ..._case import waveforms
from ..._case.model import Case
from ..._discretisation.sheet import Sheet, lay_out
from ..._physics.waves import Incidence
from ..._results.result import Result
from ..._solver.collective import agreed
from ..._solver.system import System

_REMEMBERED_SOLUTIONS = 6
# A guess costs a product for each solution in it, and one that gains less than this saves no iteration.
_USEFUL_RESIDUAL = 0.5
_TUNED_WAVEFORMS = waveforms.SawtoothPhase | waveforms.ResonantSine | waveforms.ReflectionPhase


class _System(System):
    """Takes over the last point's symbol if only the sheet or the solver's settings have changed."""

    def __init__(self, case: Case, comm: Any, symbols: dict[object, np.ndarray]) -> None:
        self._symbols = symbols
        super().__init__(case, comm=comm)
        symbols[_symbol_key(self._sheet)] = self._operator.symbol

    def _known_symbol(self) -> np.ndarray | None:
        symbol = self._symbols.get(_symbol_key(self._sheet))
        self._symbols.clear()
        return symbol


class PointSolver:
    """Every call is collective over `comm`. With `reuse` off, each point is solved exactly as `solve` would."""

    def __init__(self, comm: Any, *, reuse: bool) -> None:
        self._comm, self._reuse = comm, reuse
        self._system: System | None = None
        self._symbols: dict[object, np.ndarray] = {}
        self._solutions: deque[tuple[object, np.ndarray]] = deque(maxlen=_REMEMBERED_SOLUTIONS)

    def solve(self, case: Case, should_stop: Callable[[], bool]) -> Result | None:
        """The result, or None if `should_stop`, which is collective and is asked at each iteration, said so."""
        system = self._set_up(case)
        mesh = system._sheet.mesh
        unknowns = case.grid.harmonics, mesh.components, mesh.shape, mesh.active.tobytes()
        earlier = [values for key, values in self._solutions if key == unknowns]
        outcome = system._iterate(_best_guess(system, earlier) if earlier else None, lambda *_: should_stop())
        if outcome.reason == "stopped" and not outcome.residual <= system._krylov.tolerance:
            return None
        result = system._finish(outcome)
        if self._reuse:
            self._solutions.append((unknowns, outcome.values))
        return result

    def release(self) -> None:
        """Free the present system."""
        if self._system is not None:
            self._system.destroy()
            self._system = None

    def _set_up(self, case: Case) -> System:
        system = self._system
        with agreed(self._comm):
            shared = self._reuse and system is not None and share_system(system.case, case)
        if shared and system is not None:
            system.case = case
            system._excite(Incidence.of(case))
            return system
        del system
        self.release()
        self._system = _System(case, self._comm, self._symbols if self._reuse else {})
        return self._system


def share_system(first: Case, second: Case) -> bool:
    """Whether the cases differ only in the right-hand side. Not collective.

    Where each polarization drives one current component alone, carrying both would cost more than a second set-up.
    """
    wave = dataclasses.replace(second.wave, polarization=first.wave.polarization)
    if vars(first) != vars(second) | {"wave": wave} or any(tuned.tuned_for is None for tuned in tuned_waveforms(first)):
        return False
    return lay_out(first)[0].components == lay_out(second)[0].components


def tuned_waveforms(case: Case) -> list[_TUNED_WAVEFORMS]:
    """The capacitances that are worked out from the incident wave. Not collective."""
    return [region.capacitance for region in case.sheet if isinstance(region.capacitance, _TUNED_WAVEFORMS)]


def _symbol_key(sheet: Sheet) -> object:
    return sheet.lattice, sheet.medium, sheet.mesh.components, sheet.case.grid


def _best_guess(system: System, solutions: list[np.ndarray]) -> np.ndarray | None:
    """The combination of `solutions`, each [own harmonic, unknown], with the least residual in the new system.

    That covers extrapolation along an axis, with any spacing, and a polarization that mixes two earlier ones.
    """
    operator, count = system._operator, len(solutions)
    with system._running("solve"):
        columns = np.empty((count + 1, *operator.shape), dtype=complex)
        for solution, column in zip(solutions, columns, strict=False):
            operator.product(solution, column)
        columns[count] = operator.read(system.rhs)
        # Neighbouring solutions are nearly parallel, so normal equations would lose the digits that matter.
        own = np.zeros((count + 1, count + 1), dtype=complex)
        if columns.size:
            factor = np.linalg.qr(columns.reshape(count + 1, -1).T, mode="r")
            own[: len(factor)] = factor
        factors = system._layout.comm.gather(own)
        weights = system._layout.comm.bcast(None if factors is None else _weights(np.concatenate(factors)))
        if weights is None:
            return None
        return np.asarray(sum(weight * solution for weight, solution in zip(weights, solutions, strict=True)))


def _weights(factor: np.ndarray) -> np.ndarray | None:
    if not np.isfinite(factor).all():
        return None
    products, rhs = factor[:, :-1], factor[:, -1]
    weights = np.linalg.lstsq(products, rhs, rcond=1e-10)[0]
    return weights if np.linalg.norm(products @ weights - rhs) < _USEFUL_RESIDUAL * np.linalg.norm(rhs) else None
