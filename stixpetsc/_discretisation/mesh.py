"""The rooftop basis on one stixel, and its Floquet expansion."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._physics.floquet import Lattice


@dataclass(frozen=True, eq=False)
class Mesh:
    """M x N cells. The x rooftop (m, n) peaks on the low-x edge of cell (m, n), and the y rooftop on its low-y edge.

    `components` lists the axes whose current is carried. `active` [component, m, n] marks the rooftops that are
    unknowns; a harmonic's unknowns are those, in that order.
    """

    lattice: Lattice
    components: tuple[int, ...]
    active: np.ndarray

    @property
    def shape(self) -> tuple[int, int, int]:
        components, nx, ny = self.active.shape
        return components, nx, ny

    @property
    def cells(self) -> int:
        return self.shape[1] * self.shape[2]

    @property
    def spacing(self) -> tuple[float, float]:
        return self.lattice.size_x / self.shape[1], self.lattice.size_y / self.shape[2]

    @cached_property
    def rooftops(self) -> np.ndarray:
        """The flat index into `active` of each unknown."""
        return np.flatnonzero(self.active)

    @property
    def unknowns(self) -> int:
        return self.rooftops.size

    @property
    def full(self) -> bool:
        return self.unknowns == self.active.size

    def expand(self, values: np.ndarray) -> np.ndarray:
        """[..., unknown] to [..., component, m, n], with zeros where there is no rooftop."""
        if not self.full:
            values, packed = np.zeros((*values.shape[:-1], self.active.size), dtype=values.dtype), values
            values[..., self.rooftops] = packed
        return values.reshape(*values.shape[:-1], *self.shape)

    def principal_orders(self, residue: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """p [residue, m] and q [n]: the order nearest zero in each bin of the M x N transform."""
        _, nx, ny = self.shape
        period = self.lattice.stixels * nx
        p = residue[:, None] + self.lattice.stixels * np.arange(nx)
        return (p + period // 2) % period - period // 2, (np.arange(ny) + ny // 2) % ny - ny // 2

    def phase_steps(self, p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The phase that the periodic part of order (p, q) loses from one cell to the next, along x and y."""
        return 2 * np.pi * p / (self.lattice.stixels * self.shape[1]), 2 * np.pi * q / self.shape[2]

    def twiddle(self, residue: np.ndarray) -> np.ndarray:
        """[residue, m]: the factors that make a harmonic's currents periodic in one stixel."""
        nx = self.shape[1]
        return np.exp(2j * np.pi / (self.lattice.stixels * nx) * np.outer(residue, np.arange(nx)))

    def rooftop_spectrum(self, p: np.ndarray, q: np.ndarray) -> np.ndarray:
        """Eq. (8): T [component, ...] of the rooftops of cell (0, 0), with the origin at the stixel's centre."""
        _, nx, ny = self.shape
        steps = np.broadcast_arrays(*self.phase_steps(p, q))
        pulses = [np.sinc(step / (2 * np.pi)) for step in steps]
        cell = pulses[0] * pulses[1] * np.exp(0.5j * (steps[0] * (1 - nx) + steps[1] * (1 - ny)))
        return np.stack([cell * pulses[axis] * np.exp(-0.5j * steps[axis]) for axis in self.components])

    def floquet_currents(
        self, currents: np.ndarray, harmonics: np.ndarray, row: np.ndarray, p: np.ndarray, q: np.ndarray
    ) -> np.ndarray:
        """Eq. (9): the amplitudes [x/y, order] of orders (`harmonics`[`row`], p, q) in currents [harmonic, unknown]."""
        _, nx, ny = self.shape
        amplitudes = np.zeros((2, row.size), dtype=complex)
        step = max(1, 2**16 // self.active.size)
        rows, position = np.unique(row, return_inverse=True)
        order = np.argsort(position, kind="stable")
        limits = np.searchsorted(position[order], np.arange(0, rows.size + step, step))
        for block, start in enumerate(range(0, rows.size, step)):
            chosen, wanted = rows[start : start + step], order[limits[block] : limits[block + 1]]
            residues, which = np.unique(self.lattice.residue(harmonics[chosen]), return_inverse=True)
            periodic = self.expand(currents[chosen]) * self.twiddle(residues)[which, None, :, None]
            bins = position[wanted] - start, slice(None), p[wanted] // self.lattice.stixels % nx, q[wanted] % ny
            spectrum = np.fft.ifft2(periodic)[bins].T * self.rooftop_spectrum(p[wanted], q[wanted])
            amplitudes[np.array(self.components)[:, None], wanted] = spectrum
        return amplitudes

    def tested_order(self, p: int, q: int, field: np.ndarray) -> np.ndarray:
        """[unknown]: the rooftops' test of order (p, q) with the tangential `field` [x/y]."""
        _, nx, ny = self.shape
        step_x, step_y = self.phase_steps(np.array(p), np.array(q))
        wave = np.exp(-1j * np.add.outer(step_x * np.arange(nx), step_y * np.arange(ny)))
        weights = self.rooftop_spectrum(np.array(p), np.array(q)).conj() * field[list(self.components)]
        return (weights[:, None, None] * wave)[self.active]
