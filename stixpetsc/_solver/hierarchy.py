"""A distributed direct solver for block-diagonal + Toeplitz systems, in time and memory linear in the harmonics.

Each harmonic has K ports. It sends y = y0 - Y z when it receives z, and the modulation closes the loop with
z_nu = sum over nu' != nu of t_{nu - nu'} y_nu'. A run of harmonics talks to all others through a few smooth
combinations of its ports, since the off-diagonal blocks of a Toeplitz matrix have low rank. So two neighbouring runs
merge into one with a small response matrix of its own, and so on up a binary tree: an HSS solver. The combinations
depend only on the length of the run, so one small basis per level serves every node.

A node lives on the rank that owns its first harmonic. At each level a rank sends at most one node to a neighbour.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag
from scipy.linalg.blas import cherk

from .._physics.fourier import two_sided
from .layout import Layout
from .transforms import row_blocks

# A single-precision Gram matrix is the quick way to a basis, but it squares the singular values.
_COARSE_TOLERANCE = 3e-3


@dataclass(frozen=True)
class Merge:
    """For one waveform and level: the parent's basis in each child's, and what the right child sends the left."""

    left: np.ndarray
    right: np.ndarray
    coupling: np.ndarray


def merge_bases(coefficients: np.ndarray, tolerance: float) -> list[Merge]:
    """The merges up the tree, for a real waveform's `coefficients` [k >= 0], one per leaf: a power of two.

    Combinations weaker than `tolerance` times the waveform's r.m.s. swing are dropped.
    """
    count, coarse = coefficients.size, tolerance > _COARSE_TOLERANCE
    scale = np.linalg.norm(coefficients[1:]) * 2**0.5 or 1.0
    # reach[i, count - 1 + j] is what harmonic j, counted from a node's first, sends into its basis vector i.
    reach = (two_sided(coefficients)[None, ::-1] / scale).astype(np.complex64 if coarse else complex)
    reach[0, count - 1] = 0
    # Single precision crawls on numbers that are nearly underflowing.
    reach[np.abs(reach) < 1e-6 * tolerance] = 0
    basis, merges, length = np.ones((1, 1), dtype=complex), [], 1
    while length < count:
        rank, sibling = len(reach), reach[:, count - 1 + length : count - 1 + 2 * length]
        coupling = scale * (sibling @ basis[: sibling.shape[1]])
        both = np.empty((2 * rank, reach.shape[1]), dtype=reach.dtype)
        both[:rank], both[rank:, length:] = reach, reach[:, :-length]
        # Neither the parent's own harmonics nor those before the tree's first can send to it.
        both[:, count - 1 : count - 1 + 2 * length] = both[:, : 2 * length - 1] = 0
        if coarse:
            squares, vectors = np.linalg.eigh(cherk(1.0, both.T, trans=2).T.astype(complex), UPLO="L")
            strength, vectors = np.sqrt(np.abs(squares[::-1])), vectors[:, ::-1]
        else:
            vectors, strength, _ = np.linalg.svd(np.asarray(np.linalg.qr(both.T, mode="r")).T, full_matrices=False)
        kept = vectors[:, : max(1, int((strength > tolerance).sum()))]
        merges.append(Merge(kept[:rank], kept[rank:], coupling))
        reach = kept.conj().T.astype(both.dtype) @ both
        basis, length = np.concatenate([basis @ kept[:rank], basis @ kept[rank:]]), 2 * length
    return merges


class _Level:
    """The merges of one level on this rank. Vectors are [node, port]; the names follow Eq. (15)."""

    def __init__(self, layout: Layout, depth: int, merges: list[Merge], ports: list[int]) -> None:
        def spread(name: str) -> np.ndarray:
            parts = zip(merges, ports, strict=True)
            return block_diag(*(np.kron(getattr(merge, name), np.eye(count)) for merge, count in parts))

        self._layout = layout
        self._r1, self._r2, self._b12 = spread("left"), spread("right"), spread("coupling")
        self._b21 = self._b12.conj().T
        length = 1 << depth
        first, last = -(-layout.start // length), -(-layout.stop // length)
        # A right child whose sibling is elsewhere goes to that rank; a left child may have to fetch its own.
        self._lent = int(first < last and first % 2 == 1)
        self._lent_to = layout.owner((first - 1) * length) if self._lent else None
        self._kept = last - first - self._lent
        fetches = self._kept % 2 == 1 and last * length < layout.count
        self._fetched_from = layout.owner(last * length) if fetches else None
        self._pairs = (self._kept + 1) // 2

    def factor(self, response: np.ndarray) -> np.ndarray:
        """The parents' response matrices from the children's, [node, port, port]."""
        s1, self._s2 = self._pair_up(response)
        size, parent_size = self._r1.shape
        self._p = np.empty_like(self._s2)
        parents = np.empty((self._pairs, parent_size, parent_size), dtype=complex)
        before = np.concatenate([self._b12, self._r2.conj().T])
        after = np.concatenate([self._b21, self._r2], axis=1)
        for nodes in row_blocks(self._pairs, size**2 // 2):
            count = nodes.stop - nodes.start
            seen = ((before @ self._s2[nodes]).reshape(-1, size) @ after).reshape(count, len(before), -1)
            self._p[nodes] = np.linalg.solve(np.eye(size) - s1[nodes] @ seen[:, :size, :size], s1[nodes])
            inward, outward = self._r1 - seen[:, :size, size:], self._r1.conj().T - seen[:, size:, :size]
            parents[nodes] = outward @ self._p[nodes] @ inward + seen[:, size:, size:]
        return parents

    def up(self, sent: np.ndarray) -> np.ndarray:
        """What each parent sends while it receives nothing, from the same for its children."""
        y1, self._y2 = self._pair_up(sent)
        y2 = self._y2 - _times(self._s2, y1 @ self._b21.T)
        self._y1 = y1 - _times(self._p, y2 @ self._b12.T)
        self._y2 -= _times(self._s2, self._y1 @ self._b21.T)
        return self._y1 @ self._r1.conj() + self._y2 @ self._r2.conj()

    def down(self, received: np.ndarray) -> np.ndarray:
        """What each child receives, from what its parent does."""
        z1, z2 = received @ self._r1.T, received @ self._r2.T
        change = -_times(self._p, z1 - _times(self._s2, z2) @ self._b12.T)
        z2 += change @ self._b21.T
        z1 += (self._y2 - _times(self._s2, z2)) @ self._b12.T
        z2 += self._y1 @ self._b21.T
        children = np.empty((self._lent + 2 * self._pairs, z1.shape[1]), dtype=complex)
        children[self._lent :: 2], children[self._lent + 1 :: 2] = z1, z2
        self._layout.exchange(_message(self._fetched_from, children[-1:]), _message(self._lent_to, children[:1]))
        return children[: self._lent + self._kept]

    def _pair_up(self, children: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The left and the right child of each parent. One past the last harmonic is silent."""
        right = np.zeros((self._pairs, *children.shape[1:]), dtype=complex)
        right[: self._kept // 2] = children[self._lent + 1 :: 2]
        lent = np.ascontiguousarray(children[:1])
        self._layout.exchange(_message(self._lent_to, lent), _message(self._fetched_from, right[-1:]))
        return children[self._lent :: 2], right


class Hierarchy:
    """Collective. `response` is Y [own harmonic, port, port]; waveform i, with `merges`[i], has `ports`[i] ports."""

    def __init__(self, layout: Layout, merges: list[list[Merge]], ports: list[int], response: np.ndarray) -> None:
        self._levels = [
            _Level(layout, depth, list(level), ports) for depth, level in enumerate(zip(*merges, strict=True))
        ]
        for level in self._levels:
            response = level.factor(response)

    def solve(self, sent: np.ndarray) -> np.ndarray:
        """Collective. z [own harmonic, port] from y0."""
        for level in self._levels:
            sent = level.up(sent)
        received = np.zeros_like(sent)
        for level in reversed(self._levels):
            received = level.down(received)
        return received


def _times(matrices: np.ndarray, vectors: np.ndarray) -> np.ndarray:
    return np.matmul(matrices, vectors[:, :, None])[:, :, 0]


def _message(rank: int | None, buffer: np.ndarray) -> list[tuple[int, np.ndarray]]:
    return [] if rank is None else [(rank, buffer)]
