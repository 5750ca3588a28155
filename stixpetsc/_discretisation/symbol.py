"""The symbol of Z^nu, Eq. (11): T* (w Z_t) T summed over the aliases of each bin of the M x N transform."""

from __future__ import annotations

import itertools

import numpy as np
from numpy.polynomial import chebyshev

from .._physics.stack import Medium
from .aliases import TOLERANCE, AliasRule, Axis, chebyshev_cardinal, ellipse_through, points_needed, pulse, to_chebyshev
from .mesh import Mesh

# Beyond this many times the largest wavenumber in any layer, the Green's function is a smooth function of w^2.
_SMOOTH_MARGIN = 2.0
_NEAREST_SINGULARITY = 1.1
_TABLE_POINTS = 16  # for each e-fold of k_rho^2
# With one row of cells the far sum is itself smooth in the phase step, with no singularity within 4 pi/3.
_FAR_SAMPLES = 48
_CHUNK = 2**15
# For each entry (row, column), the powers of (pulse, wavenumber) along x and y that multiply the k k^T part of the
# Green's function. The isotropic part is on the diagonal only, with the same pulses and no wavenumber.
_POWERS = {(0, 0): ((4, 2), (2, 0)), (0, 1): ((3, 1), (3, 1)), (1, 1): ((2, 0), (4, 2))}


def symbol_axes(mesh: Mesh, singular_within: float) -> tuple[Axis, Axis]:
    """The aliases along x and y, for a Green's function with no singularity beyond k_rho = `singular_within`."""
    lattice, (_, nx, ny), (dx, dy) = mesh.lattice, mesh.shape, mesh.spacing
    smooth_beyond = _SMOOTH_MARGIN * singular_within
    return Axis.of(dx, lattice.kx0, nx * lattice.stixels, smooth_beyond), Axis.of(dy, lattice.ky0, ny, smooth_beyond)


