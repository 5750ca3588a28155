"""E and H anywhere in and around the stack, and the current on the sheet."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from .._discretisation.sheet import interpath_phase
from .._physics.floquet import FREE_SPACE_IMPEDANCE
from .currents import Currents
from .fields_orders import Expansion
from .fields_points import Points, Samples
from .result import Result

COMPONENTS = ("Ex", "Ey", "Ez", "Hx", "Hy", "Hz")
ALIASES = 4
Part = Literal["total", "scattered"]
# A point on a cell's edge belongs to the cell of larger x or y, whatever the rounding.
_TIE_BREAK = 1e-9


def fields(
    result: Result,
    x: ArrayLike,
    y: ArrayLike,
    z: ArrayLike,
    *,
    t: ArrayLike | None = None,
    harmonic: ArrayLike | None = None,
    part: Part = "total",
    aliases: int = ALIASES,
) -> tuple[np.ndarray, np.ndarray]:
    """E in V/m and H in A/m, each [x/y/z, ...], for an incident wave of 1 V/m.

    `x`, `y` and `z` in metres broadcast with either `t` in seconds, which gives the real field, or `harmonic`, which
    gives that harmonic's peak phasor. A static result needs neither. The sheet is at z = 0, and a point on it or on
    any interface has the field just above. The "scattered" `part` leaves out the incident wave from the air above the
    stack, and is the total field elsewhere. `aliases` is how many copies of the grid's spectrum are summed on each
    side, which matters only within half a cell of the sheet.

    Collective, with the same arguments on every rank, if `result` comes from a solve on several ranks.
    """
    values = field_components(result, COMPONENTS, Points(result.case, x, y, z, t, harmonic), part, aliases)
    return values[:3], values[3:]


def surface_current(
    result: Result, x: ArrayLike, y: ArrayLike, *, t: ArrayLike | None = None, harmonic: ArrayLike | None = None
) -> np.ndarray:
    """The sheet's current in A/m, [x/y, ...], for an incident wave of 1 V/m. Arguments are as for `fields`.

    Collective, with the same arguments on every rank, if `result` comes from a solve on several ranks.
    """
    points, currents = Points(result.case, x, y, 0.0, t, harmonic), result._currents
    return currents.total(points.evaluate(2, lambda samples: _rooftop_sum(currents, samples))) / FREE_SPACE_IMPEDANCE


def field_components(
    result: Result, names: Sequence[str], points: Points, part: str, aliases: int = ALIASES
) -> np.ndarray:
    """Collective. [name, ...]: some of `COMPONENTS`, at the cost of those alone."""
    if part not in ("total", "scattered"):
        raise ValueError(f'part must be "total" or "scattered", not {part!r}')
    if not isinstance(aliases, int | np.integer) or aliases < 0:
        raise ValueError(f"aliases must be a whole number, 0 or more, not {aliases!r}")
    currents = result._currents
    expansion = Expansion(result.case, currents, [COMPONENTS.index(name) for name in names], aliases)

    def on_grid(samples: Samples) -> np.ndarray:
        field = expansion.radiated(samples)
        if 0 in currents.harmonics:
            field += expansion.background(samples, part == "total")
        return field

    values = currents.total(points.evaluate(len(names), on_grid))
    for index, name in enumerate(names):
        if name.startswith("H"):
            values[index] /= FREE_SPACE_IMPEDANCE
    return values


def _rooftop_sum(currents: Currents, samples: Samples) -> np.ndarray:
    """Z_0 J [x/y, 1, when, x, y] of this rank's harmonics."""
    mesh, lattice, total = currents.mesh, samples.lattice, samples.zeros(2)
    _, nx, ny = mesh.shape
    for residue, rows in samples.harmonic_blocks(currents):
        harmonics = currents.harmonics[rows]
        values = mesh.expand(currents.values[rows] * lattice.frequency(harmonics)[:, None])
        for index, axis in enumerate(mesh.components):
            cell, weight = _basis(samples.x / lattice.size_x, nx, rooftop=axis == 0)
            weight = weight * interpath_phase(lattice, np.array(residue), cell // nx)
            along_x = _interpolation(cell, nx, weight * np.exp(-1j * lattice.kx0 * samples.x))
            cell, weight = _basis(samples.y / lattice.size_y, ny, rooftop=axis == 1)
            along_y = _interpolation(cell, ny, weight * np.exp(-1j * lattice.ky0 * samples.y))
            total[axis] += samples.synthesise(values[None, :, index], samples.weights(harmonics), along_x, along_y)
    return total


def _basis(position: np.ndarray, cells: int, *, rooftop: bool) -> tuple[np.ndarray, np.ndarray]:
    """The cell and the value, each [function, position], of the basis functions over `position`, in stixels."""
    scaled = (position + 0.5) * cells
    cell = np.floor(scaled + _TIE_BREAK).astype(np.int64)
    rise = np.maximum(scaled - cell, 0)
    return (
        (np.stack([cell, cell + 1]), np.stack([1 - rise, rise])) if rooftop else (cell[None], np.ones((1, cell.size)))
    )


def _interpolation(cell: np.ndarray, cells: int, weight: np.ndarray) -> sparse.csc_matrix:
    """[cell of stixel 0, position]."""
    functions, positions = cell.shape
    starts = functions * np.arange(positions + 1)
    return sparse.csc_matrix((weight.T.ravel(), cell.T.ravel() % cells, starts), shape=(cells, positions))
