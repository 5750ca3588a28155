"""The sheet on the grid: which rooftops are unknowns, and the overlap of each impedance region with them."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from .._case.model import Case
from .._errors import CaseError
from .._physics.floquet import FREE_SPACE_IMPEDANCE, Lattice, harmonic_numbers
from .._physics.fourier import Periodic
from .._physics.stack import Medium
from .._physics.waveforms import Element, elements_of
from .fidelity import conduction, require_features
from .mesh import Mesh
from .shapes import cell_centres, paint, shapes_of
from .symbol import symbol_axes

# Even a closed switch is in series with its surroundings, typically some ten ohms.
_EMBEDDING_IMPEDANCE = 0.03
_MOST_NEAR_ALIASES = 4096


@dataclass(frozen=True, eq=False)
class Term:
    """One series element in Eq. (10): field = left(w) x `waveform`(t) x right(w) x u, with a real waveform.

    `coefficients` [k >= 0] are the waveform's Fourier coefficients: only the mean if it is constant. They run on to
    the next power of two past the number of harmonics, which is what a binary tree over the harmonics spans.
    """

    kind: str
    waveform: Periodic
    coefficients: np.ndarray
    samples: np.ndarray  # Taken once, so that a user's function cannot fail later on one rank alone.

    @property
    def modulated(self) -> bool:
        return self.coefficients.size > 1

    @property
    def contrast(self) -> float:
        """The waveform's r.m.s. swing over the least impedance that its current ever meets."""
        swing = math.sqrt(2) * np.linalg.norm(self.coefficients[1:])
        return float(swing / max(np.abs(self.samples).min(), _EMBEDDING_IMPEDANCE))

    def left(self, frequency: np.ndarray) -> np.ndarray:
        if self.kind == "inductance":
            return 1j * frequency
        return np.full(frequency.shape, -1j if self.kind == "capacitance" else 1 + 0j)

    def right(self, frequency: np.ndarray) -> np.ndarray:
        return np.ones(frequency.shape) if self.kind == "capacitance" else frequency

    def mean_impedance(self, frequency: np.ndarray) -> np.ndarray:
        return self.left(frequency) * self.coefficients[0].real * self.right(frequency)


@dataclass(frozen=True, eq=False)
class Load:
    """An impedance region of stixel 0, and the rooftops (its nodes) that overlap it.

    Node i is unknown `unknown`[i] of the stixel `stixel`[i] steps along x, so the interpath relation gives its
    current. `overlap` [node, node] integrates pairs of them over the region, per cell area. It is the same for every
    harmonic, so it commutes with the products across harmonics.
    """

    region: int
    unknown: np.ndarray
    stixel: np.ndarray
    overlap: sparse.csr_matrix
    terms: tuple[Term, ...]

    @property
    def nodes(self) -> int:
        return self.unknown.size

    @property
    def modulated_terms(self) -> tuple[Term, ...]:
        return tuple(term for term in self.terms if term.modulated)

    def mean_impedance(self, frequency: np.ndarray) -> np.ndarray:
        """eta^0 [harmonic], as it acts on the charge-like unknown."""
        return np.sum([term.mean_impedance(frequency) for term in self.terms], axis=0)

    def gather(self, mesh: Mesh, residue: int) -> sparse.csr_matrix:
        """[node, unknown] for the harmonics of one residue."""
        phases = interpath_phase(mesh.lattice, np.array(residue), self.stixel)
        return sparse.csr_matrix((phases, (np.arange(self.nodes), self.unknown)), shape=(self.nodes, mesh.unknowns))


