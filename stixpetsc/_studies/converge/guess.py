"""A solution carried to another grid, to start the next solve."""

from __future__ import annotations

import numpy as np

from ..._discretisation.mesh import Mesh
from ..._discretisation.sheet import interpath_phase
from ..._results.currents import Currents
from ..._solver.layout import Layout, shares

_BLOCK_ENTRIES = 2**18


def carried_over(currents: Currents, count: int, mesh: Mesh, layout: Layout) -> np.ndarray:
    """Collective. `currents`, a solution with `count` harmonics, as [own harmonic, unknown] of `mesh` and `layout`.

    Each rank receives only the harmonics that it will own. New harmonics are zero.
    """
    held = shares(count, layout.ranks) - count // 2
    wanted = np.clip(layout.limits - layout.count // 2, held[0], held[-1])
    rank = layout.rank
    harmonics = np.arange(wanted[rank], wanted[rank + 1])
    values = np.empty((harmonics.size, currents.mesh.unknowns), dtype=complex)
    layout.exchange(
        _pieces(np.ascontiguousarray(currents.values), held[rank], wanted), _pieces(values, wanted[rank], held)
    )
    guess = np.zeros((layout.owned, mesh.unknowns), dtype=complex)
    rows = np.searchsorted(layout.harmonics, harmonics)
    step = max(1, _BLOCK_ENTRIES // max(mesh.active.size, currents.mesh.active.size))
    for start in range(0, harmonics.size, step):
        block = slice(start, start + step)
        guess[rows[block]] = resampled(values[block], harmonics[block], currents.mesh, mesh)
    return guess


def resampled(values: np.ndarray, harmonics: np.ndarray, old: Mesh, new: Mesh) -> np.ndarray:
    """The current of `values` [harmonic, unknown of `old`] at the peaks of the rooftops of `new`. Not collective."""
    source, target = old.expand(values), np.zeros((harmonics.size, *new.shape), dtype=complex)
    next_stixel = interpath_phase(old.lattice, old.lattice.residue(harmonics), np.array([1]))[:, :, None]
    for component in set(old.components) & set(new.components):
        current = source[:, old.components.index(component)]
        for axis, wrap in enumerate((next_stixel, 1)):
            before, after = old.shape[1 + axis], new.shape[1 + axis]
            if axis != component:  # A rooftop is a pulse across its current.
                current = current.take((2 * np.arange(after) + 1) * before // (2 * after), axis=1 + axis)
                continue
            closed = np.concatenate([current, wrap * current.take([0], axis=1 + axis)], axis=1 + axis)
            node, remainder = np.divmod(np.arange(after) * before, after)
            weight = np.expand_dims(remainder / after, 1 - axis)
            current = (1 - weight) * closed.take(node, axis=1 + axis) + weight * closed.take(node + 1, axis=1 + axis)
        target[:, new.components.index(component)] = current
    return target[:, new.active]


def _pieces(values: np.ndarray, first: int, limits: np.ndarray) -> list[tuple[int, np.ndarray]]:
    """(rank, rows) for each rank whose run of harmonics, in `limits`, meets `values`, which start at `first`."""
    cuts = np.clip(limits - first, 0, len(values))
    return [(int(rank), values[cuts[rank] : cuts[rank + 1]]) for rank in np.flatnonzero(np.diff(cuts))]
