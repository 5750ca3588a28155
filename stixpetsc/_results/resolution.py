"""A cheap look at a solution for signs that its grid is too coarse."""

from __future__ import annotations

import itertools
import math

import numpy as np

from .._case.model import Case
from .._physics.stack import Medium
from .._physics.waves import to_modes
from .currents import Currents

# The limits aim at errors of 0.01 in the powers. docs/accuracy.md has the measurements.
_OUTERMOST_SHARE = 0.005
_RIPPLE = 0.015
# The field is singular at a conductor's edge, so even a fine grid has some ripple there.
_EDGE_RIPPLE, _EDGE_RIPPLE_SHARE = 0.08, 0.05
_NEAR_HARMONICS, _FAR_SAMPLES, _BLOCK_ENTRIES = 32, 128, 2**15
_ADVICE = "`stixpetsc converge` finds a grid that is fine enough, and estimates the error."


def coarse_grid_warnings(case: Case, currents: Currents, *, modulated: bool) -> list[str]:
    """Collective. A message for each of nx, ny and the harmonics whose outermost terms carry too much."""
    shares = np.concatenate([_stored_power(case, currents), _squared_current(case, currents)])
    stored, ripple_x, ripple_y, current, outermost = currents.total(shares)
    limit = _RIPPLE
    if not currents.mesh.full or any(region.metal for region in case.sheet):
        limit = max(_EDGE_RIPPLE, _EDGE_RIPPLE_SHARE * stored)
    messages = [
        f"grid.{key}: {cells} may be too few, as the current still changes sharply from cell to cell. {_ADVICE}"
        for key, cells, ripple in (("nx", case.grid.nx, ripple_x), ("ny", case.grid.ny, ripple_y))
        if ripple > limit
    ]
    if modulated and outermost > _OUTERMOST_SHARE * current:
        messages.append(
            f"grid.harmonics: {case.grid.harmonics} may be too few, as the outermost ones still carry "
            f"{outermost / current:.1%} of the squared current. {_ADVICE}"
        )
    return messages


def is_coarse_grid_warning(message: str) -> bool:
    return message.endswith(_ADVICE)


def _squared_current(case: Case, currents: Currents) -> np.ndarray:
    """This rank's part of the sum over all harmonics, and over their outer quarter."""
    parts = np.ascontiguousarray(currents.values).view(float)
    squared = np.einsum("hi,hi->h", parts, parts) * currents.mesh.lattice.frequency(currents.harmonics) ** 2
    outer = 8 * np.abs(currents.harmonics) >= 3 * (case.grid.harmonics - 1)
    return np.array([squared.sum(), squared[outer].sum()])


def _stored_power(case: Case, currents: Currents) -> np.ndarray:
    """This rank's part of the sum of |Z_t| |J|^2 over the incident flux: whole, and its ripple along x and y.

    The ripple weights each order by sin^4 of half its phase step per cell, which picks out the outermost orders. A
    Galerkin solution errs by about the reactive power of the orders just beyond them. Far harmonics are only sampled.
    """
    mesh, lattice, medium = currents.mesh, currents.mesh.lattice, Medium.of(case)
    # A stride that is prime to L meets every residue.
    stride = next(
        n for n in itertools.count(case.grid.harmonics // _FAR_SAMPLES + 1) if math.gcd(n, lattice.stixels) == 1
    )
    weight = np.where(np.abs(currents.harmonics) <= _NEAR_HARMONICS, 1, stride * (currents.harmonics % stride == 0))
    sampled, step, sums = np.flatnonzero(weight), max(1, _BLOCK_ENTRIES // mesh.cells), np.zeros(3)
    for start in range(0, sampled.size, step):
        rows = sampled[start : start + step]
        harmonics = currents.harmonics[rows]
        residue, frequency = lattice.residue(harmonics), lattice.frequency(harmonics)[:, None, None]
        periodic = mesh.expand(currents.values[rows]) * mesh.twiddle(residue)[:, None, :, None]
        spectrum = np.zeros((2, rows.size, *mesh.shape[1:]), dtype=complex)
        spectrum[list(mesh.components)] = np.fft.ifft2(periodic).swapaxes(0, 1)
        p, q = mesh.principal_orders(residue)
        p, q = np.broadcast_arrays(p[:, :, None], q)
        kx, ky = lattice.kx(p), lattice.ky(q)
        modes = to_modes(lattice.tm_direction(kx, ky), spectrum)
        power = (np.abs(medium.impedance(frequency, kx**2 + ky**2) * frequency) * np.abs(modes) ** 2).sum(axis=0)
        power *= weight[rows, None, None]
        sums += [power.sum(), *((power * np.sin(phase / 2) ** 4).sum() for phase in mesh.phase_steps(p, q))]
    return sums / math.cos(math.radians(case.wave.theta))