class Symbol:
    """Evaluates the symbol for harmonics whose |w| lies in the range of `frequencies`.

    Orders that are evanescent with a margin are summed at a few Chebyshev nodes in w^2, once per residue, and
    interpolated. Only the few orders near the light cone are evaluated for each harmonic. The values do not depend on
    which harmonics are asked for together, beyond `TOLERANCE`.
    """

    def __init__(self, mesh: Mesh, medium: Medium, frequencies: np.ndarray) -> None:
        self._mesh, self._medium = mesh, medium
        self._entries = list(itertools.combinations_with_replacement(mesh.components, 2))
        lowest, highest = float((frequencies**2).min()), float((frequencies**2).max())
        singular_within = medium.largest_index * highest**0.5
        self._smooth_beyond = _SMOOTH_MARGIN * singular_within
        self._middle, self._half_range = (highest + lowest) / 2, (highest - lowest) / 2
        count = 1
        if self._half_range > 0:
            distance = (_SMOOTH_MARGIN**2 * highest - self._middle) / self._half_range
            if any(abs(slab.permittivity) > medium.largest_index**2 * 1.001 for slab in medium.above + medium.below):
                # A conductor's skin effect is singular close to zero frequency.
                distance = min(distance, max(self._middle / self._half_range, _NEAREST_SINGULARITY))
            count = points_needed(ellipse_through(distance), TOLERANCE) + 1
        self._nodes = np.sqrt(self._middle + self._half_range * chebyshev.chebpts1(count))

        self._x, self._y = symbol_axes(mesh, singular_within)
        thinnest = medium.shortest_length(highest**0.5)
        self._rule_x = AliasRule(self._x, self._y, singular_within, thinnest)
        self._far = self._sum_along_y(AliasRule(self._y, self._x, singular_within, thinnest))
        self._far_samples = None
        if self._y.bins == 1 and self._x.bins > _FAR_SAMPLES:
            self._far_samples = self._far_sum(np.pi * chebyshev.chebpts1(_FAR_SAMPLES)[None])[:, :, 0]

    def evaluate(self, harmonics: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        """[harmonic, component, component, m, n] for consecutive `harmonics` at their `frequencies`."""
        components, nx, ny = self._mesh.shape
        lattice, count = self._mesh.lattice, harmonics.size
        period = max(1, min(lattice.stixels, count))
        rows = -(-count // period)
        # Column i of this table holds the harmonics of one residue.
        frequency = frequencies[np.minimum(np.arange(rows * period), count - 1)].reshape(rows, period)
        symbol = np.empty((rows, period, components**2 * nx * ny), dtype=complex)
        points = self._rule_x.near.size if self._far_samples is None else _FAR_SAMPLES
        step = max(1, min(_CHUNK // (nx * ny * self._nodes.size), 8 * _CHUNK // (nx * points)))
        for start in range(0, min(period, count), step):
            chunk = slice(start, min(start + step, period))
            self._fill(symbol[:, chunk], lattice.residue(harmonics[chunk]), frequency[:, chunk])
        return symbol.reshape(rows * period, components, components, nx, ny)[:count]

    def _fill(self, out: np.ndarray, residue: np.ndarray, frequency: np.ndarray) -> None:
        """`out` [row, residue, entry x m x n] for `frequency` [row, residue]."""
        step_x, step_y = self._mesh.phase_steps(*self._mesh.principal_orders(residue))
        table = self._far_sum(step_x)
        index = np.indices(table.shape[2:]).reshape(3, -1)
        steps = step_x[index[0], index[1]], step_y[index[2]]
        flat = table.reshape(*table.shape[:2], -1)
        direct = []
        for alias in itertools.product(*(range(-axis.near, axis.near + 1) for axis in (self._x, self._y))):
            kx, ky = self._wavenumbers(steps, alias)
            smooth = (np.hypot(kx, ky) >= self._smooth_beyond) & (frequency.shape[0] > self._nodes.size)
            if smooth.any():
                flat[..., smooth] += self._terms(self._nodes[:, None], (steps[0][smooth], steps[1][smooth]), alias)
            direct.append((alias, np.flatnonzero(~smooth)))

        def by_residue(entries: np.ndarray) -> np.ndarray:
            blocks = self._blocks(entries, steps).reshape(-1, self._nodes.size, residue.size, self._mesh.cells)
            return blocks.transpose(2, 1, 0, 3).reshape(residue.size, self._nodes.size, -1)

        blocks = by_residue(flat)
        weights = chebyshev_cardinal((frequency.T**2 - self._middle) / (self._half_range or 1), self._nodes.size)
        if self._medium.lossy and (frequency < 0).any():
            # The loss changes sign with the frequency, and is the Hermitian part of the symbol.
            blocks = np.concatenate([blocks, by_residue(1j * flat.imag)], axis=1)
            weights = np.concatenate([weights, -2 * (frequency.T < 0)[..., None] * weights], axis=2)
        np.matmul(weights, np.ascontiguousarray(blocks).view(float), out=out.view(float).transpose(1, 0, 2))

        by_entry = out.reshape(*out.shape[:2], -1, self._mesh.cells)
        for alias, bins in direct:
            column, cell = np.divmod(bins, self._mesh.cells)
            chosen = steps[0][bins], steps[1][bins]
            stride = max(1, _CHUNK // 4 // max(1, bins.size))
            for start in range(0, frequency.shape[0] if bins.size else 0, stride):
                rows = slice(start, start + stride)
                terms = self._blocks(self._terms(frequency[rows, column], chosen, alias), chosen)
                by_entry[rows, column, :, cell] += terms.transpose(2, 1, 0)

    def _wavenumbers(self, steps: tuple[np.ndarray, np.ndarray], alias: tuple[int, ...]) -> tuple[np.ndarray, ...]:
        """As the lattice rounds them, so that the solve and the outgoing waves agree on a near-singular order."""
        lattice, (_, nx, ny) = self._mesh.lattice, self._mesh.shape
        p = np.rint((steps[0] / (2 * np.pi) + alias[0]) * lattice.stixels * nx)
        return lattice.kx(p), lattice.ky(np.rint((steps[1] / (2 * np.pi) + alias[1]) * ny))

    def _terms(self, frequency: np.ndarray, steps: tuple[np.ndarray, np.ndarray], alias: tuple[int, ...]) -> np.ndarray:
        """One alias's share [entry, frequency, bin] of j x the symbol, without the half-cell phases."""
        kx, ky = self._wavenumbers(steps, alias)
        te, tm = 1j * self._medium.impedance(frequency, kx**2 + ky**2)
        along = self._mesh.lattice.tm_direction(kx, ky)
        across = -along[1], along[0]
        pulses = [pulse(step, np.array(a)) for step, a in zip(steps, alias, strict=True)]
        spectra = [pulses[0] * pulses[1] * own for own in pulses]
        return np.stack(
            [
                te * (spectra[i] * spectra[j] * across[i] * across[j])
                + tm * (spectra[i] * spectra[j] * along[i] * along[j])
                for i, j in self._entries
            ]
        )

    def _blocks(self, entries: np.ndarray, steps: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        """[entry, ..., bin] to [component x component, ..., bin], with the factor -j and the half-cell phases."""
        if len(self._entries) == 1:
            return -1j * entries
        phase = np.exp(0.5j * (steps[0] - steps[1]))
        return -1j * np.stack([entries[0], entries[1] * phase, entries[1] * phase.conj(), entries[2]])

    def _sum_along_y(self, rule_y: AliasRule) -> list[list[tuple[tuple[int, int], np.ndarray]]]:
        """For each entry, its parts as (powers along x, the far sum along y [node, point along x, n])."""
        _, step_y = self._mesh.phase_steps(*self._mesh.principal_orders(np.zeros(1, dtype=int)))
        k_squared = np.add.outer(self._rule_x.wavenumbers**2, rule_y.wavenumbers**2)
        far = np.flatnonzero(~np.outer(self._rule_x.near, rule_y.near))
        isotropic, dyadic = self._far_green(k_squared.ravel(), far).reshape(2, self._nodes.size, *k_squared.shape)
        sums = []
        for entry in self._entries:
            along_x, along_y = _POWERS[entry]
            plain, weighted = rule_y.weights(step_y, [(along_y[0], 0), along_y])
            sums.append([(along_x, dyadic @ weighted.T)])
            if entry[0] == entry[1]:
                sums[-1].append(((along_x[0], 0), isotropic @ plain.T))
        return sums

    def _far_green(self, k_squared: np.ndarray, far: np.ndarray) -> np.ndarray:
        """[isotropic/dyadic, node, point]: the parts of j w Z_t at the `far` points, and zero at the others.

        They depend on k_rho alone, so a table in its logarithm spares evaluating the stack at every pair of aliases.
        """
        green = np.zeros((2 * self._nodes.size, k_squared.size), dtype=complex if self._medium.lossy else float)
        logarithm = np.log(k_squared[far])
        start = logarithm.min(initial=np.inf)
        panel = (logarithm - start).astype(np.int16)
        order = np.argsort(panel, kind="stable")
        limits = np.concatenate([[0], np.cumsum(np.bincount(panel))])
        samples = np.exp(start + np.arange(limits.size - 1)[:, None] + (chebyshev.chebpts1(_TABLE_POINTS) + 1) / 2)
        te, tm = 1j * self._medium.impedance(self._nodes[:, None, None], samples)
        table = np.concatenate([te, (tm - te) / samples]) @ to_chebyshev(_TABLE_POINTS).T
        for index, (first, last) in enumerate(itertools.pairwise(limits)):
            points = order[first:last]
            basis = chebyshev.chebvander(2 * (logarithm[points] - start - index) - 1, _TABLE_POINTS - 1).T
            green[:, far[points]] = (table[:, index] if self._medium.lossy else table[:, index].real.copy()) @ basis
        return green

    def _far_sum(self, step_x: np.ndarray) -> np.ndarray:
        """[entry, node, residue, m, n]: the share of j x the symbol that comes from beyond the near aliases."""
        if self._far_samples is not None:
            weights = chebyshev_cardinal(step_x.ravel() / np.pi, _FAR_SAMPLES)
            table = (weights @ self._far_samples.view(float)).view(complex)
            return table.reshape(*table.shape[:2], *step_x.shape, 1)
        powers = list({power for parts in self._far for power, _ in parts})
        by_power = dict(zip(powers, self._rule_x.weights(step_x.ravel(), powers), strict=True))
        table = np.stack([sum(by_power[power] @ summed.view(float) for power, summed in parts) for parts in self._far])
        table = table.view(complex) if self._medium.lossy else table.astype(complex)
        return table.reshape(*table.shape[:2], *step_x.shape, -1)
