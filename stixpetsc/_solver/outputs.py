"""The outgoing waves and the power balance of a distributed solution."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._physics.waves import Incidence
from .._results.currents import Currents
from .._results.orders import Radiation
from .._results.result import Balance
from .coupling import Coupling, Strand
from .operator import Operator


def measure(operator: Operator, currents: Currents, incidence: Incidence) -> tuple[np.ndarray, Balance]:
    """Collective. The table of all outgoing orders, and the balance of Eqs. (12) and (13)."""
    sheet, layout = operator.sheet, operator.layout
    radiation = Radiation(currents, sheet.medium, incidence)
    table = np.concatenate(layout.comm.allgather(radiation.table(sheet.case.wave.frequency)))
    resistive, pumped = _sheet_strands(operator)
    # Powers are taken per unit of frequency, which stays finite for a harmonic at zero frequency.
    in_sheet, in_stack = _work(operator, resistive, currents.values), _stack_loss(operator, radiation, currents.values)
    supplied, frequency = _work(operator, pumped, currents.values).sum(), operator.frequencies
    shares = np.array([in_sheet @ frequency, in_stack @ frequency, supplied, (in_sheet + in_stack).sum()])
    absorbed_in_sheet, absorbed_in_stack, supplied, quanta = currents.total(shares) / incidence.flux(sheet.lattice)
    quanta += (table["power"] / sheet.lattice.frequency(table["harmonic"])).sum()
    return table, Balance(
        reflected=float(table["power"][table["side"] == 0].sum()),
        transmitted=float(table["power"][table["side"] == 1].sum()),
        absorbed_in_sheet=float(absorbed_in_sheet),
        absorbed_in_stack=float(absorbed_in_stack),
        supplied=float(supplied),
        manley_rowe=float(quanta * incidence.wavevector(sheet.lattice)[0]),
    )


def _sheet_strands(operator: Operator) -> tuple[list[Strand], list[Strand]]:
    """Strands whose work is <R |J|^2>, and <d(1/C)/dt |Q|^2 - dL/dt |J|^2>/2."""
    resistive, pumped = [], []
    for load in operator.sheet.loads:
        for term in load.terms:
            strand = Strand.of(load, term, operator.layout, operator.frequencies)
            if term.kind == "resistance":
                resistive.append(strand)
            elif term.modulated:
                # The sum of w_nu Re(u* field) over an anti-Hermitian matrix keeps only (w_nu - w_nu')/2.
                offsets = np.arange(1 - operator.layout.count, operator.layout.count)
                rate = -0.5 * operator.sheet.lattice.ratio * offsets
                pumped.append(replace(strand, coefficients=strand.coefficients * rate))
    return resistive, pumped


def _work(operator: Operator, strands: list[Strand], currents: np.ndarray) -> np.ndarray:
    """[own harmonic]: Re(u* field) averaged over the stixel."""
    field = np.zeros(currents.shape, dtype=complex)
    Coupling(operator.sheet.mesh, operator.layout, strands, "auto").add_to(currents, field)
    return _real_product(currents, field) / operator.sheet.mesh.cells


def _stack_loss(operator: Operator, radiation: Radiation, currents: np.ndarray) -> np.ndarray:
    """[own harmonic]: the power lost in the layers, over the frequency.

    A bound order can only dissipate what it draws from the sheet, so the symbol sums those to infinity.
    """
    if not operator.sheet.medium.lossy:
        return np.zeros(len(currents))
    field = np.empty_like(currents)
    operator.transform.convolve(operator.symbol, currents, field)
    radiating = radiation.dissipated() / radiation.frequency - radiation.drawn_from_sheet()
    return _real_product(currents, field) / operator.sheet.mesh.cells + np.bincount(
        radiation.row, radiating, len(field)
    )


def _real_product(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.einsum("hi,hi->h", left.view(float), right.view(float))
