"""The result of the spectral-domain method."""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from .._case.model import Case
from .._physics.floquet import Lattice, harmonic_numbers
from .._physics.stack import POLARIZATIONS, Medium, wave_admittance
from .illumination import field_without_sheet, polarization_axes, reflection_from_short, wavevector


@dataclass(frozen=True, eq=False)
class SpectralSolution:
    """`field` [harmonic, order, x/y] is -Z_t J at the orders `p` [harmonic, order]. Nothing here is collective."""

    case: Case
    p: np.ndarray
    field: np.ndarray
    iterations: int
    residual: float

    @property
    def harmonics(self) -> int:
        """U, the number of harmonics."""
        return self.p.shape[0]

    @property
    def orders(self) -> int:
        """The largest |p'|."""
        return self.p.shape[1] // 2

    def sheet_field(self, harmonic: ArrayLike, p: ArrayLike) -> np.ndarray:
        """[..., x/y] of the field that the sheet current makes at z = 0, in the orders (nu, p), which broadcast.

        The origin is the centre of stixel 0, and the incident wave has 1 V/m. The bare stack's reflection is not
        included. Orders that do not exist, or that the truncation left out, are zero.
        """
        row = np.asarray(harmonic) + self.harmonics // 2
        column, offset = np.divmod(p - self.p[row % self.harmonics, 0], Lattice.of(self.case).stixels)
        kept = (row >= 0) & (row < self.harmonics) & (offset == 0) & (column >= 0) & (column < self.p.shape[1])
        return np.where(kept[..., None], self.field[row % self.harmonics, column % self.p.shape[1]], 0)

    @cached_property
    def amplitudes(self) -> dict[tuple[int, int, str, str], complex]:
        """{(nu, p, "reflected" or "transmitted", "TE" or "TM"): amplitude} of every propagating order with q = 0.

        An amplitude is the tangential E on the outer face of the stack, scaled so that its square is the power.
        """
        lattice, medium = Lattice.of(self.case), Medium.of(self.case)
        harmonic, p, q = lattice.propagating(harmonic_numbers(self.harmonics))
        harmonic, p = harmonic[q == 0], p[q == 0]
        specular = (harmonic == 0) & (p == 0)
        frequency, (kx, ky) = lattice.frequency(harmonic), wavevector(lattice, p)
        total = self.sheet_field(harmonic, p) + np.outer(specular, field_without_sheet(self.case))
        at_sheet = np.einsum("soa,oa->so", polarization_axes(lattice, kx, ky), total)
        scale = np.sqrt(wave_admittance(frequency, kx**2 + ky**2) / math.cos(math.radians(self.case.wave.theta)))
        result = {}
        for side in medium.open_sides:
            outgoing = at_sheet * medium.line(side, frequency, kx**2 + ky**2).transfer
            if side == "above":
                outgoing += np.outer(reflection_from_short(self.case), specular)
            name = "reflected" if side == "above" else "transmitted"
            for polarization, values in zip(POLARIZATIONS, outgoing * scale, strict=True):
                for nu, order, value in zip(harmonic.tolist(), p.tolist(), values.tolist(), strict=True):
                    result[nu, order, name, polarization] = value
        return result
