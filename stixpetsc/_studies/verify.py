"""A solve checked against the spectral-domain method, and the paper's error energy."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from .. import _spectral
from .._case.model import Case
from .._errors import CaseError
from .._physics.floquet import Lattice
from .._physics.stack import Medium
from .._physics.waves import to_axes, to_modes
from .._results.result import Result
from .._solver.collective import communicator, on_root
from .._solver.runtime import single_threaded
from .._solver.system import Progress, solve

# The spectral method inverts a U x U matrix on one rank, which takes some seconds at this size.
_MOST_DEFAULT_HARMONICS = 3001


@dataclass(frozen=True, kw_only=True, eq=False)
class Verification:
    """How far `result` is from the spectral method's solution with p' up to `orders` and U = `harmonics`.

    `amplitudes` are the spectral method's, by (harmonic, p, side, polarization). `power_difference` is the largest
    over the outgoing orders.
    """

    result: Result
    error_energy: float
    power_difference: float
    orders: int
    harmonics: int
    amplitudes: Mapping[tuple[int, int, str, str], complex] = field(repr=False)

    @property
    def scope(self) -> str:
        """A sentence on which errors the comparison can show."""
        own = self.result.case.grid.harmonics
        if self.result.case.modulation is None:
            return "The difference is the spatial error of the two methods."
        if self.harmonics == own:
            return (
                f"Both methods keep the same {own} harmonics, so the difference shows spatial error only. "
                "`stixpetsc converge` also measures the error of leaving out the other harmonics."
            )
        return (
            f"The spectral method keeps {self.harmonics} harmonics and the MoM {own}, so the difference mixes the "
            "spatial error with that of the two truncations in time."
        )

    def to_dict(self) -> dict[str, Any]:
        """The object that `verify --json` prints. Not collective."""
        return self.result.to_dict() | {
            "error_energy": self.error_energy,
            "power_difference": self.power_difference,
            "spectral": {"orders": self.orders, "harmonics": self.harmonics},
            "scope": self.scope,
        }


def verify(
    case: Case,
    *,
    orders: int | None = None,
    harmonics: int | None = None,
    comm: Any = None,
    progress: Progress | None = None,
) -> Verification:
    """Solve by the MoM and by the spectral method, and compare. Collective over `comm`, all ranks by default.

    The spectral method runs first, on rank 0, with p' in -`orders`..`orders` and U = `harmonics`; the defaults suit
    the case. It raises CaseError, before the MoM starts, unless impedance strips that are uniform along y cover the
    sheet. Both methods truncate in time alike, so at equal U the comparison shows spatial error only.
    """
    comm = communicator(comm)
    with single_threaded():
        reference = on_root(comm, lambda: _reference(case, orders, harmonics))
    result = solve(case, comm=comm, progress=progress)
    own: dict[tuple[int, int, str, str], float]
    own = {(o.harmonic, o.p, o.side, o.polarization): o.power for o in result.orders if o.q == 0}
    other = {key: abs(amplitude) ** 2 for key, amplitude in reference.amplitudes.items()}
    return Verification(
        result=result,
        error_energy=_spectral.error_energy(_sheet_field(result, *reference.window), reference.field),
        power_difference=max(abs(own.get(key, 0) - other.get(key, 0)) for key in own.keys() | other.keys()),
        orders=reference.orders,
        harmonics=reference.harmonics,
        amplitudes=reference.amplitudes,
    )


def error_energy(result: Result, reference: Result) -> float:
    """The paper's relative distance between two solutions, which may be on different grids.

    It compares the field that the sheet current makes at z = 0, over the orders with |nu| <= 30, |p'| <= 30 and q = 0.
    Collective over the ranks that hold the two results. Raises CaseError if their orders are not the same waves.
    """
    if Lattice.of(result.case) != Lattice.of(reference.case):
        raise CaseError("reference: its wave, stixel or modulation differs from the result's, so they share no orders")
    window = _spectral.error_window(result.case, max(result.case.grid.harmonics, reference.case.grid.harmonics))
    return _spectral.error_energy(_sheet_field(result, *window), _sheet_field(reference, *window))


@dataclass(frozen=True)
class _Reference:
    """The little of a spectral solution that every rank needs."""

    orders: int
    harmonics: int
    window: tuple[np.ndarray, np.ndarray]
    field: np.ndarray
    amplitudes: dict[tuple[int, int, str, str], complex]


def _reference(case: Case, orders: int | None, harmonics: int | None) -> _Reference:
    default = replace(case.grid, harmonics=min(case.grid.harmonics, _MOST_DEFAULT_HARMONICS))
    solution = _spectral.solve_spectral(
        case,
        orders=_spectral.default_orders(replace(case, grid=default)) if orders is None else orders,
        harmonics=default.harmonics if harmonics is None else harmonics,
    )
    window = _spectral.error_window(case, max(case.grid.harmonics, solution.harmonics))
    return _Reference(solution.orders, solution.harmonics, window, solution.sheet_field(*window), solution.amplitudes)


def _sheet_field(result: Result, harmonic: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Collective. -Z_t J [..., x/y] in the orders (`harmonic`, `p`, 0), and zero at harmonics that were left out."""
    currents = result._currents
    lattice, own = currents.mesh.lattice, np.isin(harmonic, currents.harmonics)
    row, q = np.searchsorted(currents.harmonics, harmonic[own]), np.zeros_like(p[own])
    kx, ky = lattice.kx(p[own]), lattice.ky(q)
    direction = lattice.tm_direction(kx, ky)
    current = to_modes(direction, currents.mesh.floquet_currents(currents.values, currents.harmonics, row, p[own], q))
    impedance = Medium.of(result.case).impedance(lattice.frequency(harmonic[own]), kx**2 + ky**2)
    share = np.zeros((*harmonic.shape, 2), dtype=complex)
    share[own] = to_axes(direction, -impedance * current).T
    return currents.total(share)
