"""The capacitance that gives a uniform, static sheet a wanted reflection phase."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from .._case.model import Case
from .floquet import FREE_SPACE_IMPEDANCE, Lattice
from .stack import POLARIZATIONS, Medium, wave_admittance


@dataclass(frozen=True)
class PhaseLaw:
    """Eq. (4): C = `resonant` - `slope` tan(psi/2), in farads per square."""

    resonant: float
    slope: float

    @classmethod
    def of(cls, case: Case, polarization: str | None = None) -> PhaseLaw:
        """The law for the case's wave and stack. `polarization` is needed only if the wave has both."""
        jones = case.wave.jones
        if polarization is None and jones.te != 0 and jones.tm != 0:
            raise ValueError('the incident wave has both polarizations, so add tuned_for = "TE" or "TM"')
        index = POLARIZATIONS.index(polarization or ("TE" if jones.te != 0 else "TM"))
        lattice, medium = Lattice.of(case), Medium.of(case)
        carrier, k_squared = np.array(1.0), np.array(lattice.kx0**2 + lattice.ky0**2)
        stack = medium.sheet_admittance("above", carrier, k_squared) + medium.sheet_admittance(
            "below", carrier, k_squared
        )
        to_farads = 1 / (FREE_SPACE_IMPEDANCE * 2 * math.pi * case.wave.frequency)
        return cls(
            resonant=float(-stack[index].imag * to_farads),
            slope=float(wave_admittance(carrier, k_squared)[index] * to_farads),
        )

    @property
    def highest_phase(self) -> float:
        """The phase, in degrees, at which the capacitance falls to zero. The lowest is -180."""
        return math.degrees(2 * math.atan(self.resonant / self.slope))

    def capacitance(self, phase: np.ndarray) -> np.ndarray:
        """The capacitance for phases in degrees, which must be reachable."""
        wrapped = phase - 360 * np.floor(np.asarray(phase, dtype=float) / 360 + 0.5)
        unreachable = (wrapped >= self.highest_phase) | (wrapped == -180)
        if unreachable.any():
            raise ValueError(f"a reflection phase of {wrapped[unreachable].max():.4g} deg needs C <= 0. {self.reach}")
        return self.resonant - self.slope * np.tan(np.radians(wrapped) / 2)

    @property
    def reach(self) -> str:
        """The reachable phases, in words."""
        text = f"This stack reaches phases between -180 and {self.highest_phase:.4g} deg"
        if self.highest_phase > 0:
            text += f", or a span below {2 * self.highest_phase:.4g} deg centred on 0"
        return text