@dataclass(frozen=True, eq=False)
class Sheet:
    """A discretised case. `owner` [m, n] is the region on each cell, or -1."""

    case: Case
    medium: Medium
    mesh: Mesh
    loads: tuple[Load, ...]
    owner: np.ndarray

    @property
    def lattice(self) -> Lattice:
        return self.mesh.lattice

    @cached_property
    def frequencies(self) -> np.ndarray:
        """w_nu/w_0 of every harmonic."""
        return self.lattice.frequency(harmonic_numbers(self.case.grid.harmonics))

    @property
    def modulated_loads(self) -> tuple[Load, ...]:
        return tuple(load for load in self.loads if load.modulated_terms)

    @property
    def uniform(self) -> bool:
        """Whether one isotropic material covers the stixel, so that each LTI block is diagonal in the orders."""
        regions = [self.case.sheet[index] for index in np.unique(self.owner) if index >= 0]
        alike = len(regions) == 1 or all(region.metal for region in regions)
        return self.mesh.full and alike and regions[0].lumped is None

    @property
    def uniform_along_y(self) -> bool:
        return bool((self.owner == self.owner[:, :1]).all())

    def mean_overlap(self, residue: int, frequency: float) -> sparse.csr_matrix:
        """The eta^0 part [unknown, unknown] of one harmonic's LTI block."""
        total = sparse.csr_matrix((self.mesh.unknowns, self.mesh.unknowns), dtype=complex)
        for load in self.loads:
            gather = load.gather(self.mesh, residue)
            total = total + complex(load.mean_impedance(np.array(frequency))) * (gather.getH() @ load.overlap @ gather)
        return total


def interpath_phase(lattice: Lattice, residue: np.ndarray, stixel: np.ndarray) -> np.ndarray:
    """Eq. (3): [residue, stixel] factors from stixel 0's periodic current to that of other stixels."""
    return np.exp(-2j * np.pi / lattice.stixels * (np.multiply.outer(residue, stixel) % lattice.stixels))


def lay_out(case: Case, *, both_components: bool = False) -> tuple[Mesh, np.ndarray, np.ndarray]:
    """The mesh, and for each cell [m, n] its region and the stixel in which stixel 0's copy of that covers it."""
    lattice = Lattice.of(case)
    owner, stixel = paint(shapes_of(case), cell_centres(case.grid.nx), cell_centres(case.grid.ny))
    components = (0, 1) if both_components else excited_components(case)
    return Mesh(lattice, components, conduction(case, owner)[list(components)]), owner, stixel


def discretise(case: Case, *, both_components: bool = False) -> Sheet:
    """Put the case on its grid. Raises CaseError with every fault that needs the physics or the grid to show."""
    problems: list[str] = []
    try:
        require_features(case)
    except CaseError as error:
        problems += error.problems
    mesh, owner, stixel = lay_out(case, both_components=both_components)
    loads = []
    for region in range(len(case.sheet)):
        try:
            terms = tuple(_term(element, case) for element in elements_of(case, region))
        except CaseError as error:
            problems += error.problems
            continue
        if terms and (owner == region).any():
            loads.append(_load(case, mesh, region, owner == region, stixel, terms))
    sheet = Sheet(case, Medium.of(case), mesh, tuple(load for load in loads if load.nodes), owner)
    problems += _direct_current_problems(sheet) + _coarseness_problems(sheet)
    if problems:
        raise CaseError(*problems)
    return sheet


def excited_components(case: Case) -> tuple[int, ...]:
    """With one row of cells and k_y = 0, the currents along x and y decouple."""
    lattice = Lattice.of(case)
    if case.grid.ny > 1 or lattice.ky0 != 0:
        return 0, 1
    jones, (cos, sin) = case.wave.jones, lattice.azimuth
    field = jones.tm * cos - jones.te * sin, jones.tm * sin + jones.te * cos
    return tuple(axis for axis in range(2) if field[axis] != 0)


def _term(element: Element, case: Case) -> Term:
    angular = 2 * math.pi * case.wave.frequency
    if element.kind == "capacitance":
        waveform = element.value.map(lambda farads: 1 / (angular * FREE_SPACE_IMPEDANCE * farads))
    else:
        scale = (angular if element.kind == "inductance" else 1) / FREE_SPACE_IMPEDANCE
        waveform = element.value.map(lambda value: scale * value)
    if not element.modulated:
        return Term(element.kind, waveform, waveform.samples[:1].astype(complex), waveform.samples)
    try:
        coefficients = waveform.coefficients(1 << (case.grid.harmonics - 1).bit_length())
        return Term(element.kind, waveform, coefficients, waveform.samples)
    except CaseError:
        raise
    except ValueError as error:
        raise CaseError(f"{element.key}: {error}") from error


