"""One case set up on a communicator: the operator, the right-hand side and the KSP."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, Self

import numpy as np

from .._case.model import Case
from .._case.slips import likely_slips
from .._discretisation.sheet import Sheet, discretise
from .._errors import CaseError, ConvergenceError
from .._physics.waves import Incidence, to_axes
from .._results.currents import Currents
from .._results.resolution import coarse_grid_warnings
from .._results.result import Result
from .capacity import memory_per_rank
from .collective import abort_on_lone_failure, agreed, communicator, on_root
from .krylov import Krylov, Outcome, Watcher, scalars_per_unknown
from .layout import Layout
from .memory import Footprint, require_fit, require_room_to_lay_out
from .operator import Operator
from .outputs import measure
from .preconditioners.choice import build_preconditioner, planned_ports
from .preconditioners.ports import PortSet
from .profile import Profile
from .runtime import mpi, petsc, single_threaded, versions

_LARGEST_MPI_COUNT = 2**31 - 1

Progress = Callable[[int, float], object]


class System:
    """The linear system of a case, distributed by harmonic over `comm` (by default all ranks).

    Every call is collective. Use it in a `with` block, or call `destroy`. With `both_components`, both currents are
    carried even where the incident wave excites only one.
    """

    def __init__(self, case: Case, *, comm: Any = None, both_components: bool = False) -> None:
        comm = communicator(comm)
        profile = Profile()
        start = time.perf_counter()
        self.case, self._user_comm = case, comm
        with abort_on_lone_failure(comm), single_threaded():
            ranks, share = comm.Get_size(), memory_per_rank(comm)
            with profile.phase("discretise"), agreed(comm):
                require_room_to_lay_out(case, ranks, share)
                self._sheet = discretise(case, both_components=both_components)
            _require_same_sheet(self._sheet, comm)
            ports = on_root(comm, lambda: _plan(self._sheet, ranks, share))
            # A communicator of our own keeps our messages apart from the caller's.
            self._layout = Layout(comm.Dup(), case.grid.harmonics, profile)
            self._operator = Operator(self._sheet, self._layout, self._known_symbol())
            self._preconditioner = build_preconditioner(self._operator, ports)
            self._krylov = Krylov(self._operator, self._preconditioner, case.solver)
            self._excite(Incidence.of(case))
        self._setup_seconds = time.perf_counter() - start

    @property
    def operator(self) -> Any:
        """The PETSc shell matrix. Its unknowns are ordered [harmonic, `active` rooftop]: see docs/api.md."""
        return self._krylov.matrix

    @property
    def rhs(self) -> Any:
        """The PETSc vector of the tested incident field."""
        return self._krylov.rhs

    @property
    def ksp(self) -> Any:
        """The PETSc KSP, which may be reconfigured before `solve`."""
        return self._krylov.ksp

    @property
    def harmonics(self) -> np.ndarray:
        """The harmonics nu that this rank owns. Not collective."""
        return self._layout.harmonics.copy()

    @property
    def active(self) -> np.ndarray:
        """[x/y, m, n]: the rooftops that are unknowns. Not collective."""
        mesh = self._sheet.mesh
        active = np.zeros((2, *mesh.shape[1:]), dtype=bool)
        active[list(mesh.components)] = mesh.active
        return active

    def solve(self, *, progress: Progress | None = None) -> Result:
        """Solve, or raise ConvergenceError. `progress` is called on every rank with the iteration and the residual."""

        def watcher(iteration: int, residual: float, snapshot: Callable[[], np.ndarray]) -> bool:
            with agreed(self._layout.comm):
                if progress is not None:
                    progress(iteration, residual)
            return False

        return self._finish(self._iterate(None, None if progress is None else watcher))

    def destroy(self) -> None:
        """Free the PETSc objects and the communicator. Results stay valid."""
        if self._layout.comm != mpi().COMM_NULL:
            self._krylov.destroy()
            self._layout.comm.Free()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.destroy()

    def _known_symbol(self) -> np.ndarray | None:
        """A sweep overrides this to hand over an earlier operator's symbol, if it fits `_sheet`."""
        return None

    def _excite(self, incidence: Incidence) -> None:
        """Make `incidence` the right-hand side."""
        self._incidence, sheet = incidence, self._sheet
        _, kx, ky = incidence.wavevector(sheet.lattice)
        field = to_axes(sheet.lattice.tm_direction(kx, ky), incidence.at_sheet(sheet.lattice, sheet.medium))
        rhs = self._operator.write(self._krylov.rhs)
        rhs[:] = 0
        rhs[self._layout.harmonics == incidence.harmonic] = sheet.mesh.tested_order(incidence.p, incidence.q, field)

    def _iterate(self, guess: np.ndarray | None, watcher: Watcher | None) -> Outcome:
        """Run the KSP from `guess` [own harmonic, unknown], whether or not it converges."""
        with self._running("solve"):
            return self._krylov.solve(guess, watcher)

    def _currents(self, values: np.ndarray) -> Currents:
        return Currents(self._sheet.mesh, self._layout.harmonics, values, self._user_comm)

    def _finish(self, outcome: Outcome) -> Result:
        """The result of a converged `outcome`."""
        tolerance = self._krylov.tolerance
        if not outcome.residual <= tolerance:
            message = _failure_message(outcome, tolerance, self._preconditioner.name, self._sheet)
            raise ConvergenceError(message, outcome.iterations, outcome.residual)
        currents, profile = self._currents(outcome.values), self._layout.profile
        with self._running("outputs"):
            table, balance = measure(self._operator, currents, self._incidence)
            coarse = coarse_grid_warnings(self.case, currents, modulated=bool(self._sheet.modulated_loads))
        if not (np.isfinite(table["amplitude"]).all() and math.isfinite(balance.error)):
            raise ConvergenceError("the outgoing waves are not finite", outcome.iterations, outcome.residual)
        seconds = {"setup": self._setup_seconds} | {name: profile.seconds[name] for name in ("solve", "outputs")}
        return Result(
            case=self.case if tolerance == self.case.solver.tolerance else _with_tolerance(self.case, tolerance),
            balance=balance,
            iterations=outcome.iterations,
            residual=outcome.residual,
            residual_history=outcome.history,
            unknowns=self._layout.count * self._sheet.mesh.unknowns,
            ranks=self._layout.ranks,
            preconditioner=self._preconditioner.name,
            coupling=self._operator.coupling.form,
            seconds=self._largest(seconds),
            profile=self._largest(profile.summary()),
            warnings=(*likely_slips(self.case), *coarse),
            versions=versions(),
            _table=table,
            _read_currents=lambda: currents,
        )

    @contextmanager
    def _running(self, phase: str) -> Iterator[None]:
        profile = self._layout.profile
        profile.seconds[phase] = 0
        with abort_on_lone_failure(self._layout.comm), single_threaded(), profile.phase(phase):
            yield

    def _largest(self, values: dict[str, float]) -> dict[str, float]:
        largest = np.array(list(values.values()), dtype=float)
        self._layout.comm.Allreduce(mpi().IN_PLACE, largest, op=mpi().MAX)
        return dict(zip(values, map(float, largest), strict=True))


