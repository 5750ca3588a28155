"""The messages and bytes of one GMRES iteration, derived from the algorithm for any number of ranks."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from stixpetsc._solver.layout import shares
from stixpetsc._solver.toeplitz import cheaper_form

BYTES = 16
# Classical Gram-Schmidt: one for all the inner products, and one for the norm.
REDUCTIONS_PER_ITERATION = 2


@dataclass(frozen=True)
class Coupling:
    """The Toeplitz products of the operator or of the preconditioner: one [band, columns] for each waveform."""

    form: str
    channels: list[list[int]]


@dataclass(frozen=True)
class Structure:
    """All that the traffic depends on, besides the rank count. `trees` is [tree][level]: the length of a node's vector.

    Each iteration goes up and down every tree `passes` times.
    """

    harmonics: int
    couplings: list[Coupling]
    trees: list[list[int]]
    passes: int

    @classmethod
    def from_dict(cls, data: dict[str, Any]) -> Structure:
        couplings = [Coupling(**coupling) for coupling in data["couplings"]]
        return cls(data["harmonics"], couplings, data["trees"], data["passes"])

    def products(self, ranks: int) -> list[tuple[str, int, int]]:
        """(form, band, columns) of each round of messages. A coupling's channels of one form travel together."""
        products = []
        for coupling in self.couplings:
            by_form: dict[str, list[list[int]]] = {}
            for band, columns in coupling.channels:
                form = cheaper_form(band, self.harmonics, ranks) if coupling.form == "auto" else coupling.form
                by_form.setdefault(form, []).append([band, columns])
            for form, channels in by_form.items():
                products.append((form, max(band for band, _ in channels), sum(columns for _, columns in channels)))
        return products


def structure_of(system: Any) -> Structure:
    """Read the sizes from a System, on any number of ranks. Not collective."""

    def sizes(coupling: Any, form: str) -> Coupling:
        strands = [strand for bundle in coupling.bundles.values() for strand, _ in bundle._strands]
        return Coupling(form, [[s.coefficients.size // 2, s.load.nodes] for s in strands if s.coefficients.size > 1])

    couplings, trees, passes = [sizes(system._operator.coupling, system.case.solver.coupling)], [], 1
    if system._preconditioner.name == "resonant":
        trees = [[len(level._r1) for level in loop._hierarchy._levels] for loop in system._preconditioner._loops]
        if remainder := system._preconditioner._remainder:
            couplings.append(sizes(remainder._coupling, "auto"))
            passes = 1 if remainder._in_place or remainder._static is not None else 2
    return Structure(system.case.grid.harmonics, couplings, trees, passes)


def transposes(harmonics: int, columns: int, ranks: int) -> np.ndarray:
    """[messages/bytes, rank]: a rank sends its harmonics to those that hold columns, and its columns back to all."""
    rows, held = np.diff(shares(harmonics, ranks)), np.diff(shares(columns, ranks))
    has_rows, has_columns = (rows > 0).astype(int), (held > 0).astype(int)
    messages = has_rows * (has_columns.sum() - has_columns) + has_columns * (has_rows.sum() - has_rows)
    return np.array([messages, BYTES * (rows * (columns - held) + held * (harmonics - rows))])


def halos(harmonics: int, band: int, columns: int, ranks: int) -> np.ndarray:
    """[messages/bytes, rank]: a rank sends every other one the harmonics within `band` of that one's own."""
    limits, sent = shares(harmonics, ranks), np.zeros((2, ranks), dtype=int)
    busy = min(ranks, harmonics)
    starts, stops = limits[:busy], limits[1 : busy + 1]
    for rank in range(busy):
        rows = np.maximum(np.minimum(stops + band, stops[rank]) - np.maximum(starts - band, starts[rank]), 0)
        rows[rank] = 0
        sent[:, rank] = np.count_nonzero(rows), BYTES * columns * rows.sum()
    return sent


def tree_level(harmonics: int, depth: int, width: int, ranks: int) -> np.ndarray:
    """[messages/bytes, rank]: siblings on different ranks swap one vector of `width`, on the way up and down."""
    right = np.arange(1 << depth, harmonics, 2 << depth)
    owners = np.searchsorted(shares(harmonics, ranks), [right - (1 << depth), right], side="right") - 1
    messages = np.bincount(owners[:, owners[0] != owners[1]].ravel(), minlength=ranks)
    return np.array([messages, BYTES * width * messages])


def coupling_traffic(structure: Structure, ranks: int) -> np.ndarray:
    """[messages/bytes, rank] of the Toeplitz products in one iteration."""
    count, sent = structure.harmonics, np.zeros((2, ranks), dtype=int)
    for form, band, columns in structure.products(ranks):
        sent += transposes(count, columns, ranks) if form == "fft" else halos(count, band, columns, ranks)
    return sent


def tree_traffic(structure: Structure, ranks: int) -> list[np.ndarray]:
    """[messages/bytes, rank] in one iteration, for each level of each tree. The levels wait for one another."""
    return [
        structure.passes * tree_level(structure.harmonics, depth, width, ranks)
        for tree in structure.trees
        for depth, width in enumerate(tree)
    ]


def iteration_traffic(structure: Structure, ranks: int) -> np.ndarray:
    """[messages/bytes, rank] of one apply of the operator and one of the preconditioner, without the reductions."""
    return sum(tree_traffic(structure, ranks), coupling_traffic(structure, ranks))
