"""The layered medium around the sheet, as one transmission line per order and polarization.

A line carries (V, I): the tangential E, and the tangential H scaled so that nothing diverges at zero frequency. The
true outward current is I/(j w) for TE and j w I for TM. Arrays lead with an axis [TE, TM].
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal

import numpy as np

from .._case.model import Case, Layer
from .floquet import GRAZING_COSINE, Lattice

POLARIZATIONS = ("TE", "TM")
Side = Literal["above", "below"]

# At a surface-wave pole the impedance is infinite and that order's current is zero. Capping the impedance gives this
# limit to about the same relative size, and leaves enough digits for a residual of 1e-10.
_POLE_DISTANCE = 1e-6
_TINY_DECAY = 1e-30


@dataclass(frozen=True)
class Slab:
    """One layer, in normalised units, with its permittivity at positive frequency."""

    thickness: float
    permittivity: complex

    def permittivity_at(self, frequency: np.ndarray) -> np.ndarray | float:
        if self.permittivity.imag == 0:
            return self.permittivity.real
        return np.where(frequency < 0, np.conj(self.permittivity), self.permittivity)

    def decay(self, frequency: np.ndarray, k_squared: np.ndarray) -> np.ndarray:
        """gamma in e^{-gamma |z|}. A layer's response is even in it, so one root serves for both signs of w."""
        squared = k_squared - self.permittivity_at(frequency) * frequency**2
        if not np.iscomplexobj(squared) and not (squared >= 0).all():
            squared = squared.astype(complex)
        return np.sqrt(squared) + _TINY_DECAY


@dataclass(frozen=True)
class LineState:
    """The outgoing solution on one side, at the sheet and at the outer face of each layer: [face][TE/TM, ...].

    The true solution at a face is its (voltage, current) times `decay`, which is 1 at the sheet and only falls
    outward. Keeping it apart is what lets thick or very lossy layers through without overflow.
    """

    voltage: list[np.ndarray]
    current: list[np.ndarray]
    decay: list[np.ndarray]

    @property
    def sheet_voltage(self) -> np.ndarray:
        """V at the sheet, safe to divide by: a short circuit gives a tiny value."""
        voltage = self.voltage[0]
        return voltage if voltage.all() else np.where(voltage == 0, _TINY_DECAY, voltage)

    @property
    def admittance(self) -> np.ndarray:
        """I/V at the sheet."""
        return self.current[0] / self.sheet_voltage

    @property
    def transfer(self) -> np.ndarray:
        """The voltage at the outer face for a unit voltage at the sheet."""
        return self.voltage[-1] * self.decay[-1] / self.sheet_voltage


