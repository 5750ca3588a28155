"""The modulation's effect on current that is too finely structured for the ports.

Where the stack's impedance dominates such current, the LTI blocks already invert it. Where a sheet capacitance does,
the inverse is the product with 1/eta(t). Eq. (16) has both limits.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..._discretisation.sheet import Load, Sheet, Term
from ..._discretisation.symbol import Symbol
from ..._physics.fourier import two_sided
from ..coupling import Coupling, Strand
from ..operator import Operator
from ..transforms import invert_bins, multiply_bins
from .diagonal import overlap_symbol
from .ports import PortSet

_BAND_TOLERANCE = 1e-3


def remainder_loads(sheet: Sheet, sets: list[PortSet]) -> list[int]:
    """The modulated loads that have current besides the ports, and are mainly a modulated capacitance."""
    if sheet.mesh.components == (0,):  # Fine TM current is always dominated by the stack.
        return []
    chosen = []
    for index, load in enumerate(sheet.modulated_loads):
        term = _capacitance(load)
        if term is not None and term.modulated and sum(ports.counts[index] for ports in sets) < load.nodes:
            others = sum(np.abs(other.waveform.samples).max() for other in load.terms if other is not term)
            if others < term.waveform.samples.min() / 2:
                chosen.append(index)
    return chosen


class Remainder:
    """Collective. `solve` is the rest of the preconditioner, as (fields, out)."""

    def __init__(
        self, operator: Operator, sets: list[PortSet], solve: Callable[[np.ndarray, np.ndarray], None]
    ) -> None:
        sheet, layout = operator.sheet, operator.layout
        self._transform, self._solve = operator.transform, solve
        # Fine TE current on a uniform sheet meets eta^0 alone, which folds into the coefficients.
        self._in_place = sheet.uniform and sheet.mesh.components == (1,)
        strands = []
        for index in remainder_loads(sheet, sets):
            load = sheet.modulated_loads[index]
            mean, scattering = _local_scattering(load, layout.count)
            shapes = np.concatenate([ports.shapes[index] for ports in sets], axis=1)
            strands.append(Strand(load, scattering / -mean if self._in_place else scattering, excluded=shapes))
        self._coupling = Coupling(sheet.mesh, layout, strands, "auto", _BAND_TOLERANCE)
        self._missed = np.empty((0, 0) if self._in_place else operator.shape, dtype=complex)
        self._static = _static_inverse(operator, mean) if sheet.uniform and not self._in_place else None

    def correct(self, currents: np.ndarray) -> None:
        if self._in_place:
            self._coupling.add_to(currents, currents)
            return
        missed = self._missed
        missed[:] = 0
        self._coupling.add_to(currents, missed)
        if self._static is None:
            correction = np.empty_like(missed)
            self._solve(missed, correction)
            currents -= correction
            return
        for rows in self._transform.blocks:
            static = self._static[np.arange(rows.start, rows.stop) % len(self._static)]
            multiply_bins(static, self._transform.to_bins(rows, missed[rows]))
            self._transform.to_rooftops(rows, missed[rows])
            currents[rows] -= missed[rows]


def _capacitance(load: Load) -> Term | None:
    return next((term for term in load.terms if term.kind == "capacitance"), None)


def _local_scattering(load: Load, harmonics: int) -> tuple[complex, np.ndarray]:
    """eta^0, and the Toeplitz coefficients of eta^0 - (eta^0)^2/eta(t)."""
    (term,) = (term for term in load.terms if term.kind == "capacitance")
    mean = term.coefficients[0].real
    return -1j * mean, -1j * two_sided(term.waveform.map(lambda value: mean - mean**2 / value).coefficients(harmonics))


def _static_inverse(operator: Operator, mean: complex) -> np.ndarray:
    """The inverse symbol, for each of the first residues, of the blocks at zero frequency: they cannot resonate."""
    mesh, harmonics = operator.sheet.mesh, operator.layout.harmonics[: operator.sheet.lattice.stixels]
    field = Symbol(mesh, operator.sheet.medium, np.zeros(1)).evaluate(harmonics, np.zeros(harmonics.size))
    return invert_bins((field + mean * overlap_symbol(mesh, mesh.lattice.residue(harmonics))) * mesh.cells)
