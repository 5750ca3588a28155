"""Which grids a convergence study solves next."""

from __future__ import annotations

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import reduce

import numpy as np

from ..._case.model import Case, Grid
from ..._discretisation.fidelity import require_features
from ..._errors import CaseError
from .estimate import LEAST_REMAINDER
from .ladders import Ladder, ladders_of
from .limit import Limit, Stencil, resized

_LEVELS = 4
# How many sizes in a row may lose a feature of the pattern before the search gives up.
_MOST_SKIPPED = 12


class Plan:
    """`fits` says whether a grid is within the limits. If that is collective, so are the methods."""

    def __init__(self, case: Case, fits: Callable[[Grid], bool]) -> None:
        self._case, self._fits = case, fits
        self._faults: dict[tuple[int, int], CaseError | None] = {}
        self.ladders = ladders_of(case)

    def first(self) -> Grid:
        """Where the ladders start, lowered until it fits, then raised until it holds the pattern."""
        grid = reduce(lambda grid, ladder: resized(grid, ladder, ladder.start), self.ladders, self._case.grid)
        while not self._fits(grid):
            below = {ladder: sizes for ladder in self.ladders if (sizes := ladder.below(getattr(grid, ladder.name)))}
            if not below:
                break
            largest = max(below, key=lambda ladder: below[ladder][0])
            grid = resized(grid, largest, below[largest][0])
        for _ in range(_MOST_SKIPPED):
            if self._fault(grid) is None:
                break
            grid = _stepped_up(grid, [ladder for ladder in self.ladders if ladder.name != "harmonics"])
        if fault := self._fault(grid):
            raise fault
        return grid

    def stencil(self, finest: Grid) -> Stencil:
        lines = {ladder: self._line(finest, ladder) for ladder in self.ladders}
        corners = {}
        for first, second in itertools.combinations([ladder for ladder in lines if len(lines[ladder]) > 1], 2):
            corner = resized(lines[first][-2], second, getattr(lines[second][-2], second.name))
            # The scatter of a staircase is no interaction, and its own estimate has it already.
            if first.regular and second.regular and self._fault(corner) is None:
                corners[first, second] = corner
        return Stencil(finest, lines, corners)

    def refinements(self, grid: Grid, limit: Limit, target: float) -> Iterator[Grid]:
        """Finer grids, best first: along every axis that misses the target on its own, or else along the worst."""
        ranked = sorted(self.ladders, key=lambda ladder: -limit.errors[ladder.name])
        urgent = [ladder for ladder in ranked if limit.errors[ladder.name] > target]
        for ladders in (urgent, ranked[:1]):
            finer = grid
            for _ in range(_MOST_SKIPPED if ladders else 0):
                finer = _stepped_up(finer, ladders)
                if finer != grid and self._fault(finer) is None:
                    yield finer
                    break

    def least_grid(self, grid: Grid, limit: Limit, target: float) -> Grid:
        """A grid that the target needs at least, going by the axes whose order is established."""
        for ladder in self.ladders:
            found, size = limit.trends[ladder.name], getattr(grid, ladder.name)
            if found.order is not None:
                excess = LEAST_REMAINDER * np.abs(found.correction).max() / target
                needed = size * excess ** (1 / math.ceil(found.order))
                if needed > size:
                    grid = resized(grid, ladder, next((s for s in ladder.sizes if s >= needed), ladder.sizes[-1]))
        return grid

    def _line(self, finest: Grid, ladder: Ladder) -> list[Grid]:
        """The last few grids that hold the pattern, coarsest first, that end at `finest`."""
        sizes = ladder.below(getattr(finest, ladder.name))[:_MOST_SKIPPED]
        coarser = (grid for size in sizes if self._fault(grid := resized(finest, ladder, size)) is None)
        return list(itertools.islice(itertools.chain([finest], coarser), _LEVELS))[::-1]

    def _fault(self, grid: Grid) -> CaseError | None:
        """Why the grid does not hold the pattern, if it does not. One that is too large is not even drawn."""
        if not self._fits(grid):
            return None
        if (grid.nx, grid.ny) not in self._faults:
            self._faults[grid.nx, grid.ny] = None
            try:
                require_features(replace(self._case, grid=grid))
            except CaseError as error:
                self._faults[grid.nx, grid.ny] = error
        return self._faults[grid.nx, grid.ny]


def _stepped_up(grid: Grid, ladders: list[Ladder]) -> Grid:
    for ladder in ladders:
        size = getattr(grid, ladder.name)
        grid = resized(grid, ladder, next(iter(ladder.above(size)), size))
    return grid
