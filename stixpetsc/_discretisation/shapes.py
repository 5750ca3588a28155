"""The outline of a region, and which region lies on top at given points of the stixel."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass

import numpy as np

from .._case.model import Case, Region

UNPAINTED = -1
# A point exactly on an outline belongs to the side of larger x or y, whatever the rounding.
_TIE_BREAK = 1e-9


@dataclass(frozen=True)
class Shape:
    """A region's outline, in fractions of the stixel from its centre. Pairs are (x, y)."""

    bounds: np.ndarray  # [axis, low/high]
    polygon: np.ndarray | None = None  # [vertex, axis]
    mask: np.ndarray | None = None  # [x pixel, y pixel]

    @classmethod
    def of(cls, region: Region, case: Case) -> Shape:
        size = np.array(case.stixel.size)
        if region.polygon is not None:
            polygon = np.array(region.polygon) / size
            return cls(np.stack([polygon.min(axis=0), polygon.max(axis=0)], axis=1), polygon=polygon)
        spans = zip((region.x, region.y), size, strict=True)
        bounds = np.array([(-0.5, 0.5) if span is None else np.divide(span, length) for span, length in spans])
        if region.mask is None:
            return cls(bounds)
        pixels = np.array([np.frombuffer(row.encode(), dtype=np.uint8) for row in region.mask]) == ord("1")
        return cls(bounds, mask=pixels[::-1].T)

    def straight_edges(self, axis: int) -> np.ndarray:
        """The coordinates along `axis` at which the outline runs, or may turn."""
        if self.polygon is not None:
            return np.unique(self.polygon[:, axis])
        low, high = self.bounds[axis]
        if self.mask is None:
            return np.array([low, high])
        changes = np.diff(self.mask, axis=axis, prepend=False, append=False).any(axis=1 - axis)
        return np.linspace(low, high, changes.size)[changes]

    def images(self, axis: int) -> list[int]:
        """The stixels along `axis` that the shape reaches into, nearest first."""
        low, high = self.bounds[axis]
        return sorted(range(math.floor(low + 0.5), math.ceil(high + 0.5)), key=abs)

    def contains(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """[x, y] for the points of a tensor grid."""
        x, y = x + _TIE_BREAK, y + _TIE_BREAK
        if self.polygon is not None:
            return _inside_polygon(self.polygon, x, y)
        across, up = ((points - low) / (high - low) for points, (low, high) in zip((x, y), self.bounds, strict=True))
        inside = np.outer((across >= 0) & (across < 1), (up >= 0) & (up < 1))
        if self.mask is not None:
            columns, rows = self.mask.shape
            pixel = np.clip(across * columns, 0, columns - 1).astype(int), np.clip(up * rows, 0, rows - 1).astype(int)
            inside &= self.mask[np.ix_(*pixel)]
        return inside


def shapes_of(case: Case) -> list[Shape]:
    return [Shape.of(region, case) for region in case.sheet]


def cell_centres(count: int) -> np.ndarray:
    return (np.arange(count) + 0.5) / count - 0.5


def paint(shapes: list[Shape], x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The region on top at each point [x, y], and the stixel along x in which stixel 0's copy covers that point."""
    owner = np.full((x.size, y.size), UNPAINTED, dtype=np.int32)
    stixel = np.zeros_like(owner)
    for index, shape in enumerate(shapes):
        for along_x, along_y in reversed(list(itertools.product(shape.images(0), shape.images(1)))):
            inside = shape.contains(x + along_x, y + along_y)
            owner[inside], stixel[inside] = index, along_x
    return owner, stixel


def _inside_polygon(vertices: np.ndarray, x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """The even-odd rule, one scan line per y. `x` is sorted."""
    crossings = np.zeros((x.size + 1, y.size), dtype=np.uint8)
    for (x1, y1), (x2, y2) in zip(vertices, np.roll(vertices, 1, axis=0), strict=True):
        lines = np.flatnonzero((y1 <= y) != (y2 <= y))
        crossings[np.searchsorted(x, x1 + (y[lines] - y1) * (x2 - x1) / (y2 - y1 or 1)), lines] ^= 1
    return np.bitwise_xor.accumulate(crossings, axis=0)[:-1].astype(bool)
