"""The points and instants at which a field is wanted, arranged as tensor grids, on which its sums separate."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._case.model import Case
from .._physics.floquet import Lattice
from .currents import Currents

# A grid may hold this many points, or this multiple of those that were asked for, before it is split.
_SMALL_GRID, _WASTE = 2**16, 4
_BLOCK = 2**20


@dataclass(frozen=True)
class Samples:
    """A tensor grid [z, when, x, y] with sorted axes. Lengths are in 1/k_0.

    `when` holds harmonics if `phasors`, and otherwise times in carrier periods.
    """

    z: np.ndarray
    when: np.ndarray
    x: np.ndarray
    y: np.ndarray
    phasors: bool
    lattice: Lattice

    def zeros(self, count: int) -> np.ndarray:
        shape = count, self.z.size, self.when.size, self.x.size, self.y.size
        return np.zeros(shape, dtype=complex if self.phasors else float)

    def weights(self, harmonics: np.ndarray) -> np.ndarray:
        """[harmonic, when]: what each harmonic's phasor adds to each sample."""
        if self.phasors:
            return np.equal.outer(harmonics, self.when).astype(complex)
        return np.exp(2j * np.pi * (self.when % 1 + np.outer(harmonics, self.when * self.lattice.ratio % 1)))

    def synthesise(self, values: np.ndarray, *matrices: Any) -> np.ndarray:
        """Sum `values` [z, harmonic, i, j] with the matrices [harmonic, when], [i, x] and [j, y], sparse or not."""
        # This order is the cheapest, and no step is larger than both the input and the output.
        for axis in sorted(range(3), key=lambda axis: 1 / matrices[axis].shape[0] - 1 / matrices[axis].shape[1]):
            values = values.swapaxes(axis + 1, -1)
            product = values.reshape(-1, values.shape[-1]) @ matrices[axis]
            values = product.reshape(*values.shape[:-1], -1).swapaxes(axis + 1, -1)
        return values if self.phasors else values.real

    def harmonic_blocks(self, currents: Currents, most: int = _BLOCK) -> Iterator[tuple[int, np.ndarray]]:
        """(residue, rows of `currents`) for the harmonics that count. Those of one residue share their orders."""
        if currents.mesh.unknowns == 0:
            return
        rows = np.flatnonzero(np.isin(currents.harmonics, self.when) | (not self.phasors))
        residues = self.lattice.residue(currents.harmonics[rows])
        step = max(1, min(most, _BLOCK // max(currents.mesh.active.size, self.when.size)))
        for residue in np.unique(residues):
            alike = rows[residues == residue]
            for start in range(0, alike.size, step):
                yield int(residue), alike[start : start + step]


class Points:
    """Arguments in metres and seconds, checked and broadcast together."""

    def __init__(
        self, case: Case, x: ArrayLike, y: ArrayLike, z: ArrayLike, t: ArrayLike | None, harmonic: ArrayLike | None
    ) -> None:
        if t is not None and harmonic is not None:
            raise ValueError("give either t, for the field at an instant, or harmonic, for a phasor, not both")
        if t is None and harmonic is None and case.grid.harmonics > 1:
            raise ValueError("the result has many harmonics: give t, for the field at an instant, or harmonic")
        self._lattice, self._phasors = Lattice.of(case), t is None
        x, y, z = (_real(name, value) * self._lattice.wavenumber for name, value in (("x", x), ("y", y), ("z", z)))
        when = checked_harmonics(case, harmonic) if t is None else _real("t", t) * case.wave.frequency
        self._coordinates = z, when, x, y
        try:
            self._shape = np.broadcast_shapes(*(values.shape for values in self._coordinates))
        except ValueError:
            shapes = f"x {x.shape}, y {y.shape}, z {z.shape} and {'harmonic' if t is None else 't'} {when.shape}"
            raise ValueError(f"the shapes of {shapes} do not broadcast. For a grid, pass x[:, None] and z") from None

    def evaluate(self, count: int, on_grid: Callable[[Samples], np.ndarray]) -> np.ndarray:
        """[`count`, ...] from a function that gives [`count`, z, when, x, y]."""
        size, kind = math.prod(self._shape), complex if self._phasors else float
        if size == 0:
            return np.zeros((count, *self._shape), dtype=kind)
        if (whole := self._on_one_grid(self._coordinates, size, on_grid)) is not None:
            return whole
        flat = [np.broadcast_to(values, self._shape).ravel() for values in self._coordinates]
        result, pending = np.empty((count, size), dtype=kind), [np.lexsort(flat[::-1])]
        while pending:
            chosen = pending.pop()
            part = self._on_one_grid([values[chosen] for values in flat], chosen.size, on_grid)
            if part is None:
                pending += np.array_split(chosen, 2)
            else:
                result[:, chosen] = part
        return result.reshape(count, *self._shape)

    def _on_one_grid(
        self, coordinates: Sequence[np.ndarray], size: int, on_grid: Callable[[Samples], np.ndarray]
    ) -> np.ndarray | None:
        z, when, x, y = axes = [np.unique(values) for values in coordinates]
        if math.prod(axis.size for axis in axes) > max(_SMALL_GRID, _WASTE * size):
            return None
        i, j, k, m = (np.searchsorted(axis, values) for axis, values in zip(axes, coordinates, strict=True))
        return on_grid(Samples(z, when, x, y, self._phasors, self._lattice))[:, i, j, k, m]


def checked_harmonics(case: Case, harmonic: ArrayLike | None) -> np.ndarray:
    """The harmonics as an array, by default the carrier. Raises ValueError for one that was not solved for."""
    values, last = np.asarray(0 if harmonic is None else harmonic), case.grid.harmonics // 2
    if values.dtype.kind not in "iu":
        raise ValueError(f"harmonic must be a whole number, or an array of them, not {harmonic!r}")
    if (outside := values[(values < -last) | (values > last)]).size:
        held = f"harmonics {-last} to {last}" if last else "only harmonic 0"
        raise ValueError(f"harmonic {outside[0]} is not in the result, which has {held}")
    return values.astype(np.int64)


def _real(name: str, value: ArrayLike) -> np.ndarray:
    values = np.asarray(value)
    if values.dtype.kind not in "iuf" or not np.isfinite(values).all():
        raise ValueError(f"{name} must be finite real numbers, in {'seconds' if name == 't' else 'metres'}")
    return values.astype(float)
