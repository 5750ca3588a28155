"""How much memory a solve will take, worked out before any large allocation. Needs neither MPI nor PETSc."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._case.model import Case
from .._discretisation.sheet import Sheet, discretise, excited_components
from .._errors import CaseError
from .capacity import OVERRIDE, memory_share
from .krylov import RESTART
from .layout import shares
from .preconditioners.choice import lti_iterations, planned_ports
from .preconditioners.factored import factored_size
from .preconditioners.patterned import Sharing
from .preconditioners.ports import PortSet
from .preconditioners.remainder import remainder_loads
from .preconditioners.resonant import tree_bases

_NUMBER = 16
# Python, NumPy, SciPy, MPI and PETSc once loaded.
_LIBRARIES = 150e6
# The alias tables of a 2-D grid, which are freed before the solve.
_ALIAS_TABLES = 50e6
# Numbers that every rank holds for each harmonic of the whole problem: coefficients, FFT buffers, outgoing orders.
_PER_HARMONIC = 40
# PETSc's GMRES(30) starts with 4 vectors and adds 10 at a time.
_FIRST_VECTORS, _VECTOR_STEP = 4, 10
# Up to this size, laying the case out to estimate it is quick and takes under a gigabyte.
_MOST_STATIC_CELLS, _MOST_MODULATED_CELLS, _MOST_HARMONICS = 2**19, 2**15, 2**19
_MOST_RANKS = 2**24


def estimate_memory(case: Case, ranks: int) -> int:
    """The peak resident bytes of the busiest rank."""
    return _estimator(case)(ranks)


def require_memory(case: Case, ranks: int, ranks_on_node: int, node_memory: int | None = None) -> int:
    """As `estimate_memory`, but raise CaseError if the case does not fit. `node_memory` defaults to what is free."""
    share = memory_share(ranks_on_node) if node_memory is None else node_memory // ranks_on_node
    return require_fit(_estimator(case), ranks, share)


def require_room_to_lay_out(case: Case, ranks: int, share: int) -> None:
    """The check to make before `discretise`, which itself needs memory for a very large grid."""
    if _is_huge(case):
        require_fit(_estimator(case), ranks, share)


def require_fit(estimate: Callable[[int], int], ranks: int, share: int) -> int:
    """The `estimate` for `ranks`. Raises CaseError, with the ranks that would do, if it is above each one's `share`."""
    needed = estimate(ranks)
    if needed <= share:
        return needed
    enough = ranks
    while enough < _MOST_RANKS and estimate(enough) > share:
        enough += 1 + enough // 8
    advice = f"It would need about {enough} ranks with that much memory each, or a smaller grid"
    if enough >= _MOST_RANKS:
        advice = (
            f"No number of ranks helps, as each would still need {_gigabytes(estimate(enough))}: use a smaller grid"
        )
    raise CaseError(
        f"grid: the solve needs about {_gigabytes(needed)} of memory per rank on {ranks} rank{'s' * (ranks > 1)}, "
        f"but each has {_gigabytes(share)}. {advice}. If there is more memory than that, set {OVERRIDE}."
    )


