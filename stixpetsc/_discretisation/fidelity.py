"""How faithfully a grid holds the drawn pattern: features that vanish, and edges that move."""

from __future__ import annotations

import math

import numpy as np
from scipy import ndimage, sparse
from scipy.sparse.csgraph import connected_components

from .._case.model import Case
from .._errors import CaseError
from .shapes import UNPAINTED, Shape, cell_centres, paint, shapes_of

_BARE, _METAL = -1, -2
_POLYGON_SAMPLES = 256
_SAME_EDGE = 1e-6
_LARGEST_SUGGESTION = 1024
# The tip of a sharp corner breaks into specks on any grid. They are not features.
_SPECK = 3


def conduction(case: Case, owner: np.ndarray) -> np.ndarray:
    """[component, m, n]: the rooftops that carry current, because both of their cells conduct that way."""
    conducts = np.array(
        [[not region.bare and region.lumped in (None, axis) for region in case.sheet] + [False] for axis in "xy"]
    )
    return np.stack([conducts[axis][owner] & np.roll(conducts[axis][owner], 1, axis) for axis in range(2)])


def require_features(case: Case) -> None:
    """Raise CaseError, naming a grid that would do, if the case's grid loses a part of the pattern."""
    drawing = _Drawing(case, shapes_of(case))
    nx, ny = case.grid.nx, case.grid.ny
    fault = drawing.fault_on(nx, ny)
    if fault is None:
        return
    advice = f"No grid up to {_LARGEST_SUGGESTION} cells a side holds it: is an edge misplaced?"
    cells = min(nx, ny)
    while cells < _LARGEST_SUGGESTION:
        cells = min(math.ceil(cells * 1.15), _LARGEST_SUGGESTION)
        grids = dict.fromkeys([(max(nx, cells), ny), (nx, max(ny, cells)), (max(nx, cells), max(ny, cells))])
        good = next((grid for grid in grids if drawing.fault_on(*grid) is None), None)
        if good:
            advice = f"The grid nx = {good[0]}, ny = {good[1]} holds it."
            break
    raise CaseError(f"{fault} on the {nx} x {ny} grid. {advice}")


def edge_shifts(case: Case) -> list[float]:
    """For each region, the farthest that the grid moved its outline, in metres."""
    cells, size = (case.grid.nx, case.grid.ny), np.array(case.stixel.size)
    shifts = []
    for shape in shapes_of(case):
        if shape.polygon is not None:
            shifts.append(_staircase_distance(shape, shape.polygon, cells, size))
            continue
        moved = [0.0]
        for axis in range(2):
            if shape.mask is not None or np.ptp(shape.bounds[axis]) < 1:
                lines = (shape.straight_edges(axis) + 0.5) * cells[axis]
                offset = np.abs(lines - np.round(lines)).max(initial=0)
                moved.append(float(offset * size[axis] / cells[axis]) if offset > _SAME_EDGE else 0.0)
        shifts.append(max(moved))
    return shifts


