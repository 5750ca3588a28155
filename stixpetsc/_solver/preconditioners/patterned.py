"""The LTI blocks of a patterned sheet. Harmonics of one residue and nearly equal frequency share one solver."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..._discretisation.sheet import Sheet
from ..._physics.floquet import harmonic_numbers
from ..operator import Operator
from .circulant import Circulant, shared_transforms
from .factored import FactoredBlock, factored_size
from .iterative import IterativeBlock
from .ports import PortMap

# Relative widths of a shared frequency band, tried in turn. Each outer iteration gains about the width times the
# quality factor of the pattern's resonance.
_SHARING_WIDTHS = (4e-3, 1.6e-2)
_FACTOR_BYTES = 2**30
_SOLVES_PER_HARMONIC = 6
_PORT_SOLVES = 12


class _Block(Protocol):
    def solve(self, fields: np.ndarray, *, closely: bool = False) -> np.ndarray: ...


@dataclass(frozen=True)
class Sharing:
    """How the blocks are shared and solved. `solvers` is how many the busiest rank holds."""

    width: float
    factored: bool
    solvers: int

    @classmethod
    def choose(cls, sheet: Sheet, limits: np.ndarray) -> Sharing:
        """The faster of factoring and iterating, as long as a rank's factors fit in `_FACTOR_BYTES`."""
        size, owned = factored_size(sheet), int(limits[1])
        for width in _SHARING_WIDTHS:
            keys = _keys(sheet, harmonic_numbers(int(limits[-1])), width)
            rank = np.repeat(np.arange(limits.size - 1), np.diff(limits))
            solvers = int(np.bincount(np.unique(np.stack([rank, keys]), axis=1)[0]).max())
            if solvers * size**2 * 16 <= _FACTOR_BYTES:
                # Seconds on one core. Only their ratio matters.
                solves = owned * _SOLVES_PER_HARMONIC + solvers * _PORT_SOLVES if sheet.modulated_loads else 3
                factoring = solvers * (size**3 * 7e-11 + size**2 * 2e-8) + solves * size**2 * 3e-10
                iterating = solvers * (0.01 + sheet.mesh.unknowns * 2.5e-5) + solves * sheet.mesh.active.size * 2e-6
                return cls(width, factoring <= iterating, solvers)
        return cls(width, False, solvers)


class PatternedBlocks:
    """See `Blocks`."""

    def __init__(self, operator: Operator, sharing: Sharing) -> None:
        sheet, harmonics = operator.sheet, operator.layout.harmonics
        self._count = harmonics.size
        keys = _keys(sheet, harmonics, sharing.width)
        order = np.argsort(keys, kind="stable")
        groups = np.split(order, np.flatnonzero(np.diff(keys[order])) + 1) if keys.size else []
        transforms = shared_transforms(sheet.mesh, max(map(len, groups), default=1))
        solver: Callable[[Sheet, Circulant, float], _Block] = FactoredBlock if sharing.factored else IterativeBlock
        self._groups, self.frequencies = [], np.empty(harmonics.size)
        for rows in groups:
            middle = rows[rows.size // 2]
            self.frequencies[rows] = operator.frequencies[middle]
            residue = int(sheet.lattice.residue(harmonics[middle]))
            field = Circulant(sheet.mesh, residue, operator.symbol[middle] * sheet.mesh.cells, transforms)
            self._groups.append((rows, residue, solver(sheet, field, float(operator.frequencies[middle]))))

    def solve(self, fields: np.ndarray, out: np.ndarray) -> None:
        for rows, _, block in self._groups:
            part = fields[rows]
            # The first Krylov vector is the incident wave, which only one harmonic has.
            out[rows] = block.solve(part) if part.any() else 0

    def attach(self, ports: PortMap) -> list[np.ndarray]:
        self._driven = []
        responses = [np.empty((self._count, *[span.stop - span.start] * 2), complex) for span in ports.spans]
        for rows, residue, block in self._groups:
            sources = ports.sources(residue)
            self._driven.append(block.solve(sources, closely=True))
            for span, response in zip(ports.spans, responses, strict=True):
                response[rows] = sources[span].conj() @ self._driven[-1][span].T
        return responses

    def subtract_response(self, port_fields: np.ndarray, out: np.ndarray) -> None:
        for (rows, _, _), driven in zip(self._groups, self._driven, strict=True):
            out[rows] -= port_fields[rows] @ driven


def _keys(sheet: Sheet, harmonics: np.ndarray, width: float) -> np.ndarray:
    """One integer per shared block."""
    frequency = sheet.lattice.frequency(harmonics)
    band = np.rint(np.log(np.maximum(np.abs(frequency), 1e-12)) / width).astype(int)
    return (2 * band + (frequency < 0)) * sheet.lattice.stixels + sheet.lattice.residue(harmonics)