def solve(case: Case, *, comm: Any = None, progress: Progress | None = None) -> Result:
    """Solve a case. Collective over `comm`, which is all ranks by default.

    Raises CaseError or ConvergenceError on every rank. `progress` is called with the iteration and the residual.
    """
    with System(case, comm=comm) as system:
        return system.solve(progress=progress)


def _plan(sheet: Sheet, ranks: int, share: int) -> list[PortSet]:
    """The preconditioner's ports, once it is clear that the solve fits the memory and the libraries' integers."""
    ports = planned_ports(sheet)
    require_fit(Footprint(sheet, ports), ranks, share)
    count, entries = sheet.frequencies.size, sheet.mesh.unknowns * scalars_per_unknown()
    if count * entries > np.iinfo(petsc().IntType).max:
        raise CaseError(f"grid: {count * entries:,} vector entries need a PETSc configured --with-64-bit-indices")
    nodes = sum(load.nodes * len(load.modulated_terms) for load in sheet.loads)
    if ranks > 1 and max(-(-count // ranks) * nodes, -(-nodes // ranks) * count) > _LARGEST_MPI_COUNT:
        raise CaseError("grid: one rank's share overflows MPI's 32-bit counts. Use more ranks.")
    return ports


def _with_tolerance(case: Case, tolerance: float) -> Case:
    try:
        return replace(case, solver=replace(case.solver, tolerance=tolerance))
    except CaseError:  # PETSc's options allow more than a case does.
        return case


def _require_same_sheet(sheet: Sheet, comm: Any) -> None:
    """Ranks that disagree on the case would hang, or solve something that nobody asked for."""
    case, terms = sheet.case, [term for load in sheet.loads for term in load.terms]
    exact = case.wave, case.stixel, case.grid, case.stack, case.modulation, case.solver, sheet.owner.tobytes()
    own = exact, [term.coefficients[:8] for term in terms]
    first = comm.bcast(own)
    with agreed(comm):
        alike = exact == first[0] and [c.shape for c in own[1]] == [c.shape for c in first[1]]
        if not (
            alike and all(np.allclose(a, b, 0, 1e-10 * np.abs(b).max()) for a, b in zip(own[1], first[1], strict=True))
        ):
            raise CaseError(f"rank {comm.Get_rank()} has another case than rank 0. Does a waveform function differ?")


def _failure_message(outcome: Outcome, tolerance: float, preconditioner: str, sheet: Sheet) -> str:
    if not math.isfinite(outcome.residual):
        return (
            f"the residual is not finite after {outcome.iterations} iterations ({outcome.reason}). "
            "Check the magnitudes of the sheet's values, and any PETSc options."
        )
    advice = []
    if outcome.reason.startswith("CONVERGED"):
        advice.append("raise solver.tolerance, as rounding error or a PETSc option ends the solve above it")
    else:
        if preconditioner == "lti" and sheet.modulated_loads:
            advice.append('set solver.preconditioner = "resonant"')
        advice += ["raise solver.max_iterations", "pass -ksp_gmres_restart 200"]
        if sheet.modulated_loads:
            advice.append("add a little loss, in case the modulation is at the threshold of oscillation")
    return (
        f"not converged: the residual is {outcome.residual:.2e} after {outcome.iterations} iterations, and the "
        f"tolerance is {tolerance:g} ({outcome.reason}). Things to try: {'; '.join(advice)}."
    )
