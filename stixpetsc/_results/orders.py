"""The outgoing plane waves of a solution, and the power that they lose in the stack on the way."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from .._physics.stack import POLARIZATIONS, Medium, Side, wave_admittance
from .._physics.waves import Incidence, dissipation, incoming, outgoing, shorted_reflection, to_modes
from .currents import Currents

SIDES = ("reflected", "transmitted")
# `side` and `polarization` index SIDES and POLARIZATIONS.
ORDER_TABLE = np.dtype(
    [
        ("harmonic", np.int64),
        ("p", np.int64),
        ("q", np.int64),
        ("side", np.int8),
        ("polarization", np.int8),
        ("frequency", float),
        ("theta", float),
        ("phi", float),
        ("power", float),
        ("amplitude", complex),
    ]
)


@dataclass(frozen=True, kw_only=True)
class Order:
    """One outgoing plane wave.

    `frequency` is f_0 + nu f_s in hertz, with its sign. `theta` (from the normal on its own side) and `phi` are the
    direction of travel, in degrees. `power` is the normal flux over the incident one. `amplitude` is the tangential E
    over the incident one, at x = y = t = 0 on the outer face of the stack, scaled so that |amplitude|^2 = power.
    """

    harmonic: int
    p: int
    q: int
    side: Literal["reflected", "transmitted"]
    polarization: Literal["TE", "TM"]
    frequency: float
    theta: float
    phi: float
    power: float
    amplitude: complex


def as_orders(table: np.ndarray) -> tuple[Order, ...]:
    rows: list[dict[str, Any]] = [dict(zip(ORDER_TABLE.names or (), row, strict=True)) for row in table.tolist()]
    for row in rows:
        row.update(side=SIDES[row["side"]], polarization=POLARIZATIONS[row["polarization"]])
    return tuple(Order(**row) for row in rows)


class Radiation:
    """The orders of one rank's harmonics that propagate in air. Arrays are [order] or [TE/TM, order]."""

    def __init__(self, currents: Currents, medium: Medium, incidence: Incidence) -> None:
        mesh, lattice = currents.mesh, currents.mesh.lattice
        self._mesh, self._medium, self._incidence = mesh, medium, incidence
        harmonic, p, q = self._indices = lattice.propagating(currents.harmonics)
        self.row = np.searchsorted(currents.harmonics, harmonic)
        self.frequency, kx, ky = lattice.frequency(harmonic), lattice.kx(p), lattice.ky(q)
        self._k_squared, self._direction = kx**2 + ky**2, lattice.tm_direction(kx, ky)
        amplitudes = mesh.floquet_currents(currents.values, currents.harmonics, self.row, p, q)
        self._current = to_modes(self._direction, amplitudes)
        self._scattered = -medium.impedance(self.frequency, self._k_squared) * self._current
        incident = (harmonic == incidence.harmonic) & (p == incidence.p) & (q == incidence.q)
        self._arriving = incidence.tangential(lattice)[:, None] * incident
        self._at_sheet = self._scattered + incidence.at_sheet(lattice, medium)[:, None] * incident

    def table(self, carrier: float) -> np.ndarray:
        """Rows of `ORDER_TABLE`, for the polarizations that the carried current components can launch."""
        lattice, waves = self._mesh.lattice, (self.frequency, self._k_squared)
        sides = self._medium.open_sides
        table = np.zeros((self.frequency.size, len(sides), 2), dtype=ORDER_TABLE)
        columns = (*self._indices, self.frequency * carrier, *lattice.angles(*self._indices))
        for name, column in zip(("harmonic", "p", "q", "frequency", "theta", "phi"), columns, strict=True):
            table[name] = column[:, None, None]
        table["side"], table["polarization"] = np.indices(table.shape[1:])
        for index, side in enumerate(sides):
            field = self._at_sheet * self._medium.line(side, *waves).transfer
            if side == self._incidence.side:
                field = field + self._arriving * shorted_reflection(self._medium, side, *waves)
            table["amplitude"][:, index] = (field * np.sqrt(wave_admittance(*waves) / self._incidence.flux(lattice))).T
        table["power"] = np.abs(table["amplitude"]) ** 2
        carried = (
            to_modes(self._direction, np.isin([0, 1], self._mesh.components)[:, None] * np.array([[1], [1j]])) != 0
        )
        return table[np.broadcast_to(carried.T[:, None], table.shape)]

    def drawn_from_sheet(self) -> np.ndarray:
        """Re(u* (w Z_t) u) of each order: its share of the quadratic form of Z^nu."""
        return -(self._current.conj() * self._scattered).real.sum(axis=0)

    def dissipated(self) -> np.ndarray:
        """The power that each order loses in the layers, from the volume integral of its field."""
        total = np.zeros(self.frequency.size)
        sides: tuple[Side, ...] = ("above", "below")
        for side in sides:
            slabs = self._medium.slabs(side)
            depths = [0.0, *itertools.accumulate(slab.thickness for slab in slabs)]
            faces = [self._line_at(side, depth) for depth in depths]
            for slab, inner, outer in zip(slabs, faces, faces[1:], strict=False):
                if slab.permittivity.imag != 0:
                    total += dissipation(slab, self.frequency, self._k_squared, inner, outer)
        return total

    def _line_at(self, side: Side, distance: float) -> tuple[np.ndarray, np.ndarray]:
        where = self._medium, side, self.frequency, self._k_squared, distance
        line = np.array(outgoing(*where)) * self._at_sheet
        if side == self._incidence.side:
            line = line + np.array(incoming(*where)) * self._arriving
        return line[0], line[1]
