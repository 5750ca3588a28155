"""The space-time lattice: which frequencies and tangential wavenumbers a case can scatter into.

Throughout the physics, frequencies are in units of w_0, wavenumbers in units of k_0, lengths in units of 1/k_0 and
impedances in units of Z_0. Equation numbers are those of docs/theory.md.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.constants import c as LIGHT_SPEED
from scipy.constants import mu_0
from scipy.special import cosdg, sindg

from .._case.model import Case

FREE_SPACE_IMPEDANCE = mu_0 * LIGHT_SPEED
# An order closer than this to grazing, as the cosine of its angle, is treated as just bound: see stack.py.
GRAZING_COSINE = 1e-6
_ROUNDING = 1e-13


@dataclass(frozen=True)
class Lattice:
    """Eq. (2): order (nu, p, q) has frequency 1 + nu `ratio`, and exists for p = `direction` nu (mod `stixels`)."""

    wavenumber: float  # k_0, in rad/m
    ratio: float
    stixels: int
    direction: int
    size_x: float
    size_y: float
    kx0: float
    ky0: float
    azimuth: tuple[float, float]  # cos phi, sin phi

    @classmethod
    def of(cls, case: Case) -> Lattice:
        wave, modulation = case.wave, case.modulation
        wavenumber = 2 * math.pi * wave.frequency / LIGHT_SPEED
        # The degree forms are exactly zero on the axes, where the current components decouple.
        azimuth = float(cosdg(wave.phi)), float(sindg(wave.phi))
        sine = float(sindg(wave.theta))
        size_x, size_y = case.stixel.size
        return cls(
            wavenumber=wavenumber,
            ratio=modulation.frequency / wave.frequency if modulation else 0.0,
            stixels=modulation.stixels if modulation else 1,
            direction=-1 if modulation and modulation.direction == "-x" else 1,
            size_x=size_x * wavenumber,
            size_y=size_y * wavenumber,
            kx0=float(_snap_to_zero(np.array(sine * azimuth[0]))),
            ky0=float(_snap_to_zero(np.array(sine * azimuth[1]))),
            azimuth=azimuth,
        )

    def frequency(self, harmonic: np.ndarray) -> np.ndarray:
        """w_nu/w_0, signed, and exactly zero where only rounding keeps it from that."""
        return _snap_to_zero(1 + harmonic * self.ratio)

    def residue(self, harmonic: np.ndarray) -> np.ndarray:
        """The smallest p >= 0 that each harmonic has."""
        return (self.direction * harmonic) % self.stixels

    def kx(self, p: np.ndarray) -> np.ndarray:
        return _snap_to_zero(self.kx0 + 2 * np.pi * p / (self.stixels * self.size_x))

    def ky(self, q: np.ndarray) -> np.ndarray:
        return _snap_to_zero(self.ky0 + 2 * np.pi * q / self.size_y)

    def tm_direction(self, kx: np.ndarray, ky: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The unit vector u. TE is along v = (-u_y, u_x)."""
        length = np.hypot(kx, ky)
        normal = length == 0
        length = np.where(normal, 1.0, length)
        return np.where(normal, self.azimuth[0], kx / length), np.where(normal, self.azimuth[1], ky / length)

    def propagating(self, harmonics: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """(nu, p, q), each [order], of the orders of `harmonics` that propagate in air, sorted in that priority."""
        reach = np.abs(self.frequency(harmonics)) * math.sqrt(1 - GRAZING_COSINE**2)
        residue = self.residue(harmonics)
        owner, step = _integers_within(self.kx(residue), 2 * np.pi / self.size_x, reach)
        p = residue[owner] + step * self.stixels
        remaining = np.sqrt(np.maximum(reach[owner] ** 2 - self.kx(p) ** 2, 0))
        column, q = _integers_within(np.full(p.shape, self.ky0), 2 * np.pi / self.size_y, remaining)
        harmonic, p = harmonics[owner][column], p[column]
        inside = np.hypot(self.kx(p), self.ky(q)) < reach[owner][column]
        return harmonic[inside], p[inside], q[inside]

    def angles(self, harmonic: np.ndarray, p: np.ndarray, q: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """theta and phi, in degrees, in which propagating orders travel: against k at a negative frequency."""
        frequency = self.frequency(harmonic)
        kx, ky = self.kx(p) / frequency, self.ky(q) / frequency
        along_x, along_y = self.tm_direction(kx, ky)
        # Adding zero turns -0 into +0, which keeps phi in (-180, 180].
        return np.degrees(np.arcsin(np.hypot(kx, ky))), np.degrees(np.arctan2(along_y + 0.0, along_x))


def harmonic_numbers(count: int) -> np.ndarray:
    """nu for each of `count` harmonics centred on the carrier."""
    return np.arange(count) - count // 2


def _snap_to_zero(values: np.ndarray) -> np.ndarray:
    return np.where(np.abs(values) < _ROUNDING, 0.0, values)


def _integers_within(offset: np.ndarray, step: float, reach: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Every (i, n) with |offset[i] + n step| <= reach[i]."""
    first = np.ceil((-reach - offset) / step).astype(int)
    counts = np.maximum(np.floor((reach - offset) / step).astype(int) - first + 1, 0)
    owner = np.repeat(np.arange(counts.size), counts)
    return owner, first[owner] + np.arange(owner.size) - (np.cumsum(counts) - counts)[owner]
