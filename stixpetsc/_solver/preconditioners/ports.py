"""Ports: the few current shapes on the modulated regions whose coupling across harmonics is solved directly."""

from __future__ import annotations

from dataclasses import dataclass
from functools import reduce

import numpy as np

from ..._discretisation.sheet import Load, Sheet, interpath_phase
from ..._physics.waves import to_axes
from ..coupling import as_slice
from ..layout import Layout
from ..toeplitz import spans

MOST_PORTS = 128
# An order can resonate if its reactance opposes the sheet's, and is within these factors of its range over a cycle.
_WEAKEST, _STRONGEST = 0.7, 3.0
_SHAPE_TOLERANCE = 0.3


@dataclass(frozen=True, eq=False)
class PortSet:
    """Ports that couple only among themselves. `shapes`[i] is [node, port] on modulated load i.

    The shapes are orthonormal in the load's overlap. On a sheet that is uniform along y each order `q` has a set.
    """

    shapes: list[np.ndarray]
    q: int | None = None

    @property
    def counts(self) -> list[int]:
        return [shape.shape[1] for shape in self.shapes]


def all_nodes(sheet: Sheet) -> list[PortSet]:
    """Every node is a port, which makes the preconditioner nearly exact."""
    return [PortSet([orthonormal(load, np.eye(load.nodes), 0)[0] for load in sheet.modulated_loads])]


def resonant_orders(sheet: Sheet) -> list[PortSet]:
    """The span of the Floquet orders that can resonate."""
    loads = sheet.modulated_loads
    waves = [_resonant_waves(sheet, load) for load in loads]
    groups: list[tuple[int | None, list[np.ndarray]]]
    if sheet.uniform_along_y:
        groups = [
            (int(q), [waves[:, orders == q] for waves, orders in waves])
            for q in np.unique(np.concatenate([w[1] for w in waves]))
        ]
    else:
        groups = [(None, [columns for columns, _ in waves])]
    sets = []
    for q, columns in groups:
        found = [orthonormal(load, part, _SHAPE_TOLERANCE) for load, part in zip(loads, columns, strict=True)]
        if q is None:
            found = [_with_contacts(sheet, load, *part) for load, part in zip(loads, found, strict=True)]
        strengths = np.sort(np.concatenate([strength for _, strength in found]))[::-1]
        floor = strengths[MOST_PORTS] if strengths.size > MOST_PORTS else 0
        sets.append(PortSet([shapes[:, strength > floor] for shapes, strength in found], q))
    return [ports for ports in sets if sum(ports.counts)]


class PortMap:
    """Between unknowns and the ports of all sets side by side, for this rank's harmonics."""

    def __init__(self, sheet: Sheet, layout: Layout, sets: list[PortSet]) -> None:
        self.sets, self._mesh, loads = sets, sheet.mesh, sheet.modulated_loads
        self.spans = spans([sum(ports.counts) for ports in sets])
        self.count = self.spans[-1].stop
        unknown, stixel = (np.concatenate([getattr(load, name) for load in loads]) for name in ("unknown", "stixel"))
        tests = np.zeros((unknown.size, self.count), dtype=complex)
        columns = iter(spans([count for ports in sets for count in ports.counts]))
        for ports in sets:
            for load, rows, shape in zip(loads, spans([load.nodes for load in loads]), ports.shapes, strict=True):
                tests[rows, next(columns)] = load.overlap @ shape
        residue = sheet.lattice.residue(layout.harmonics)
        self._parts = []
        for shift in np.unique(stixel):
            targets, row = np.unique(unknown[stixel == shift], return_inverse=True)
            matrix = np.zeros((targets.size, self.count), dtype=complex)
            np.add.at(matrix, row, tests[stixel == shift])
            phase = interpath_phase(sheet.lattice, residue, np.array([shift]))
            self._parts.append((shift, as_slice(targets), matrix, phase))

    def measure(self, currents: np.ndarray) -> np.ndarray:
        """[own harmonic, unknown] to [own harmonic, port]."""
        return reduce(np.add, (phase * (currents[:, own] @ matrix.conj()) for _, own, matrix, phase in self._parts))

    def inject(self, rows: slice, fields: np.ndarray) -> np.ndarray:
        """The tested fields [harmonic in `rows`, unknown] of port `fields` [own harmonic, port]."""
        tested = np.zeros((rows.stop - rows.start, self._mesh.unknowns), dtype=complex)
        for _, targets, matrix, phase in self._parts:
            tested[:, targets] += (fields[rows] * phase[rows].conj()) @ matrix.T
        return tested

    def sources(self, residue: int) -> np.ndarray:
        """[port, unknown]: the tested field of each port, for the harmonics of one residue."""
        tested = np.zeros((self.count, self._mesh.unknowns), dtype=complex)
        for shift, targets, matrix, _ in self._parts:
            tested[:, targets] += matrix.T * interpath_phase(self._mesh.lattice, np.array(residue), shift).conj()
        return tested