@dataclass(frozen=True)
class Medium:
    """The stack of a case. Methods take signed frequencies and k_rho^2, which broadcast together."""

    above: tuple[Slab, ...]
    below: tuple[Slab, ...]
    grounded: bool

    @classmethod
    def of(cls, case: Case) -> Medium:
        wavenumber = Lattice.of(case).wavenumber

        def slabs(layers: tuple[Layer, ...]) -> tuple[Slab, ...]:
            return tuple(
                Slab(layer.thickness * wavenumber, layer.permittivity * complex(1, -layer.loss_tangent))
                for layer in layers
            )

        return cls(slabs(case.stack.above), slabs(case.stack.below), case.stack.backing == "ground")

    @property
    def open_sides(self) -> tuple[Side, ...]:
        return ("above",) if self.grounded else ("above", "below")

    @property
    def lossy(self) -> bool:
        return any(slab.permittivity.imag != 0 for slab in self.above + self.below)

    @property
    def largest_index(self) -> float:
        """Beyond this many times |w|, no guided wave lies near the real axis of k_rho."""
        permittivities = [slab.permittivity for slab in self.above + self.below]
        return max([1.0] + [min(abs(value), 2 * abs(value.real)) ** 0.5 for value in permittivities])

    def shortest_length(self, frequency: float) -> float:
        """The thinnest layer or skin depth, which sets how far out in k_rho the stack's structure shows."""
        slabs = self.above + self.below
        depths = [1 / (frequency * abs(slab.permittivity) ** 0.5) for slab in slabs if frequency > 0]
        return min([slab.thickness for slab in slabs] + depths, default=np.inf)

    def slabs(self, side: Side) -> tuple[Slab, ...]:
        return self.above if side == "above" else self.below

    def line(self, side: Side, frequency: np.ndarray, k_squared: np.ndarray) -> LineState:
        """Eq. (5), carried from the outer face in to the sheet."""
        air = decay_in_air(frequency, k_squared)
        one = np.ones_like(air)
        if side in self.open_sides:
            voltage, current = np.stack([one, air]), np.stack([air, one])
        else:
            voltage, current = np.zeros((2, *air.shape), air.dtype), np.stack([one, one])
        voltages, currents = [voltage], [current]
        factors: list[np.ndarray] = []
        for slab in reversed(self.slabs(side)):
            voltage, current, factor = step_inward(slab, slab.thickness, frequency, k_squared, voltage, current)
            voltages.insert(0, voltage)
            currents.insert(0, current)
            factors.insert(0, factor)
        decay = [one]
        for factor in factors:
            decay.append(decay[-1] * factor)
        return LineState(voltages, currents, decay)

    def impedance(self, frequency: np.ndarray, k_squared: np.ndarray) -> np.ndarray:
        """Eq. (6): w Z_t, [TE/TM, ...]. A sheet current w u makes the tangential field -(w Z_t) u."""
        above, below = (self.line(side, frequency, k_squared).admittance for side in ("above", "below"))
        admittance = above + below
        # The TE and TM admittances scale as k and 1/k.
        scale = np.sqrt(np.maximum(k_squared, frequency**2))
        scale = np.where(scale == 0, 1.0, scale)
        floor = _POLE_DISTANCE * np.stack([scale, 1 / scale])
        pole = np.abs(admittance) < floor
        if pole.any():  # The real part is the reactive one, so moving it adds neither loss nor gain.
            admittance = admittance + pole * (np.copysign(floor, admittance.real) - admittance.real)
        return np.stack([1j * frequency**2 / admittance[0], -1j / admittance[1]])

    def sheet_admittance(self, side: Side, frequency: np.ndarray, k_squared: np.ndarray) -> np.ndarray:
        """The true admittance [TE/TM, ...] that the sheet sees on one side, at a non-zero frequency."""
        return self.line(side, frequency, k_squared).admittance * current_scale(frequency)


def current_scale(frequency: np.ndarray) -> np.ndarray:
    """[TE/TM, ...] factors from a line's current to the true one, at a non-zero frequency."""
    return np.stack([1 / (1j * frequency), 1j * frequency])


def wave_admittance(frequency: np.ndarray, k_squared: np.ndarray) -> np.ndarray:
    """The real admittance [TE/TM, ...] of a wave that propagates in air."""
    cosine = np.sqrt(1 - k_squared / frequency**2)
    return np.stack([cosine, 1 / cosine])


def decay_in_air(frequency: np.ndarray, k_squared: np.ndarray) -> np.ndarray:
    """gamma in e^{-gamma |z|}: positive if bound, and j sign(w) k_z if outgoing. Real if every order is bound."""
    squared = np.asarray(k_squared - frequency**2, dtype=float)
    # At a Wood anomaly gamma is zero and an admittance vanishes or diverges; just bound is the same limit.
    floor = (GRAZING_COSINE * frequency) ** 2 + _TINY_DECAY**2
    if (squared > floor).all():
        return np.sqrt(squared)
    magnitude = np.sqrt(np.maximum(np.abs(squared), floor))
    return np.where(squared < -floor, 1j * np.sign(frequency) * magnitude, magnitude)


def step_inward(
    slab: Slab,
    distance: float | np.ndarray,
    frequency: np.ndarray,
    k_squared: np.ndarray,
    voltage: np.ndarray,
    current: np.ndarray,
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(V, I) a `distance` nearer the sheet, times the returned factor e^{-gamma distance}."""
    permittivity, gamma = slab.permittivity_at(frequency), slab.decay(frequency, k_squared)
    loss = np.expm1(-gamma * distance)
    sinh = -0.5 * loss * (loss + 2)
    cosh = 1 - sinh
    sinh_over_gamma, sinh_times_gamma = sinh / gamma, sinh * gamma
    series = np.stack([sinh_over_gamma, sinh_times_gamma / permittivity])
    shunt = np.stack([sinh_times_gamma, sinh_over_gamma * permittivity])
    return cosh * voltage + series * current, shunt * voltage + cosh * current, loss + 1
