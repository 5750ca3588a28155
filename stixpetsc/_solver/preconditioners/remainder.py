"""The modulation's effect on current that is too finely structured for the ports.

Where the stack's impedance dominates such current, the LTI blocks already invert it. Where the sheet's does,
the inverse is the product with 1/eta(t). Eq. (16) has both limits.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..._discretisation.sheet import Load, Sheet, Term
from ..._discretisation.symbol import Symbol
from ..collective import agreed
from ..coupling import Coupling, Strand
from ..operator import Operator
from ..transforms import invert_bins, multiply_bins
from .diagonal import overlap_symbol
from .ports import PortSet

# Beyond this the product with 1/eta is far from the inverse of the truncated product with eta.
HIGH_CONTRAST = 15.0
_BAND_TOLERANCE = 1e-3


def remainder_loads(sheet: Sheet, sets: list[PortSet]) -> list[int]:
    """The modulated loads that have current besides the ports, and an inverse that is simple enough."""
    if not sets or sheet.mesh.components == (0,):  # Fine TM current is always dominated by the stack.
        return []
    return [
        index
        for index, load in enumerate(sheet.modulated_loads)
        if sum(ports.counts[index] for ports in sets) < load.nodes and _is_one_element(sheet, load)
    ]


class Remainder:
    """Building and applying it are collective."""

    def __init__(self, operator: Operator, sets: list[PortSet]) -> None:
        sheet, layout = operator.sheet, operator.layout
        self._transform = operator.transform
        capacitive = sheet.uniform and _main_term(sheet.loads[0]).kind == "capacitance"
        # Fine TE current on a uniform sheet meets eta^0 alone, which folds into the coefficients.
        self._in_place = capacitive and sheet.mesh.components == (1,)
        strands = []
        for index in remainder_loads(sheet, sets):
            load = sheet.modulated_loads[index]
            with agreed(layout.comm):  # It samples the user's waveform again.
                strand = Strand.of(load, _local_scattering(_main_term(load)), layout, operator.frequencies)
            scale = -1 / _main_term(load).mean_impedance(np.ones(1)) if self._in_place else 1
            shapes = np.concatenate([ports.shapes[index] for ports in sets], axis=1)
            strands.append(replace(strand, coefficients=scale * strand.coefficients, excluded=shapes))
        self._coupling = Coupling(sheet.mesh, layout, strands, "auto", _BAND_TOLERANCE)
        self._missed = np.empty((0, 0) if self._in_place else operator.shape, dtype=complex)
        self._static = _static_inverse(operator) if capacitive and not self._in_place else None

    def correct(self, currents: np.ndarray, solve: Callable[[np.ndarray, np.ndarray], None]) -> None:
        """`solve` is the rest of the preconditioner, as (fields, out)."""
        if self._in_place:
            self._coupling.add_to(currents, currents)
            return
        missed = self._missed
        missed[:] = 0
        self._coupling.add_to(currents, missed)
        if self._static is None:
            correction = np.empty_like(missed)
            solve(missed, correction)
            currents -= correction
            return
        for rows in self._transform.blocks:
            static = self._static[np.arange(rows.start, rows.stop) % len(self._static)]
            multiply_bins(static, self._transform.to_bins(rows, missed[rows]))
            self._transform.to_rooftops(rows, missed[rows])
            currents[rows] -= missed[rows]


def _main_term(load: Load) -> Term:
    return max(load.terms, key=lambda term: abs(term.coefficients[0]))


def _is_one_element(sheet: Sheet, load: Load) -> bool:
    """Whether one modulated element outweighs the others all through the cycle."""
    main = _main_term(load)
    others = sum(np.abs(term.samples).max() for term in load.terms if term is not main)
    # At zero frequency a resistance or an inductance drops out, and an inductance resonates with fine TM current.
    fits = main.kind == "capacitance" or (main.kind == "resistance" and sheet.frequencies.all())
    return bool(fits and main.modulated and main.contrast <= HIGH_CONTRAST and others < main.samples.min() / 2)


def _local_scattering(term: Term) -> Term:
    """eta^0 - (eta^0)^2/eta(t)."""
    mean = term.coefficients[0].real
    waveform = term.waveform.map(lambda value: mean - mean**2 / value)
    return Term(term.kind, waveform, waveform.coefficients(term.coefficients.size), waveform.samples)


def _static_inverse(operator: Operator) -> np.ndarray:
    """The inverse symbol, for each of the first residues, of the blocks at zero frequency: they cannot resonate."""
    mesh, harmonics = operator.sheet.mesh, operator.layout.harmonics[: operator.sheet.lattice.stixels]
    field = Symbol(mesh, operator.sheet.medium, np.zeros(1)).evaluate(harmonics, np.zeros(harmonics.size))
    mean = _main_term(operator.sheet.loads[0]).mean_impedance(np.ones(1))
    return invert_bins((field + mean * overlap_symbol(mesh, mesh.lattice.residue(harmonics))) * mesh.cells)