def orthonormal(load: Load, columns: np.ndarray, tolerance: float) -> tuple[np.ndarray, np.ndarray]:
    """The dominant shapes [node, port] among `columns`, and their relative strengths."""
    squares, vectors = np.linalg.eigh(columns.conj().T @ (load.overlap @ columns))
    largest = squares.max(initial=0)
    kept = squares > max(tolerance**2, 1e-12) * largest
    return columns @ (vectors[:, kept] / np.sqrt(squares[kept])), squares[kept] / largest


def _with_contacts(sheet: Sheet, load: Load, shapes: np.ndarray, strength: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Adds the nodes where a sheet meets metal. Current there crosses little of the sheet, and resonates early."""
    index, m, n = np.unravel_index(sheet.mesh.rooftops[load.unknown], sheet.mesh.shape)
    axis = np.array(sheet.mesh.components)[index]
    metal = np.array([region.metal for region in sheet.case.sheet] + [False])[sheet.owner]
    contacts = np.flatnonzero(metal[m, n] | metal[m - (axis == 0), n - (axis == 1)])
    if sheet.case.sheet[load.region].lumped or contacts.size > MOST_PORTS // 2:
        return shapes, strength
    units = np.zeros((load.nodes, contacts.size))
    units[contacts, np.arange(contacts.size)] = 1
    more, _ = orthonormal(load, units - shapes @ (shapes.conj().T @ (load.overlap @ units)), 1e-2)
    return np.hstack([shapes, more]), np.concatenate([strength, np.full(more.shape[1], _SHAPE_TOLERANCE**2)])


def _resonant_waves(sheet: Sheet, load: Load) -> tuple[np.ndarray, np.ndarray]:
    """Plane waves [node, wave] up to each polarization's cut-off, and their orders q.

    The residues shift the orders along x, so the waves are spaced at half an order to cover them all.
    """
    mesh, lattice = sheet.mesh, sheet.lattice
    _, nx, ny = mesh.shape
    half_orders, q = (grid.ravel() for grid in np.meshgrid(np.arange(-nx, nx + 1), np.arange(ny) - ny // 2))
    step_x, step_y = np.pi * half_orders / nx, 2 * np.pi * q / ny
    kx, ky = lattice.kx0 + step_x / mesh.spacing[0], lattice.ky(q)
    index, m, n = np.unravel_index(mesh.rooftops[load.unknown], mesh.shape)
    axis = np.array(mesh.components)[index]
    x, y = m + nx * load.stixel - 0.5 * (axis == 0), n - 0.5 * (axis == 1)
    columns, orders = [], []
    for polarization, cutoff in enumerate(_cutoffs(sheet, load)):
        chosen = np.flatnonzero(np.hypot(kx, ky) <= cutoff)
        chosen = chosen[np.argsort(np.hypot(kx, ky)[chosen], kind="stable")[: 8 * MOST_PORTS]]
        direction = to_axes(lattice.tm_direction(kx[chosen], ky[chosen]), np.eye(2)[polarization][:, None])
        columns.append(direction[axis] * np.exp(-1j * (np.outer(x, step_x[chosen]) + np.outer(y, step_y[chosen]))))
        orders.append(q[chosen])
    return np.concatenate(columns, axis=1), np.concatenate(orders)


def _cutoffs(sheet: Sheet, load: Load) -> np.ndarray:
    """[TE/TM]: the largest k_rho that radiates, is among the nearest three orders, or can resonate with the load."""
    highest = np.abs(sheet.frequencies).max()
    nearest = max(highest, 2.2 * np.pi / sheet.lattice.size_x)
    if sheet.case.sheet[load.region].lumped:
        return np.full(2, nearest)
    frequency = np.linspace(np.abs(sheet.frequencies).min(), highest, 9)[:, None]
    k_rho = np.geomspace(highest, max(np.pi / min(sheet.mesh.spacing), highest), 128)
    opposed = -sheet.medium.impedance(frequency, k_rho**2).imag
    extremes = [
        np.imag(term.left(frequency) * term.right(frequency)) * [term.samples.min(), term.samples.max()]
        for term in load.terms
    ]
    low, high = np.sort(extremes, axis=-1).sum(axis=0).T[..., None]
    low, high = low * np.where(low < 0, _STRONGEST, _WEAKEST), high * np.where(high < 0, _WEAKEST, _STRONGEST)
    resonant = ((opposed >= low) & (opposed <= high)).any(axis=1)
    return np.maximum((resonant * k_rho).max(axis=1), nearest)
