"""The sizes through which each of nx, ny and the harmonics is refined."""

from __future__ import annotations

import bisect
import math
from dataclasses import dataclass

import numpy as np

from ..._case.limits import INTEGER
from ..._case.model import Case
from ..._discretisation.shapes import Shape, shapes_of
from ..._errors import CaseError
from ..._physics.fourier import Periodic
from ..._physics.waveforms import elements_of
from .estimate import LEAST_REMAINDER

# Coarser grids can agree with each other by accident.
_LEAST_CELLS, _LEAST_REACH = 16, 8
# An edge this near a grid line, as a fraction of the stixel, is on it but for the user's rounding.
_ON_LINE = 1e-5
_COARSEST_ALIGNED = {1: 256, 2: 64}  # By the number of patterned axes.
_LONGEST_PERIOD = 8192
_STAIRCASE_GROWTH = 1.45
_WAVEFORM_SHARE, _WAVEFORM_REACH = 0.8, 4096


@dataclass(frozen=True)
class Ladder:
    """The increasing `sizes` of the grid's field `name`. Refinement begins at `start`.

    It is `regular` if every size holds the same geometry, so that the error can follow a power law. The `period`
    is the size at which the error changes its law, if there is one.
    """

    name: str
    sizes: tuple[int, ...]
    start: int
    regular: bool = True
    period: int = 1

    def one_law(self, sizes: np.ndarray) -> bool:
        """Whether `sizes` all lie past the period, or so far short of it that what happens there hardly counts."""
        return bool(sizes[0] >= self.period or sizes[-1] <= LEAST_REMAINDER * self.period)

    def above(self, size: int) -> tuple[int, ...]:
        return self.sizes[bisect.bisect_right(self.sizes, size) :]

    def below(self, size: int) -> tuple[int, ...]:
        """Nearest first."""
        return self.sizes[: bisect.bisect_left(self.sizes, size)][::-1]


def ladders_of(case: Case) -> list[Ladder]:
    """A ladder for each axis that can change the answer. Each starts at or above the case's own grid."""
    shapes = shapes_of(case)
    waveforms = [e.value for region in range(len(case.sheet)) for e in elements_of(case, region) if e.modulated]
    stixels = case.modulation.stixels if case.modulation and waveforms else 1
    patterned = [axis for axis in range(2) if any(_varies(shape, axis) for shape in shapes)]
    ladders = [_pattern_ladder(case, shapes, axis, _COARSEST_ALIGNED[len(patterned)], stixels) for axis in patterned]
    if 0 not in patterned and stixels > 1:
        period = _aligned_period(shapes, 0, _COARSEST_ALIGNED[1], stixels)
        if period == 1:
            start = max(case.grid.nx, _LEAST_CELLS)
            ladders.insert(0, Ladder("nx", _doublings(start), start))
        else:  # A region that is shifted by part of a stixel moves the line at which the timing jumps.
            ladders.insert(0, _pattern_ladder(case, shapes, 0, _COARSEST_ALIGNED[1], stixels))
    if waveforms:
        ladders.append(_harmonic_ladder(case, waveforms, stixels))
    return ladders


def _varies(shape: Shape, axis: int) -> bool:
    if shape.polygon is not None or np.ptp(shape.bounds[axis]) < 1 - _ON_LINE:
        return True
    return shape.mask is not None and bool(np.diff(shape.mask, axis=axis).any())


def _pattern_ladder(case: Case, shapes: list[Shape], axis: int, coarsest: int, stixels: int) -> Ladder:
    name, own = (("nx", case.grid.nx), ("ny", case.grid.ny))[axis]
    least = max(own, _LEAST_CELLS)
    period = _aligned_period(shapes, axis, max(coarsest, min(2 * own, _LONGEST_PERIOD)), stixels)
    if period is None:
        # Sizes with no common factor put the edges in unrelated places, so that the error shows as scatter.
        sizes = _bounded({round(least * _STAIRCASE_GROWTH**step) for step in range(-40, 60)})
        return Ladder(name, sizes, least, regular=False)
    # Steps of about the square root of two, since a doubling of both axes can cost tenfold.
    sizes = _bounded({period * factor * 2**step for factor in (1, 3) for step in range(31)})
    return Ladder(name, sizes, next((size for size in sizes[2:] if size >= least), sizes[-1]))


def _aligned_period(shapes: list[Shape], axis: int, most: int, stixels: int) -> int | None:
    """The fewest cells, up to `most`, that put every edge on a grid line."""
    for polygon in (shape.polygon for shape in shapes if shape.polygon is not None):
        if (np.abs(polygon - np.roll(polygon, 1, axis=0)).min(axis=1) > _ON_LINE).any():
            return None
    timed = axis == 0 and stixels > 1
    edges = [shape.straight_edges(axis) for shape in shapes if timed or _varies(shape, axis)]
    positions = np.unique(np.concatenate([[-0.5], *edges])) + 0.5
    for cells in range(1, most + 1):
        if np.abs(positions - np.round(positions * cells) / cells).max() <= _ON_LINE:
            return cells
    return None


def _harmonic_ladder(case: Case, waveforms: list[Periodic], stixels: int) -> Ladder:
    """The error oscillates with the highest harmonic modulo L, so that is kept at a multiple of L once it passes L."""
    least = max(case.grid.harmonics // 2, _LEAST_REACH, *(2 * _bandwidth(waveform) for waveform in waveforms))
    reaches = _doublings(stixels * math.ceil(least / (8 * stixels)))
    start = min(next((reach for reach in reaches if reach >= least), least), INTEGER // 2)
    return Ladder("harmonics", _bounded({2 * reach + 1 for reach in reaches}), 2 * start + 1, period=2 * stixels + 1)


def _bandwidth(waveform: Periodic) -> int:
    """The harmonic up to which most of a waveform's variation lies. Grids short of it all miss the same thing."""
    try:
        energy = np.cumsum(np.abs(waveform.coefficients(_WAVEFORM_REACH)[1:]) ** 2)
    except CaseError:
        raise
    except ValueError:  # The solve reports this under the waveform's key.
        return 1
    return 1 + int(np.searchsorted(energy, _WAVEFORM_SHARE * energy[-1]))


def _doublings(anchor: int) -> tuple[int, ...]:
    return _bounded({math.ceil(anchor * 2.0**step) for step in range(-31, 31)})


def _bounded(sizes: set[int]) -> tuple[int, ...]:
    return tuple(sorted(size for size in sizes if 1 <= size <= INTEGER))