class _Drawing:
    """The pattern sampled between all of its own edges, and split into connected pieces of one material."""

    def __init__(self, case: Case, shapes: list[Shape]) -> None:
        self._case, self._shapes = case, shapes
        self._material = np.array(
            [_BARE if r.bare else _METAL if r.metal else index for index, r in enumerate(case.sheet)] + [_BARE]
        )
        self._slanted = any(shape.polygon is not None for shape in shapes)
        self._cuts = [self._cuts_along(axis) for axis in range(2)]
        self._owner, _ = paint(shapes, *((cuts[1:] + cuts[:-1]) / 2 for cuts in self._cuts))
        self._pieces = _pieces(self._material[self._owner])
        self._features = np.bincount(self._pieces.ravel()) > (4 * _SPECK if self._slanted else 0)

    def fault_on(self, nx: int, ny: int) -> str | None:
        """What goes wrong on this grid, led by the key of the region concerned."""
        centres = cell_centres(nx), cell_centres(ny)
        owner, _ = paint(self._shapes, *centres)
        sample = [np.searchsorted(cuts, at + _SAME_EDGE / 2) - 1 for cuts, at in zip(self._cuts, centres, strict=True)]
        tiled = [np.concatenate([i, i + cuts.size - 1]) for i, cuts in zip(sample, self._cuts, strict=True)]
        # Next to a slanted edge the two samplings may disagree, and such cells say nothing.
        agree = np.tile(self._material[self._owner[np.ix_(*sample)]] == self._material[owner], (2, 2))
        drawn, gridded = self._pieces[np.ix_(*tiled)][agree], _pieces(self._material[owner])[agree]
        held = np.bincount(drawn, minlength=self._features.size) > 0
        for piece in np.flatnonzero(self._features & ~held):
            return self._describe(piece, "vanishes")
        pairs = np.unique(np.stack([drawn, gridded])[:, self._features[drawn]], axis=1)
        for piece in pairs[0, np.bincount(pairs[1])[pairs[1]] > 1]:
            if self._material_of(piece) != _BARE:
                return self._describe(piece, "touches a neighbour, because the gap between them vanishes")
        pairs = pairs[:, np.bincount(gridded)[pairs[1]] > (_SPECK if self._slanted else 0)]
        for piece in pairs[0, np.bincount(pairs[0])[pairs[0]] > 1]:
            return self._describe(piece, "is cut in two where it is narrow")
        active = conduction(self._case, owner)
        carries = active[0] | np.roll(active[0], -1, 0) | active[1] | np.roll(active[1], -1, 1)
        for region in np.setdiff1d(owner[self._material[owner] != _BARE], owner[carries]):
            return f"sheet[{region}]: is too small to carry a current"
        return None

    def _cuts_along(self, axis: int) -> np.ndarray:
        edges = [(shape.straight_edges(axis) + 0.5) % 1 for shape in self._shapes]
        samples = max(_POLYGON_SAMPLES, 2 * (self._case.grid.nx, self._case.grid.ny)[axis])
        even = np.linspace(0, 1, samples + 1 if self._slanted else 2)
        cuts = np.unique(np.concatenate([even, *edges]))
        cuts = cuts[np.concatenate([[True], np.diff(cuts) > _SAME_EDGE])]
        cuts[-1] = 1
        return cuts - 0.5

    def _locate(self, piece: int) -> tuple[int, int]:
        i, j = np.argwhere(self._pieces == piece)[0] % self._owner.shape
        return int(i), int(j)

    def _material_of(self, piece: int) -> int:
        return int(self._material[self._owner[self._locate(piece)]])

    def _describe(self, piece: int, what: str) -> str:
        index = self._locate(piece)
        x, y = (cuts[i] * size for cuts, i, size in zip(self._cuts, index, self._case.stixel.size, strict=True))
        region = self._owner[index]
        subject = "sheet: the bare gap" if region == UNPAINTED else f"sheet[{region}]: the part"
        return f"{subject} that starts at x = {x * 1e3:.4g} mm, y = {y * 1e3:.4g} mm {what}"


def _pieces(material: np.ndarray) -> np.ndarray:
    """Labels of the connected pieces on 2 x 2 stixels, so that a piece that meets its own copy shows."""
    material = np.pad(np.tile(material, (2, 2)), (0, 1), mode="wrap")
    labels, count = np.zeros(material.shape, dtype=np.int32), 0
    for kind in np.unique(material):
        # No current passes between cells that share only a corner, so gaps do join there.
        found, number = ndimage.label(material == kind, np.ones((3, 3)) if kind == _BARE else None)
        labels[found > 0] = found[found > 0] + count - 1
        count += number
    first, last = np.concatenate([labels[0], labels[:, 0]]), np.concatenate([labels[-1], labels[:, -1]])
    joins = sparse.coo_matrix((np.ones(first.size), (first, last)), shape=(count, count))
    return connected_components(joins, directed=False)[1][labels[:-1, :-1]]


def _staircase_distance(shape: Shape, polygon: np.ndarray, cells: tuple[int, int], size: np.ndarray) -> float:
    """The farthest that a corner of the gridded outline lies from the polygon."""
    lines = [
        np.arange(math.floor((low + 0.5) * count) - 1, math.ceil((high + 0.5) * count) + 2) / count - 0.5
        for (low, high), count in zip(shape.bounds, cells, strict=True)
    ]
    inside = shape.contains(*((line[1:] + line[:-1]) / 2 for line in lines)).astype(int)
    around = inside[1:, 1:] + inside[1:, :-1] + inside[:-1, 1:] + inside[:-1, :-1]
    i, j = np.nonzero(around % 4)
    corners = np.stack([lines[0][i + 1], lines[1][j + 1]], axis=1) * size
    nearest = np.full(len(corners), np.inf)
    for start, end in zip(polygon * size, np.roll(polygon, 1, axis=0) * size, strict=True):
        edge = end - start
        along = np.clip((corners - start) @ edge / (edge @ edge or 1), 0, 1)
        nearest = np.minimum(nearest, np.linalg.norm(corners - start - along[:, None] * edge, axis=1))
    return float(nearest.max(initial=0))