def _load(case: Case, mesh: Mesh, region: int, cells: np.ndarray, stixel: np.ndarray, terms: tuple[Term, ...]) -> Load:
    _, nx, ny = mesh.shape
    m, n = np.nonzero(cells)
    unwrapped = m + nx * stixel[m, n].astype(int)
    number = np.full(mesh.shape, -1)
    number[mesh.active] = np.arange(mesh.unknowns)
    # Each cell holds the falling half of its own rooftop and the rising half of the next: [half, component x cell].
    halves = []
    for half in range(2):
        along = [(unwrapped + half * (axis == 0), (n + half * (axis == 1)) % ny) for axis in mesh.components]
        unknown = np.concatenate([number[index, i % nx, j] for index, (i, j) in enumerate(along)])
        halves.append((unknown, np.concatenate([i // nx for i, _ in along])))
    unknown, shift = (np.stack(values) for values in zip(*halves, strict=True))
    present = unknown >= 0
    # Stixel 0's own nodes come first and in order, so that a uniform sheet's are a plain slice.
    codes = (2 * np.abs(shift) - (shift > 0)) * mesh.unknowns + unknown
    _, first, inverse = np.unique(codes[present], return_index=True, return_inverse=True)
    node = np.full(unknown.shape, -1)
    node[present] = inverse
    overlap = sparse.csr_matrix((first.size, first.size))
    for test, source in np.ndindex(2, 2):
        both = present[test] & present[source]
        entries = np.full(both.sum(), 1 / 3 if test == source else 1 / 6), (node[test, both], node[source, both])
        overlap = overlap + sparse.csr_matrix(entries, shape=overlap.shape)
    lumped = case.sheet[region].lumped
    if lumped:
        overlap = overlap / _squares(cells, "xy".index(lumped), mesh.spacing)
    return Load(region, unknown[present][first], shift[present][first], overlap, terms)


def _squares(cells: np.ndarray, axis: int, spacing: tuple[float, float]) -> float:
    """Length over width of a component as the grid holds it: its slices across `axis`, in series."""
    widths = cells.sum(axis=1 - axis)
    return float((spacing[axis] / (widths[widths > 0] * spacing[1 - axis])).sum())


def _coarseness_problems(sheet: Sheet) -> list[str]:
    """The symbol sums every order near the light cone one by one, so a unit slip could take hours."""
    wavenumber = sheet.medium.largest_index * np.abs(sheet.frequencies).max()
    x, y = symbol_axes(sheet.mesh, wavenumber)
    if (2 * x.near + 1) * (2 * y.near + 1) <= _MOST_NEAR_ALIASES:
        return []
    return [
        f"grid: a cell is {max(sheet.mesh.spacing) * wavenumber / (2 * np.pi):.3g} wavelengths wide in the densest "
        "layer at the highest harmonic, which is far too coarse. Check the units of the stixel's size."
    ]


def _direct_current_problems(sheet: Sheet) -> list[str]:
    """At zero frequency the unknown is a charge. That fails only where a steady current can be driven."""
    zero = np.flatnonzero(sheet.frequencies == 0)
    if zero.size == 0:
        return []
    harmonic = int(zero[0]) - sheet.frequencies.size // 2
    return [
        f"sheet[{load.region}].{load.modulated_terms[0].kind}: harmonic {harmonic} is at zero frequency, where this "
        "modulated element drives a steady current that no capacitance blocks. Detune modulation.frequency slightly "
        f"(by 0.1%, say), add a series capacitance, or keep grid.harmonics below {2 * abs(harmonic) + 1}."
        for load in sheet.modulated_loads
        if not any(term.kind == "capacitance" and term.coefficients[0] != 0 for term in load.terms)
    ]
