"""Fourier coefficients of periodic functions that may jump, to near rounding error."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre
from scipy.fft import fft, next_fast_len

# With at least one panel per cycle of the highest harmonic, 20 nodes resolve its exponential to 1e-14.
_NODES, _WEIGHTS = legendre.leggauss(20)
_TO_LEGENDRE = legendre.legvander(_NODES, _NODES.size - 1) * _WEIGHTS[:, None] * (np.arange(_NODES.size) + 0.5)
_NEAR_ENDS = np.array([-1.0, 1.0]) * (1 - 1e-9)
_TO_ENDS = _TO_LEGENDRE @ legendre.legvander(_NEAR_ENDS, _NODES.size - 1).T
_LEAST_PANELS = 256
_PANEL_ERROR = 1e-14
_MOST_PIECES = 200_000
_PIECES_AT_ONCE = 1024
_NOISE = 4e-15


@dataclass(frozen=True)
class Periodic:
    """A real function of the fraction of a period, in [0, 1). It is smooth except perhaps at `breaks`."""

    function: Callable[[np.ndarray], np.ndarray]
    breaks: tuple[float, ...] = ()

    def __call__(self, fraction: np.ndarray) -> np.ndarray:
        return self.function(np.minimum(fraction - np.floor(fraction), np.nextafter(1, 0)))

    def map(self, transform: Callable[[np.ndarray], np.ndarray]) -> Periodic:
        return Periodic(lambda fraction: transform(self.function(fraction)), self.breaks)

    @cached_property
    def samples(self) -> np.ndarray:
        """Values all over the period and on both sides of each break: enough to judge the range."""
        edges = np.unique([0.0, *self.breaks, 1.0])
        inset = 1e-6 * np.diff(edges)
        return self(np.concatenate([(np.arange(2048) + 0.5) / 2048, edges[:-1] + inset, edges[1:] - inset]))

    def coefficients(self, count: int) -> np.ndarray:
        """c_k for 0 <= k < `count`, in f = sum of c_k e^{+j 2 pi k t}. c_{-k} is the conjugate.

        Gauss quadrature on equal panels turns the integrals into one FFT per node. A panel with a jump or a kink is
        first replaced by the polynomial that has the same moments.
        """
        panels = next_fast_len(max(count, _LEAST_PANELS))
        edges = np.arange(panels + 1) / panels
        values, error = self._sample(edges[:-1], edges[1:])
        scale = max(np.abs(values).max(), np.abs(self.samples).max())
        breaks = np.array(self.breaks, dtype=float)
        broken = np.zeros(panels, dtype=bool)
        broken[np.minimum((breaks * panels).astype(int), panels - 1)] = True
        rough = np.flatnonzero(broken | (error > _PANEL_ERROR * scale * panels))
        if rough.size:
            values[rough] = self._equivalent_values(rough, edges, breaks, scale)
        harmonic = np.arange(count)
        result = np.zeros(count, dtype=complex)
        for node, weight, column in zip(_NODES, _WEIGHTS, values.T, strict=True):
            result += weight * fft(column)[:count] * np.exp(-1j * np.pi * (node + 1) / panels * harmonic)
        result /= 2 * panels
        # Rounding noise would hide that a smooth waveform has a narrow band.
        result[np.abs(result) < _NOISE * scale] = 0
        return result

    def _sample(self, start: np.ndarray, end: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Values [piece, node], and how far each piece is from a polynomial."""
        if start.size > _PIECES_AT_ONCE:
            starts = range(0, start.size, _PIECES_AT_ONCE)
            parts = [self._sample(start[i : i + _PIECES_AT_ONCE], end[i : i + _PIECES_AT_ONCE]) for i in starts]
            return np.concatenate([values for values, _ in parts]), np.concatenate([error for _, error in parts])
        points = _points(start, end, np.concatenate([_NODES, _NEAR_ENDS]))
        samples = self(points.ravel()).reshape(points.shape)
        values = samples[:, : _NODES.size]
        tail = np.abs(values @ _TO_LEGENDRE[:, -2:]).sum(axis=1)
        # A jump can hide between the last node and the end.
        return values, tail + np.abs(values @ _TO_ENDS - samples[:, _NODES.size :]).sum(axis=1)

    def _equivalent_values(self, rough: np.ndarray, edges: np.ndarray, breaks: np.ndarray, scale: float) -> np.ndarray:
        """[panel, node] of the polynomials that share the rough panels' moments, found by bisection."""
        cuts = np.unique(np.concatenate([edges[rough], edges[rough + 1], breaks]))
        panel = np.searchsorted(edges, cuts[:-1], side="right") - 1
        wanted = np.isin(panel, rough)
        start, end, panel = cuts[:-1][wanted], cuts[1:][wanted], panel[wanted]
        moments = np.zeros((rough.size, _NODES.size))
        panels = edges.size - 1
        while start.size:
            values, error = self._sample(start, end)
            done = error * (end - start) <= _PANEL_ERROR * scale
            if start.size > _MOST_PIECES:
                raise ValueError("it is too rough to integrate: is it noisy, or different at each call?")
            local = 2 * (_points(start[done], end[done], _NODES) * panels - panel[done, None]) - 1
            weighted = values[done] * _WEIGHTS * ((end - start)[done] * panels)[:, None]
            pieces = np.einsum("pn,pnd->pd", weighted, legendre.legvander(local, _NODES.size - 1))
            np.add.at(moments, np.searchsorted(rough, panel[done]), pieces)
            start, end, panel = start[~done], end[~done], np.tile(panel[~done], 2)
            middle = (start + end) / 2
            start, end = np.concatenate([start, middle]), np.concatenate([middle, end])
        return (moments * (np.arange(_NODES.size) + 0.5)) @ legendre.legvander(_NODES, _NODES.size - 1).T


def two_sided(coefficients: np.ndarray) -> np.ndarray:
    """c_k for -count < k < count, from those of a real function for k >= 0."""
    return np.concatenate([coefficients[:0:-1].conj(), coefficients])


def _points(start: np.ndarray, end: np.ndarray, nodes: np.ndarray) -> np.ndarray:
    return start[:, None] + (end - start)[:, None] * (nodes + 1) / 2
