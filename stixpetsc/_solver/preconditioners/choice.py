"""Which preconditioner a case gets."""

from __future__ import annotations

import numpy as np

from ..._discretisation.sheet import Sheet
from ..operator import Operator
from .eigenports import MOST_NODES, eigenports
from .lti import Lti
from .ports import PortSet, all_nodes, resonant_orders
from .remainder import HIGH_CONTRAST
from .resonant import Resonant

_FEW_NODES, _AFFORDABLE_NODES = 6, 32
# Costs in units of one iteration's work on one unknown, as measured on the paper's cases.
_TREE_COST_PER_CUBED_PORT = 0.6
_RESONANT_ITERATIONS = 25
_ITERATIONS_PER_RESONANCE = 10


def planned_ports(sheet: Sheet) -> list[PortSet]:
    """The ports of the resonant level, or none if the LTI blocks alone are asked for or are cheaper."""
    wanted = sheet.case.solver.preconditioner
    if wanted == "lti" or not sheet.modulated_loads:
        return []
    sets = _ports(sheet)
    if wanted == "resonant":
        return sets
    copies = [len(load.modulated_terms) for load in sheet.modulated_loads]
    tree = _TREE_COST_PER_CUBED_PORT * sum(float(np.dot(ports.counts, copies)) ** 3 for ports in sets)
    resonant = _RESONANT_ITERATIONS + tree / sheet.mesh.unknowns
    return sets if resonant < lti_iterations(sheet) else []


def build_preconditioner(operator: Operator, sets: list[PortSet]) -> Lti | Resonant:
    """Collective."""
    with operator.layout.profile.phase("preconditioner_setup"):
        lti = Lti(operator)
        return Resonant(operator, lti, sets) if sets else lti


def _ports(sheet: Sheet) -> list[PortSet]:
    loads = sheet.modulated_loads
    nodes = sum(load.nodes for load in loads)
    # A patterned sheet's iterations are dear, so a nearly exact preconditioner is worth a larger tree there.
    affordable = _TREE_COST_PER_CUBED_PORT * nodes**3 <= 2 * _RESONANT_ITERATIONS * sheet.mesh.unknowns
    if nodes <= _FEW_NODES or (nodes <= _AFFORDABLE_NODES and affordable and not sheet.uniform):
        return all_nodes(sheet)
    sets = resonant_orders(sheet)
    if nodes <= MOST_NODES and any(term.contrast > HIGH_CONTRAST for load in loads for term in load.modulated_terms):
        return eigenports(sheet, [np.hstack([ports.shapes[index] for ports in sets]) for index in range(len(loads))])
    return sets


def lti_iterations(sheet: Sheet) -> float:
    """A rough forecast, from how strongly the modulation feeds back through each order of the mean sheet.

    Below a loop gain of one, GMRES converges as Chebyshev's iteration does. Each order above it costs more.
    """
    if not sheet.uniform:
        return np.inf
    (load,), mesh, lattice = sheet.loads, sheet.mesh, sheet.lattice
    count = sheet.frequencies.size
    # A prime-like stride samples every residue across the whole band.
    sampled = np.unique(np.arange(min(count, 256)) * 7919 % count if count > 256 else np.arange(count))
    frequency = sheet.frequencies[sampled, None]
    p, q = mesh.principal_orders(lattice.residue(sampled - count // 2))
    k_squared = lattice.kx(p[:, :: max(1, p.shape[1] // 512)]) ** 2 + lattice.ky(q[0]) ** 2
    polarizations = [1 - axis for axis in mesh.components]
    blocks = np.abs(sheet.medium.impedance(frequency, k_squared)[polarizations] + load.mean_impedance(frequency))
    swing = sum(
        np.abs(term.left(frequency) * term.right(frequency) * (term.samples - term.coefficients[0])).max(axis=1)
        for term in load.modulated_terms
    )
    gain = np.reshape(swing, (-1, 1)) / np.maximum(blocks, 1e-300)
    series = -np.log(sheet.case.solver.tolerance) / np.arccosh(1 / np.clip(gain.max(), 1e-3, 0.99))
    return float(series + _ITERATIONS_PER_RESONANCE * (gain > 1).sum() * count / sampled.size)
