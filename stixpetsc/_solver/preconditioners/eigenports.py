"""Ports for switches: elements whose impedance swings so far that every current shape feels the modulation.

One set of all nodes would cost their number cubed. But the modulation acts alike on every shape, so the eigenvectors
of the surroundings' reactance hardly couple. Only the few that radiate share a set, and the rest go in small ones.
"""

from __future__ import annotations

import numpy as np

from ..._discretisation.sheet import Sheet
from ..._discretisation.symbol import Symbol
from .circulant import Circulant, shared_transforms
from .iterative import IterativeBlock
from .ports import PortSet, orthonormal

MOST_NODES = 600
_COUPLED_PER_SMOOTH_PORT = 2
_SET_SIZE = 2


def eigenports(sheet: Sheet, smooth: list[np.ndarray]) -> list[PortSet]:
    """Sets that hold every node. `smooth` [load][node, port] are the shapes that couple to distant fields."""
    mesh, loads = sheet.mesh, sheet.modulated_loads
    symbol = Symbol(mesh, sheet.medium, np.ones(1)).evaluate(np.zeros(1, dtype=int), np.ones(1))[0]
    carrier = IterativeBlock(sheet, Circulant(mesh, 0, symbol, shared_transforms(mesh, MOST_NODES)), 1.0)
    coupled, sets = [], []
    for index, load in enumerate(loads):
        shapes, _ = orthonormal(load, np.eye(load.nodes), 0)
        sources = (load.gather(mesh, 0).conj().T @ (load.overlap @ shapes)).T
        admittance = sources.conj() @ carrier.solve(sources, closely=True).T
        modes = shapes @ np.linalg.eigh(1j * (admittance - admittance.conj().T))[1]
        reach = np.linalg.norm(smooth[index].conj().T @ (load.overlap @ modes), axis=0)
        ranked, count = np.argsort(-reach), _COUPLED_PER_SMOOTH_PORT * smooth[index].shape[1] + 2
        coupled.append(modes[:, ranked[:count]])
        rest = modes[:, np.sort(ranked[count:])]
        for start in range(0, rest.shape[1], _SET_SIZE):
            own = rest[:, start : start + _SET_SIZE]
            sets.append(PortSet([own if other is load else np.zeros((other.nodes, 0)) for other in loads]))
    return [PortSet(coupled), *sets]
