"""The eta term of Eq. (10): gather each region's currents, convolve them across harmonics, and test the result."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np
from scipy import sparse

from .._discretisation.mesh import Mesh
from .._discretisation.sheet import Load, Sheet, Term, interpath_phase
from .._physics.fourier import two_sided
from .layout import Layout
from .runtime import mpi
from .toeplitz import PRODUCTS, Channel, cheaper_form, spans
from .transforms import row_blocks

# A band drops only what is near rounding error, so that it holds whatever tolerance the KSP is later given.
_BAND_TOLERANCE = 1e-14


@dataclass(frozen=True, eq=False)
class Strand:
    """field = `left` x Toeplitz(`coefficients`) x `right` x u on one load. The factors are [own harmonic].

    With `excluded` [node, function], orthonormal in the load's overlap, those parts of u are left out.
    """

    load: Load
    coefficients: np.ndarray
    left: np.ndarray | None = None
    right: np.ndarray | None = None
    excluded: np.ndarray | None = None

    @classmethod
    def of(cls, load: Load, term: Term, layout: Layout, frequency: np.ndarray) -> Strand:
        coefficients = two_sided(term.coefficients[: layout.count])
        if term.kind == "capacitance":  # Its factors do not depend on the frequency, which saves two passes.
            return cls(load, term.left(np.ones(1)) * coefficients)
        return cls(load, coefficients, term.left(frequency), term.right(frequency))


class Coupling:
    """Collective. Adds the strands' tested fields to [own harmonic, unknown]. `form` is "auto", "banded" or "fft"."""

    def __init__(
        self, mesh: Mesh, layout: Layout, strands: list[Strand], form: str, tolerance: float = _BAND_TOLERANCE
    ) -> None:
        self._layout = layout
        by_form: dict[str, list[Strand]] = {}
        for strand in strands:
            size, middle = np.abs(strand.coefficients), strand.coefficients.size // 2
            dropped = np.searchsorted(np.cumsum(size[:middle] + size[:middle:-1]), tolerance * size.max(), side="right")
            # Rounding may differ between machines, but the halos must match.
            band = layout.comm.allreduce(middle - int(dropped), op=mpi().MAX)
            chosen = (
                "local" if band == 0 else cheaper_form(band, layout.count, layout.ranks) if form == "auto" else form
            )
            kept = strand.coefficients[middle - band : middle + band + 1]
            by_form.setdefault(chosen, []).append(replace(strand, coefficients=kept))
        self.bundles = {name: _Bundle(mesh, layout, members, name) for name, members in by_form.items()}

    @classmethod
    def of(cls, sheet: Sheet, layout: Layout) -> Coupling:
        """The whole eta term of a sheet."""
        frequency, strands = sheet.frequencies[layout.start : layout.stop], []
        for load in sheet.loads:
            strands += [Strand.of(load, term, layout, frequency) for term in load.modulated_terms]
            if constant := [term.mean_impedance(frequency) for term in load.terms if not term.modulated]:
                strands.append(Strand(load, np.ones(1, dtype=complex), np.sum(constant, axis=0)))
        return cls(sheet.mesh, layout, strands, sheet.case.solver.coupling)

    @property
    def form(self) -> str:
        """The forms in use, in words."""
        return "+".join(sorted(self.bundles.keys() - {"local"})) or "none"

    def add_to(self, currents: np.ndarray, out: np.ndarray) -> None:
        """`currents` may be `out` itself if all strands have one form."""
        with self._layout.profile.phase("coupling"):
            for bundle in self.bundles.values():
                bundle.add_to(currents, out)


class _Bundle:
    """Strands that share one product, and so one round of messages. Only their nodes travel."""

    def __init__(self, mesh: Mesh, layout: Layout, strands: list[Strand], form: str) -> None:
        self._strands = list(zip(strands, spans([strand.load.nodes for strand in strands]), strict=True))
        self.product = PRODUCTS[form](layout, [Channel(strand.coefficients, strand.load.nodes) for strand in strands])
        self._unknown = np.concatenate([strand.load.unknown for strand in strands])
        stixel = np.concatenate([strand.load.stixel for strand in strands])
        overlap = sparse.block_diag([strand.load.overlap for strand in strands], format="csr")
        residue = mesh.lattice.residue(layout.harmonics)
        self._neighbours = np.flatnonzero(stixel)
        self._phases = interpath_phase(mesh.lattice, residue, stixel[self._neighbours])
        self._duals = [None if s.excluded is None else (s.load.overlap @ s.excluded).conj() for s in strands]

        # Where the nodes are just the unknowns, as on a uniform sheet of pulses, the product works in place.
        self._same = np.array_equal(self._unknown, np.arange(mesh.unknowns)) and self._neighbours.size == 0
        plain = abs(overlap - sparse.identity(stixel.size)).max() < 1e-15
        reads_in_place = self._same and all(s.right is None and s.excluded is None for s in strands)
        writes_in_place = self._same and plain and all(strand.left is None for strand in strands)
        self._source = None if reads_in_place else np.zeros((layout.owned, stixel.size), dtype=complex)
        self._field = None if writes_in_place else np.zeros((layout.owned, stixel.size), dtype=complex)
        self._tests = []
        for shift in np.unique(stixel):
            nodes = np.flatnonzero(stixel == shift)
            targets, row = np.unique(self._unknown[nodes], return_inverse=True)
            test = sparse.csr_matrix((np.ones(nodes.size), (row, nodes)), shape=(targets.size, stixel.size)) @ overlap
            phase = interpath_phase(mesh.lattice, residue, np.array([shift])).conj() if shift else None
            self._tests.append((as_slice(targets), test, phase))

    def add_to(self, currents: np.ndarray, out: np.ndarray) -> None:
        source = currents if self._source is None else self._gather(currents, self._source)
        if self._field is None:
            self.product.add_to(source, out)
            return
        self.product.add_to(source, self._field)
        for rows in row_blocks(*self._field.shape):
            field = self._field[rows]
            for strand, span in self._strands:
                if strand.left is not None:
                    field[:, span] *= strand.left[rows, None]
            by_node = field.T.copy().view(float)
            field[:] = 0
            for targets, test, phase in self._tests:
                tested = np.ascontiguousarray((test @ by_node).view(complex).T)
                out[rows, targets] += tested if phase is None else tested * phase[rows]

    def _gather(self, currents: np.ndarray, source: np.ndarray) -> np.ndarray:
        for rows in row_blocks(*source.shape):
            nodes = source[rows]
            if self._same:
                nodes[:] = currents[rows]
            else:
                currents[rows].take(self._unknown, axis=1, out=nodes, mode="clip")
                nodes[:, self._neighbours] *= self._phases[rows]
            for strand, span in self._strands:
                if strand.right is not None:
                    nodes[:, span] *= strand.right[rows, None]
        for (strand, span), dual in zip(self._strands, self._duals, strict=True):
            if strand.excluded is not None:
                for rows in row_blocks(len(source), min(source.shape[1], 128)):
                    source[rows, span] -= source[rows, span] @ dual @ strand.excluded.T
        return source


def as_slice(indices: np.ndarray) -> slice | np.ndarray:
    """Consecutive indices as a slice, which selects without a copy."""
    if indices.size and np.array_equal(indices, np.arange(indices[0], indices[0] + indices.size)):
        return slice(int(indices[0]), int(indices[0]) + indices.size)
    return indices
