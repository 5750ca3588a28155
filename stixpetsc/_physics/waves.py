"""Plane waves through the stack: how one reaches the sheet, and the field at any depth.

The field of one order on one side is the sum of two solutions: the outgoing one, scaled to the total tangential E
at the sheet, and the incoming wave with its reflection from a short circuit in place of the sheet.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from .._case.model import Case
from .floquet import Lattice
from .stack import Medium, Side, Slab, current_scale, decay_in_air, step_inward, wave_admittance


@dataclass(frozen=True)
class Incidence:
    """A wave of 1 V/m that arrives from `side` in order (`harmonic`, `p`, `q`), with a unit Jones vector."""

    te: complex
    tm: complex
    harmonic: int = 0
    p: int = 0
    q: int = 0
    side: Side = "above"

    @classmethod
    def of(cls, case: Case) -> Incidence:
        return cls(case.wave.jones.te, case.wave.jones.tm)

    def wavevector(self, lattice: Lattice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The frequency, k_x and k_y."""
        return lattice.frequency(np.array(self.harmonic)), lattice.kx(np.array(self.p)), lattice.ky(np.array(self.q))

    def flux(self, lattice: Lattice) -> float:
        """|E|^2 Y towards the sheet: the cosine of the angle of incidence."""
        frequency, kx, ky = self.wavevector(lattice)
        return float(wave_admittance(frequency, kx**2 + ky**2)[0])

    def tangential(self, lattice: Lattice) -> np.ndarray:
        """E [TE/TM] along v and u, at the outer face of the stack."""
        return np.array([self.te, self.tm * self.flux(lattice)], dtype=complex)

    def at_sheet(self, lattice: Lattice, medium: Medium) -> np.ndarray:
        """The tangential E [TE/TM] at z = 0 when the sheet carries no current."""
        frequency, kx, ky = self.wavevector(lattice)
        k_squared = kx**2 + ky**2
        # By reciprocity, the wave drives a short circuit as strongly as a voltage there would radiate.
        drive = 2 * wave_admittance(frequency, k_squared) * medium.line(self.side, frequency, k_squared).transfer
        return medium.impedance(frequency, k_squared) / frequency * drive * self.tangential(lattice)


def to_modes(direction: tuple[np.ndarray, np.ndarray], vector: np.ndarray) -> np.ndarray:
    """[x/y, ...] to [TE/TM, ...], where TM is along `direction`."""
    cos, sin = direction
    return np.stack([cos * vector[1] - sin * vector[0], cos * vector[0] + sin * vector[1]])


def to_axes(direction: tuple[np.ndarray, np.ndarray], modes: np.ndarray) -> np.ndarray:
    """[TE/TM, ...] to [x/y, ...], where TM is along `direction`."""
    cos, sin = direction
    return np.stack([cos * modes[1] - sin * modes[0], sin * modes[1] + cos * modes[0]])


def shorted_reflection(medium: Medium, side: Side, frequency: np.ndarray, k_squared: np.ndarray) -> np.ndarray:
    """The reflection [TE/TM, ...] of propagating orders at the outer face, with metal in place of the sheet."""
    air = wave_admittance(frequency, k_squared)
    stack = _shorted(medium, side).sheet_admittance("below", frequency, k_squared)
    return (air - stack) / (air + stack)


def outgoing(
    medium: Medium, side: Side, frequency: np.ndarray, k_squared: np.ndarray, distance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The line's (V, I), each [TE/TM, ...], at `distance` from the sheet, for a unit voltage at the sheet."""
    line, slabs = medium.line(side, frequency, k_squared), medium.slabs(side)
    index, depth = layer_at(slabs, distance)
    scale = line.decay[index] / line.sheet_voltage
    if index == len(slabs):
        scale = scale * np.exp(-decay_in_air(frequency, k_squared) * depth) * (side in medium.open_sides or depth == 0)
        return line.voltage[-1] * scale, line.current[-1] * scale
    slab, outer = slabs[index], (line.voltage[index + 1], line.current[index + 1])
    voltage, current, _ = step_inward(slab, slab.thickness - depth, frequency, k_squared, *outer)
    scale = scale * np.exp(-slab.decay(frequency, k_squared) * depth)
    return voltage * scale, current * scale


def incoming(
    medium: Medium, side: Side, frequency: np.ndarray, k_squared: np.ndarray, distance: float
) -> tuple[np.ndarray, np.ndarray]:
    """The same for a propagating wave with unit tangential E at the outer face, and metal in place of the sheet."""
    reflection = shorted_reflection(medium, side, frequency, k_squared)
    air = wave_admittance(frequency, k_squared) / current_scale(frequency)
    height = distance - sum(slab.thickness for slab in medium.slabs(side))
    if height >= 0:
        phase = np.exp(decay_in_air(frequency, k_squared) * height)
        return phase + reflection / phase, air * (reflection / phase - phase)
    # Seen from the outer face, the layers are a grounded stack.
    shorted = _shorted(medium, side)
    voltage, current = outgoing(shorted, "below", frequency, k_squared, -height)
    face = 2 * air / (air + shorted.line("below", frequency, k_squared).admittance)
    return face * voltage, -face * current


def layer_at(slabs: tuple[Slab, ...], distance: float) -> tuple[int, float]:
    """The layer that holds a point at `distance` from the sheet, or len(slabs) beyond them, and the depth into it."""
    rounding = 1e-15 * distance
    for index, slab in enumerate(slabs):
        if distance < slab.thickness:
            return index, distance
        distance -= slab.thickness
    return len(slabs), 0.0 if distance < rounding else distance


def dissipation(
    slab: Slab,
    frequency: np.ndarray,
    k_squared: np.ndarray,
    inner: tuple[np.ndarray, np.ndarray],
    outer: tuple[np.ndarray, np.ndarray],
) -> np.ndarray:
    """The integral of w eps'' |E|^2 through a lossy layer, [...], from the line's (V, I) on its two faces."""
    permittivity, gamma = slab.permittivity_at(frequency), slab.decay(frequency, k_squared)
    admittance = np.stack([gamma, permittivity / gamma])
    leaving, returning = (inner[0] + inner[1] / admittance) / 2, (outer[0] - outer[1] / admittance) / 2
    attenuation, phase = gamma.real * slab.thickness, gamma.imag * slab.thickness
    alone = (np.abs(leaving) ** 2 + np.abs(returning) ** 2) * -np.expm1(-2 * attenuation) / (2 * attenuation)
    beat = 2 * (leaving * returning.conj()).real * np.exp(-attenuation) * np.sinc(phase / np.pi)
    normal = k_squared / np.abs(gamma) ** 2 * (alone[1] - beat[1])
    return np.abs(frequency * slab.permittivity.imag) * slab.thickness * ((alone + beat).sum(axis=0) + normal)


def _shorted(medium: Medium, side: Side) -> Medium:
    return Medium(above=(), below=medium.slabs(side)[::-1], grounded=True)
