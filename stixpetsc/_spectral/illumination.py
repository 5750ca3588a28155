"""The incident wave on its way to the sheet. Its phase is zero at x = y = 0 on the top face of the stack."""

from __future__ import annotations

import math

import numpy as np

from .._case.model import Case
from .._physics.floquet import Lattice
from .._physics.stack import Medium, wave_admittance

_CARRIER = np.array(1.0)


def wavevector(lattice: Lattice, p: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """k_x and k_y of the orders `p` with q = 0."""
    return lattice.kx(p), lattice.ky(np.zeros_like(p))


def polarization_axes(lattice: Lattice, kx: np.ndarray, ky: np.ndarray) -> np.ndarray:
    """The unit vectors v and u: [TE/TM, ..., x/y]."""
    along_x, along_y = lattice.tm_direction(kx, ky)
    return np.stack([np.stack([-along_y, along_x], axis=-1), np.stack([along_x, along_y], axis=-1)])


def field_without_sheet(case: Case) -> np.ndarray:
    """[x/y] at z = 0, for an incident wave of 1 V/m."""
    lattice, medium = Lattice.of(case), Medium.of(case)
    k_squared = np.array(lattice.kx0**2 + lattice.ky0**2)
    # By reciprocity, the current in a short at the sheet follows from the transfer out to the air.
    transfer = medium.line("above", _CARRIER, k_squared).transfer
    shorted_current = 2 * wave_admittance(_CARRIER, k_squared) * transfer * _tangential_incident(case)
    axes = polarization_axes(lattice, *wavevector(lattice, np.array(0)))
    return (medium.impedance(_CARRIER, k_squared) * shorted_current) @ axes


def reflection_from_short(case: Case) -> np.ndarray:
    """The tangential field [TE/TM] reflected at the top face if the sheet were metal."""
    lattice = Lattice.of(case)
    k_squared = np.array(lattice.kx0**2 + lattice.ky0**2)
    cover = Medium(above=(), below=Medium.of(case).above[::-1], grounded=True)
    total = 2 * wave_admittance(_CARRIER, k_squared) * cover.impedance(_CARRIER, k_squared)
    return (total - 1) * _tangential_incident(case)


def _tangential_incident(case: Case) -> np.ndarray:
    return np.array([case.wave.jones.te, case.wave.jones.tm * math.cos(math.radians(case.wave.theta))])
