"""Two levels: each order's own time average, then a direct solve on the orders that the modulation couples strongly.

On those orders, the coupling between two separate runs of harmonics has low rank. So the direct solver halves the run
recursively, and joins the halves by the Woodbury identity.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from scipy.linalg import lu_factor, lu_solve

from .system import SpectralSystem, per_order, quadrature

Inverse = Callable[[np.ndarray], np.ndarray]

_STRONG_COUPLING = 0.2
_RANK_TOLERANCE = 1e-3
_SKETCH_SIZE = 24
_LEAF_SIZE = 400
_DENSE_SIZE = 1500
# Bounds harmonics x (unknowns per harmonic)^3 x (rank in time)^2, to which the factorisation's work is proportional.
_WORK = 2e8


class TwoLevel:
    """An approximate inverse of a SpectralSystem."""

    def __init__(self, system: SpectralSystem) -> None:
        self._system = system
        mean = np.zeros((system.harmonic.size, len(system.components)), dtype=complex)
        for term in system.terms:
            mean[:, term.component] += term.strip.width * term.coupling.diagonal()
        self._own_inverse = np.linalg.pinv(system.direct + system.indirect * mean[:, None, None, :], rcond=0)
        self._picked = self._pick(mean)
        self._harmonic = np.nonzero(self._picked)[0]
        self._cycles = system.p[self._picked] / system.lattice.stixels
        self._direct, self._indirect = system.direct[self._picked], system.indirect[self._picked]
        if self._picked.any():
            self._waves = self._compress_overlaps()
            self._coarse_inverse = self._factor(0, self._harmonic.size)

    def __call__(self, residual: np.ndarray) -> np.ndarray:
        result = per_order(self._own_inverse, residual)
        if self._picked.any():
            result[self._picked] = 0
            rest = (residual - self._system.apply(result))[self._picked]
            result[self._picked] = self._coarse_inverse(rest.reshape(-1, 1)).reshape(rest.shape)
        return result

    def _pick(self, mean: np.ndarray) -> np.ndarray:
        """[harmonic, order]: the strongly coupled orders, as far from k_x = 0 as the work allows."""
        system = self._system
        count, components = mean.shape
        spread, rank = np.zeros(mean.shape), 1
        for term in system.terms:
            own = term.coupling.diagonal()
            departure = np.abs(term.coupling).sum(axis=1) - np.abs(own) + np.abs(own - mean[:, term.component])
            spread[:, term.component] = np.maximum(spread[:, term.component], departure)
            if count > 1:
                rank = max(rank, len(_low_rank(term.coupling[: count // 2, count // 2 :])[1]))
        strength = (np.abs(self._own_inverse @ system.indirect) * spread[:, None, None, :]).max(axis=(2, 3))
        most = max((_WORK / (count * rank**2)) ** (1 / 3), _DENSE_SIZE / count) / components
        nearness = np.abs(system.lattice.kx(system.p)).argsort(axis=1).argsort(axis=1)
        return (strength > _STRONG_COUPLING) & (nearness < max(most, 5))

    def _compress_overlaps(self) -> list[np.ndarray]:
        """For each term, W [picked order, rank] such that W W^H is the overlap of the orders on its strip."""
        cycles, order = np.unique(self._cycles, return_inverse=True)
        factors = {}
        for strip in {term.strip for term in self._system.terms}:
            x, weight = quadrature(strip, cycles[-1] - cycles[0])
            left, size, _ = np.linalg.svd(np.exp(2j * np.pi * np.outer(cycles, x)) * weight**0.5, full_matrices=False)
            factors[strip] = (left * size)[:, size > _RANK_TOLERANCE * size[0]][order]
        return [factors[term.strip] for term in self._system.terms]

    def _factor(self, start: int, end: int) -> Inverse:
        """The inverse of the block of picked orders start..end, acting on [unknown, column]."""
        components = len(self._system.components)
        middle = int(np.searchsorted(self._harmonic, self._harmonic[(start + end) // 2]))
        if (end - start) * components <= _LEAF_SIZE or middle <= start:
            return self._factor_dense(slice(start, end))
        low, high = slice(start, middle), slice(middle, end)
        (upper_left, upper_right), (lower_left, lower_right) = self._coupling(low, high), self._coupling(high, low)
        ranks = len(upper_right), len(lower_right)
        if 2 * sum(ranks) > (end - start) * components:
            return self._factor_dense(slice(start, end))
        low_inverse, high_inverse = self._factor(start, middle), self._factor(middle, end)
        low_response, high_response = low_inverse(upper_left), high_inverse(lower_left)
        joint = lu_factor(
            np.block([[np.eye(ranks[0]), upper_right @ high_response], [lower_right @ low_response, np.eye(ranks[1])]])
        )
        split = (middle - start) * components

        def inverse(rhs: np.ndarray) -> np.ndarray:
            first, second = low_inverse(rhs[:split]), high_inverse(rhs[split:])
            weights = lu_solve(joint, np.vstack([upper_right @ second, lower_right @ first]), check_finite=False)
            return np.vstack([first - low_response @ weights[: ranks[0]], second - high_response @ weights[ranks[0] :]])

        return inverse

    def _factor_dense(self, run: slice) -> Inverse:
        harmonic = self._harmonic[run]
        size, components = harmonic.size, len(self._system.components)
        matrix = np.zeros((size, components, size, components), dtype=complex)
        matrix[np.arange(size), :, np.arange(size), :] = self._direct[run]
        for term, waves in zip(self._system.terms, self._waves, strict=True):
            law = term.coupling[np.ix_(harmonic, harmonic)] * (waves[run] @ waves[run].conj().T)
            matrix[..., term.component] += self._indirect[run, :, term.component, None] * law[:, None, :]
        factors = lu_factor(matrix.reshape(size * components, -1), overwrite_a=True)
        return lambda rhs: lu_solve(factors, rhs, check_finite=False)

    def _coupling(self, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray]:
        """The factors [unknown, rank] and [rank, unknown] of a block off the diagonal."""
        to, source = self._harmonic[rows], self._harmonic[columns]
        components = len(self._system.components)
        lefts, rights = [], []
        for term, waves in zip(self._system.terms, self._waves, strict=True):
            early, late = _low_rank(term.coupling[to[0] : to[-1] + 1, source[0] : source[-1] + 1])
            left = np.einsum("ia,it,is->iats", self._indirect[rows, :, term.component], early[to - to[0]], waves[rows])
            right = np.einsum(
                "tj,js,b->tsjb", late[:, source - source[0]], waves[columns].conj(), np.eye(components)[term.component]
            )
            lefts.append(left.reshape(to.size * components, -1))
            rights.append(right.reshape(-1, source.size * components))
        return np.hstack(lefts), np.vstack(rights)


def _low_rank(block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factors [row, rank] and [rank, column] of rank 1 or more, from a seeded random sketch."""
    sketch = np.random.default_rng(0).standard_normal((block.shape[1], _SKETCH_SIZE))
    basis = np.linalg.qr(block @ sketch)[0]
    left, size, right = np.linalg.svd(basis.conj().T @ block, full_matrices=False)
    rank = max(1, int((size > _RANK_TOLERANCE * size[0]).sum()))
    return basis @ left[:, :rank] * size[:rank], right[:rank]
