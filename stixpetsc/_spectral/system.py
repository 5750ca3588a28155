"""The boundary condition on a double Floquet expansion, as a matrix-free linear system.

Harmonic nu carries the orders p = nu_e + p' L, where nu_e is its residue nearest zero. The paper's p = nu + p' L would
move the window off the orders that matter once nu exceeds L p'.

A product of truncated series converges fast only if the factor that is expanded is continuous (Li's rules). Across a
strip's edge, those are the current u_x and the field E_y, so they are the unknowns: E_x is the impedance times u_x,
and u_y is the admittance times E_y. In time, the impedance is the Toeplitz matrix of 1/C, R and L cut to U harmonics,
and the admittance is the inverse of that matrix. The MoM makes the same cut. So at equal U the two methods tend to the
same answer, and their difference shows the spatial error but not that of U.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import roots_legendre

from .._case.model import Case
from .._errors import CaseError
from .._physics.floquet import Lattice, harmonic_numbers
from .._physics.stack import Medium
from .illumination import field_without_sheet, polarization_axes, wavevector
from .strips import Strip, harmonic_impedance, strips_of

X, Y = 0, 1
# Without a capacitor, a direct current w u can flow at w = 0. This w/w_0 gives that limit with u finite.
_NEARLY_STATIC = 1e-7


@dataclass(frozen=True)
class Term:
    """One strip's law for one carried component: `coupling` [nu, nu'] is its impedance or admittance."""

    strip: Strip
    component: int
    coupling: np.ndarray


class SpectralSystem:
    """E + (w Z_t) u = the field without the sheet, as `direct` v + `indirect` (sheet's law of v) = `rhs`.

    v and `rhs` are [harmonic, order, component], over the `components` that the wave excites. `direct` and `indirect`
    are [harmonic, order, component, component].
    """

    def __init__(self, case: Case, orders: int, harmonics: int) -> None:
        strips = strips_of(case)
        self.lattice = lattice = Lattice.of(case)
        self.harmonic = harmonic_numbers(harmonics)
        half = lattice.stixels // 2
        residue = (lattice.direction * self.harmonic + half) % lattice.stixels - half
        steps = np.arange(-orders, orders + 1)
        self.p = residue[:, None] + steps * lattice.stixels
        frequency = lattice.frequency(self.harmonic)
        if any(_conducts_direct_current(case.sheet[strip.region].capacitance) for strip in strips):
            frequency = np.where(frequency == 0, _NEARLY_STATIC, frequency)

        excitation = field_without_sheet(case)
        self.components = [axis for axis in (X, Y) if lattice.ky0 != 0 or excitation[axis] != 0] or [X]
        self.rhs = np.zeros((*self.p.shape, len(self.components)), dtype=complex)
        self.rhs[harmonics // 2, orders] = excitation[self.components]

        kx, ky = wavevector(lattice, self.p)
        axes = polarization_axes(lattice, kx, ky)[..., self.components]
        impedance = Medium.of(case).impedance(frequency[:, None], kx**2 + ky**2)
        self.green = np.einsum("shp,shpa,shpb->hpab", impedance, axes, axes)
        self.holds_current = np.array(self.components) == X
        identity = np.eye(len(self.components))
        self.direct = np.where(self.holds_current, self.green, identity)
        self.indirect = np.where(self.holds_current, identity, self.green)

        laws = {region: self._laws(case, region, frequency) for region in {strip.region for strip in strips}}
        self.terms = [Term(strip, index, law) for strip in strips for index, law in enumerate(laws[strip.region])]
        self._samplers = {}
        for strip in strips:
            x, weight = quadrature(strip, steps.size)
            self._samplers[strip] = (
                np.exp(-2j * np.pi * np.outer(steps, x)) * np.sqrt(weight),
                np.exp(-2j * np.pi * np.outer(residue / lattice.stixels, x)),
            )

    def sheet_law(self, unknown: np.ndarray) -> np.ndarray:
        """(E_x, u_y) from (u_x, E_y), by sampling each strip of stixel 0 and projecting back."""
        result = np.zeros_like(unknown)
        for term in self.terms:
            waves, twiddle = self._samplers[term.strip]
            samples = (np.ascontiguousarray(unknown[..., term.component]) @ waves) * twiddle
            result[..., term.component] += ((term.coupling @ samples) * twiddle.conj()) @ waves.conj().T
        return result

    def apply(self, unknown: np.ndarray) -> np.ndarray:
        return per_order(self.direct, unknown) + per_order(self.indirect, self.sheet_law(unknown))

    def scattered_field(self, unknown: np.ndarray) -> np.ndarray:
        """-Z_t J [harmonic, order, x/y]."""
        field = np.zeros((*self.p.shape, 2), dtype=complex)
        current = np.where(self.holds_current, unknown, self.sheet_law(unknown))
        field[..., self.components] = -per_order(self.green, current)
        return field

    def _laws(self, case: Case, region: int, frequency: np.ndarray) -> list[np.ndarray]:
        impedance = harmonic_impedance(case, region, frequency)
        try:
            return [impedance if axis == X else np.linalg.inv(impedance) for axis in self.components]
        except np.linalg.LinAlgError:
            raise CaseError(
                f"sheet[{region}]: it is a short circuit, but the spectral method needs a non-zero impedance"
            ) from None


def quadrature(strip: Strip, cycles: float) -> tuple[np.ndarray, np.ndarray]:
    """Nodes and weights on a strip, exact to rounding for waves of up to `cycles` per stixel."""
    phase = math.pi * cycles * strip.width
    nodes, weights = roots_legendre(math.ceil(phase / 2 + 6 * phase ** (1 / 3) + 4))
    return strip.start + strip.width * (nodes + 1) / 2, weights * strip.width / 2


def per_order(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    """The product of [..., a, b] and [..., b]."""
    return np.einsum("...ab,...b->...a", matrices, vectors)


def _conducts_direct_current(capacitance: object) -> bool:
    return capacitance is None or capacitance == math.inf