@dataclass(frozen=True)
class Footprint:
    """The memory of a discretised case with the given ports, as a function of the number of ranks."""

    sheet: Sheet
    sets: list[PortSet]

    def __call__(self, ranks: int) -> int:
        sheet, mesh, count = self.sheet, self.sheet.mesh, self.sheet.frequencies.size
        ranks = min(ranks, count)
        owned = -(-count // ranks)
        symbols = mesh.shape[0] * mesh.active.size * (2 if sheet.uniform else 1)
        nodes = sum(load.nodes * len(load.terms) for load in sheet.loads)
        # The right-hand side, the solution, its copy, a residual and PETSc's own sum, then a coupling's buffers.
        vectors = mesh.unknowns * (5 + self._krylov_vectors)
        copies = (1 if sheet.uniform and mesh.components == (1,) else 3) + (ranks > 1)
        per_owned = symbols + vectors + nodes * copies * (3 if remainder_loads(sheet, self.sets) else 2) + self._tree
        # Every rank holds the ports' shapes, their tests, and the remainder's copies of both.
        shapes = 4 * sum(shape.size for ports in self.sets for shape in ports.shapes)
        numbers = owned * per_owned + count * _PER_HARMONIC + mesh.active.size * 40 + shapes + self._blocks(ranks)
        return int(_LIBRARIES + max(_NUMBER * numbers, _ALIAS_TABLES * (mesh.shape[2] > 1)))

    @cached_property
    def _krylov_vectors(self) -> int:
        sheet = self.sheet
        if not sheet.modulated_loads:
            iterations = 1.0 if sheet.uniform else 3.0
        elif not self.sets:
            iterations = lti_iterations(sheet)
        else:
            iterations = 13.0 if remainder_loads(sheet, self.sets) else 8.0
        steps = 0 if iterations == 1 else max(1, iterations / _VECTOR_STEP + 0.2)
        vectors = _FIRST_VECTORS + round(min(steps * _VECTOR_STEP, RESTART))
        return vectors if sheet.uniform else 2 * vectors - 2  # Flexible GMRES keeps the preconditioned ones too.

    @cached_property
    def _tree(self) -> float:
        """Numbers per harmonic: two matrices for each pair of nodes, and one level's worth while they are built."""
        if not self.sets:
            return 0
        loads, bases = self.sheet.modulated_loads, tree_bases(self.sheet, most_leaves=256)
        ranks = np.array([[len(merge.left) for merge in merges] for merges in bases])
        total = 0.0
        for ports in self.sets:
            sizes = np.repeat(ports.counts, [len(load.modulated_terms) for load in loads]) @ ranks
            levels = sizes**2 / 2.0 ** np.arange(sizes.size)
            total += levels.sum() + levels.max() / len(self.sets) + 6 * sizes[0]
        return total

    def _blocks(self, ranks: int) -> float:
        sheet = self.sheet
        if sheet.uniform or sheet.mesh.unknowns == 0:
            return 0
        sharing = Sharing.choose(sheet, shares(sheet.frequencies.size, ranks))
        unknowns, ports = sheet.mesh.unknowns, sum(sum(members.counts) for members in self.sets)
        if sharing.factored:
            return (sharing.solvers + 1) * factored_size(sheet) ** 2 + sharing.solvers * ports * unknowns
        return sharing.solvers * (_sparse_factors(unknowns) + ports * unknowns) + 60 * max(unknowns, 2**15)


def _gigabytes(size: int) -> str:
    return f"{size / 1e9:{',.0f' if size >= 1e11 else '.3g'}} GB"


def _sparse_factors(unknowns: float) -> float:
    return 14 * unknowns * np.log2(unknowns + 2)


def _is_huge(case: Case) -> bool:
    most_cells = _MOST_STATIC_CELLS if case.grid.harmonics == 1 else _MOST_MODULATED_CELLS
    return case.grid.nx * case.grid.ny > most_cells or case.grid.harmonics > _MOST_HARMONICS


def _estimator(case: Case) -> Callable[[int], int]:
    if not _is_huge(case):
        try:
            sheet = discretise(case)
            return Footprint(sheet, planned_ports(sheet))
        except CaseError:  # Whoever solves or checks the case reports that.
            pass
    rooftops, count = case.grid.nx * case.grid.ny * len(excited_components(case)), case.grid.harmonics
    factors = (
        _sparse_factors(rooftops)
        if any(region.x or region.y or region.polygon or region.mask for region in case.sheet)
        else 0
    )
    fixed = count * _PER_HARMONIC + rooftops * (40 if count == 1 else 300) + factors
    return lambda ranks: int(_LIBRARIES + _NUMBER * (-(-count // ranks) * rooftops * (42 if count > 1 else 15) + fixed))
