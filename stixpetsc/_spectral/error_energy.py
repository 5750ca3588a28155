"""The paper's measure of the distance between two solutions."""

from __future__ import annotations

import math

import numpy as np

from .._case.model import Case
from .._physics.floquet import Lattice

WINDOW_REACH = 30


def error_window(case: Case, harmonics: int | None = None) -> tuple[np.ndarray, np.ndarray]:
    """(nu, p), each [harmonic, order], of the orders that the paper's error energy sums over. Not collective.

    The paper's U' = P' = 30 is read as |nu| <= 30 and |p'| <= 30 in its own indexing, p = nu + p' L, which is not
    centred on p = 0. A modulation along -x has -nu there. Harmonics beyond `harmonics`, the case's U by default, are
    left out.
    """
    lattice = Lattice.of(case)
    reach = min(WINDOW_REACH, (case.grid.harmonics if harmonics is None else harmonics) // 2)
    harmonic, step = np.mgrid[-reach : reach + 1, -WINDOW_REACH : WINDOW_REACH + 1]
    return harmonic, lattice.direction * harmonic + step * lattice.stixels


def error_energy(field: np.ndarray, reference: np.ndarray) -> float:
    """sqrt(sum |field - reference|^2 / sum |reference|^2), over coefficients of the same shape. Not collective.

    The paper takes its "scattered field" from the sheet current alone, so give it -Z_t J at z = 0, without the
    incident wave or the bare stack's reflection.
    """
    if np.shape(field) != np.shape(reference):
        raise ValueError(f"the field has shape {np.shape(field)}, but the reference has {np.shape(reference)}")
    error, size = float(np.linalg.norm(field - reference)), float(np.linalg.norm(reference))
    if size == 0:
        return 0.0 if error == 0 else math.inf
    return error / size
