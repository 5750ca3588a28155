"""The outgoing waves in the limit of a fine grid, from solves around the finest one."""

from __future__ import annotations

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..._case.model import Grid
from .estimate import Trend, interaction, trend
from .ladders import Ladder

_KEY = ["harmonic", "p", "q", "side", "polarization"]
# The pile halves with each doubling. Power that shrinks less than this may be real.
_PILE_SHRINKS = 0.8


@dataclass(frozen=True, eq=False)
class Limit:
    """The finest grid's `table` of orders with extrapolated values, and the largest errors over those orders.

    `trends` and `errors` are of the powers, by axis. An axis's error includes half of each interaction that it is in.
    """

    table: np.ndarray
    power_error: float
    amplitude_error: float
    trends: dict[str, Trend]
    errors: dict[str, float]


@dataclass(frozen=True)
class Stencil:
    """The grids behind one estimate. `lines` lead up to `finest` along each ladder, the others being at their finest.

    So each axis is judged where the others disturb it least. `corners` are one step coarser along two axes at once.
    """

    finest: Grid
    lines: Mapping[Ladder, Sequence[Grid]]
    corners: Mapping[tuple[Ladder, Ladder], Grid]

    @property
    def grids(self) -> list[Grid]:
        """Cheapest first, and `finest` last."""
        return sorted(
            dict.fromkeys(itertools.chain([self.finest], self.corners.values(), *self.lines.values())), key=cost
        )

    def sizes(self, ladder: Ladder) -> np.ndarray:
        return np.array([getattr(grid, ladder.name) for grid in self.lines[ladder]])

    def limit(self, tables: Mapping[Grid, np.ndarray], noise: float) -> Limit:
        """A waveform's jump piles the power that belongs beyond the truncation into the outermost harmonics.

        Extrapolation hands that power back to the inner ones, so the outer half is then left out.
        """
        table = tables[self.finest]
        line = next((line for ladder, line in self.lines.items() if ladder.name == "harmonics"), ())
        if len(line) > 1 and _outer_power(table, self.finest) < _PILE_SHRINKS * _outer_power(
            tables[line[-2]], line[-2]
        ):
            inner = self._limit_of(table[_inner(table, self.finest)], tables, noise)
            if inner.trends["harmonics"].order is not None:
                return inner
        return self._limit_of(table, tables, noise)

    def _limit_of(self, table: np.ndarray, tables: Mapping[Grid, np.ndarray], noise: float) -> Limit:
        """Powers and phases are extrapolated apart, since the powers alone obey the conservation laws linearly."""
        table = table.copy()
        amplitudes = {grid: _amplitudes_in(table, tables[grid]) for grid in self.grids}
        powers = {grid: np.abs(amplitude) ** 2 for grid, amplitude in amplitudes.items()}
        power, trends, errors = self._extrapolate(powers, table, noise)
        amplitude, _, amplitude_errors = self._extrapolate(amplitudes, table, noise)
        table["amplitude"] = np.sqrt(np.maximum(power, 0)) * np.exp(1j * np.angle(amplitude))
        table["power"] = np.abs(table["amplitude"]) ** 2
        return Limit(
            table,
            noise + float(np.max(sum(errors.values()))),
            noise + float(np.max(sum(amplitude_errors.values()) + np.abs(table["amplitude"] - amplitude))),
            trends,
            {name: float(error.max()) for name, error in errors.items()},
        )

    def _extrapolate(
        self, values: Mapping[Grid, np.ndarray], table: np.ndarray, noise: float
    ) -> tuple[np.ndarray, dict[str, Trend], dict[str, np.ndarray]]:
        """The limit [order] of `values`, and each axis's trend and error [order]."""
        trends = {}
        for ladder, line in self.lines.items():
            sizes, levels = self.sizes(ladder), np.array([values[grid] for grid in line])
            sound = np.array([_inner(table, grid) | (ladder.name != "harmonics") for grid in line])
            trends[ladder.name] = trend(
                sizes, levels, sound, regular=ladder.regular, one_law=ladder.one_law(sizes), noise=noise
            )
        errors = {name: found.error for name, found in trends.items()}
        for (first, second), corner in self.corners.items():
            beside = values[self.lines[first][-2]] + values[self.lines[second][-2]]
            mixed = values[self.finest] - beside + values[corner]
            if corner.harmonics < self.finest.harmonics:
                mixed = mixed * _inner(table, corner)
            error = interaction(self.sizes(first)[-2:], self.sizes(second)[-2:], mixed)
            for ladder in (first, second):
                errors[ladder.name] = errors[ladder.name] + error / 2
        return values[self.finest] + sum(found.correction for found in trends.values()), trends, errors


def cost(grid: Grid) -> int:
    return grid.nx * grid.ny * grid.harmonics


def resized(grid: Grid, ladder: Ladder, size: int) -> Grid:
    return replace(grid, **{ladder.name: size})


def _amplitudes_in(finest: np.ndarray, table: np.ndarray) -> np.ndarray:
    """[order of `finest`]: the amplitudes of `table`, and zero for the orders that it lacks."""
    known = dict(zip(table[_KEY].tolist(), table["amplitude"].tolist(), strict=True))
    return np.array([known.get(key, 0) for key in finest[_KEY].tolist()], dtype=complex)


def _inner(table: np.ndarray, grid: Grid) -> np.ndarray:
    """[order]: those in the inner half of the grid's harmonics, out of the truncation's direct reach."""
    return np.abs(table["harmonic"]) <= grid.harmonics // 4


def _outer_power(table: np.ndarray, grid: Grid) -> float:
    return float(table["power"][~_inner(table, grid)].sum())
