"""A quadrature for the infinite sum over the aliases along one axis.

A bin of the transform with phase step theta collects the orders at theta + 2 pi a, for every integer a. Their terms
fall only as 1/a^3, but they are smooth in both a and theta. So the sum over a is taken by Gauss rules on panels that
grow fourfold, and at each node the Green's function is interpolated in theta from a few Chebyshev points. A few
hundred wavenumbers then stand for all aliases of all bins.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np
from numpy.polynomial import chebyshev
from scipy.linalg import eigh_tridiagonal

TOLERANCE = 1e-11
_ERROR_CONSTANT = 30.0  # measured: the errors are about this times ellipse^-points
_PANEL_GROWTH = 4
_PANEL_CONVERGENCE = 3.0  # the Bernstein ellipse of [A, 4A] through zero


@dataclass(frozen=True)
class Axis:
    """One axis of the grid. Aliases up to `near` may be close to the Green's function's singularities."""

    spacing: float
    offset: float  # the incident wavenumber
    bins: int  # how many distinct phase steps there are
    near: int

    @classmethod
    def of(cls, spacing: float, offset: float, bins: int, smooth_beyond: float) -> Axis:
        near = math.ceil(((smooth_beyond + abs(offset)) * spacing / math.pi - 1) / 2)
        # With one bin the step is zero, where the rooftop's spectrum vanishes on every alias.
        return cls(spacing, offset, bins, 0 if bins == 1 else max(near, 0))

    @property
    def nearest_far(self) -> float:
        """The smallest wavenumber of an alias beyond `near`."""
        return math.inf if self.bins == 1 else (2 * self.near + 1) * math.pi / self.spacing - abs(self.offset)

    def wavenumber(self, step: np.ndarray, alias: np.ndarray) -> np.ndarray:
        return self.offset + (step + 2 * np.pi * alias) / self.spacing


def pulse(step: np.ndarray, alias: np.ndarray) -> np.ndarray:
    """(-1)^a sinc(theta/2 + pi a), continued smoothly to fractional a."""
    half = step / 2 + np.pi * alias
    return np.divide(np.sin(step / 2), half, out=np.ones(half.shape), where=half != 0)


class AliasRule:
    """Points along one axis: `wavenumbers` [point], and whether each belongs to a `near` alias."""

    def __init__(self, axis: Axis, other: Axis, singular_within: float, thinnest_layer: float) -> None:
        self._axis = axis
        # Up to this alias a thin layer or a slender cell can slow the terms to 1/a^2.
        slow_until = max(1.0, axis.spacing / (4 * math.pi * thinnest_layer), axis.spacing / other.spacing)
        self._aliases, weights, tolerances = _alias_nodes(axis, slow_until)
        counts = [
            _interpolation_points(axis, other, alias, singular_within, tolerance)
            for alias, tolerance in zip(self._aliases, tolerances, strict=True)
        ]
        self._counts = np.minimum(counts, axis.bins)
        self._alias_of = np.repeat(np.arange(self._aliases.size), self._counts)
        self._weights = weights[self._alias_of]
        steps = np.concatenate([self._steps(count) for count in self._counts])
        self.wavenumbers = axis.wavenumber(steps, self._aliases[self._alias_of])
        self.near = np.abs(self._aliases[self._alias_of]) <= axis.near

    def weights(self, steps: np.ndarray, powers: list[tuple[int, int]]) -> list[np.ndarray]:
        """For each (i, j), [step, point] such that the sum over aliases of pulse^i k^j g(k) is its product with g."""
        cardinal = {count: self._cardinal(steps, count) for count in set(self._counts)}
        interpolation = np.concatenate([cardinal[count] for count in self._counts], axis=1) * self._weights
        pulses = pulse(steps[:, None], self._aliases)
        wavenumbers = self._axis.wavenumber(steps[:, None], self._aliases)
        return [
            interpolation * reduce(np.multiply, [pulses] * i + [wavenumbers] * j)[:, self._alias_of] for i, j in powers
        ]

    def _steps(self, count: int) -> np.ndarray:
        if count == self._axis.bins:
            return 2 * np.pi * (np.arange(count) - count // 2) / count
        return np.pi * chebyshev.chebpts1(count)

    def _cardinal(self, steps: np.ndarray, count: int) -> np.ndarray:
        if count == self._axis.bins:
            return (np.abs(steps[:, None] - self._steps(count)) < np.pi / count).astype(float)
        return chebyshev_cardinal(steps / np.pi, count)


def chebyshev_cardinal(points: np.ndarray, count: int) -> np.ndarray:
    """[..., node]: the weights that interpolate from `count` Chebyshev nodes to `points` in [-1, 1]."""
    return chebyshev.chebvander(points, count - 1) @ to_chebyshev(count)


def points_needed(ellipse: float, tolerance: float) -> int:
    """How many Chebyshev nodes interpolate a function that is analytic within this Bernstein ellipse."""
    return max(1, math.ceil(math.log(_ERROR_CONSTANT / tolerance) / math.log(ellipse)))


def ellipse_through(distance: float) -> float:
    """The Bernstein ellipse of [-1, 1] through a real point."""
    return distance + math.sqrt(distance**2 - 1)


@cache
def to_chebyshev(count: int) -> np.ndarray:
    """[degree, node]: from values at the Chebyshev nodes to the coefficients of their interpolant."""
    scale = np.where(np.arange(count) == 0, 1, 2) / count
    return chebyshev.chebvander(chebyshev.chebpts1(count), count - 1).T * scale[:, None]


def _alias_nodes(axis: Axis, slow_until: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Nodes in a, their weights, and the relative accuracy that each needs."""
    if axis.bins == 1:
        return np.zeros(1), np.ones(1), np.array([TOLERANCE])
    last = axis.near + 1
    rule = [(float(alias), 1.0, TOLERANCE) for alias in range(-last, last + 1)]
    while (share := min(1, slow_until / last) * (axis.near + 1) ** 2 / last) > TOLERANCE:
        tolerance = TOLERANCE / min(share, 1)
        length = (_PANEL_GROWTH - 1) * last
        nodes, weights = _gauss_sum(length, min(length, points_needed(_PANEL_CONVERGENCE**2, tolerance)))
        rule += [(sign * (last + 1 + n), w, tolerance) for sign in (1, -1) for n, w in zip(nodes, weights, strict=True)]
        last += length
    aliases, weights, tolerances = np.array(rule).T
    return aliases, weights, tolerances


@cache
def _gauss_sum(length: int, count: int) -> tuple[np.ndarray, np.ndarray]:
    """The Gauss rule for a sum over 0 .. length - 1, from the recurrence of the discrete Chebyshev polynomials."""
    k = np.arange(1.0, count)
    nodes, vectors = eigh_tridiagonal(np.zeros(count), np.sqrt(k**2 * (float(length) ** 2 - k**2) / (16 * k**2 - 4)))
    return nodes + (length - 1) / 2, length * vectors[0] ** 2


def _interpolation_points(axis: Axis, other: Axis, alias: float, singular_within: float, tolerance: float) -> int:
    if axis.bins == 1:
        return 1
    if abs(alias) > axis.near:
        distance = 2 * abs(alias) - (abs(axis.offset) + singular_within) * axis.spacing / math.pi
        return points_needed(ellipse_through(distance), tolerance)
    # A near alias is summed here only with far ones of the other axis, which move the singularities off the real axis.
    if other.bins == 1:
        return 1
    height = math.sqrt(other.nearest_far**2 - singular_within**2) * axis.spacing / math.pi
    return points_needed(height + math.hypot(height, 1), tolerance)
