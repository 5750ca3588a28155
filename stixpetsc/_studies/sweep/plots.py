"""Pictures of a sweep. Nothing here is collective."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._errors import CaseError
from ..._results.plots import style
from .result import SweepAxis, SweepResult

_MOST_SLICES = 6
_LEAST_FOR_A_MAP = 5
# Waves that never come within this of the strongest are not drawn unless asked for.
_NEGLIGIBLE = 1e-6


@style.styled()
def draw_sweep(
    result: SweepResult, orders: Sequence[str] | None, at: Mapping[str, int], top: int, floor: float | None
) -> Figure:
    """See `SweepResult.plot`."""
    powers = result._named_powers(orders, top, _NEGLIGIBLE)
    fixed = _positions(result, at)
    free = [index for index in range(len(result.axes)) if index not in fixed] or [fixed.popitem()[0]]
    free.sort(key=lambda index: (result.axes[index].unit is not None, result.shape[index], index), reverse=True)
    is_map = len(free) > 1 and result.axes[free[1]].unit is not None and result.shape[free[1]] >= _LEAST_FOR_A_MAP
    drawn, others = free[: 1 + is_map], sorted(free[1 + is_map :])
    count = math.prod(result.shape[index] for index in others)
    picked = np.unique(np.linspace(0, count - 1, min(count, _MOST_SLICES)).round().astype(int))
    slices = [
        fixed | dict(zip(others, map(int, np.unravel_index(number, [result.shape[i] for i in others])), strict=True))
        for number in picked.tolist()
    ]
    values = {name: _level(power, floor) for name, power in powers.items()}
    figure = (_maps if is_map and values else _curves)(result, values, drawn, slices, floor)
    if result.title:
        figure.suptitle(style.plain(result.title, 70), parse_math=False, fontsize=10)
    if count > len(slices):
        figure.supxlabel(f"{len(slices)} of {count:,} slices. In Python, plot(at=...) draws the others.", fontsize=8)
    return figure


def _positions(result: SweepResult, at: Mapping[str, int]) -> dict[int, int]:
    keys = [axis.key for axis in result.axes]
    for key, position in at.items():
        if key not in keys:
            raise CaseError(f"{key}: is not swept. The swept keys are {', '.join(keys)}")
        if not 0 <= position < result.shape[keys.index(key)]:
            raise CaseError(f"{key}: has positions 0 to {result.shape[keys.index(key)] - 1}, not {position}")
    return {keys.index(key): position for key, position in at.items()}


def _level(power: np.ndarray, floor: float | None) -> np.ndarray:
    return power if floor is None else 10 * np.log10(np.maximum(power, 1e-300))


def _limits(values: Mapping[str, np.ndarray], floor: float | None) -> tuple[float, float]:
    finite = np.concatenate([array[np.isfinite(array)] for array in values.values()])
    highest = float(finite.max())
    return (0, highest or 1) if floor is None else (max(float(finite.min()) - 1, floor), max(highest, floor + 1))


def _cut(array: np.ndarray, drawn: list[int], where: dict[int, int]) -> np.ndarray:
    """The slice at `where`, with its axes in the order of `drawn`."""
    part = array[tuple(where.get(index, slice(None)) for index in range(array.ndim))]
    return part.transpose([sorted(drawn).index(index) for index in drawn])


def _caption(result: SweepResult, where: dict[int, int]) -> list[str]:
    return [style.plain(f"{result.axes[i].key} = {result.axes[i]._text(at)}", 42) for i, at in sorted(where.items())]


def _place_axis(axis: SweepAxis, ax: Axes, which: str) -> np.ndarray:
    """Label and scale one direction of `ax`, and return the positions of the axis's values."""
    line: Any = getattr(ax, f"{which}axis")
    if axis.unit is None or not np.isfinite(axis.values).all():
        positions = np.arange(len(axis.values), dtype=float)
        ticks = range(0, len(positions), -(-len(positions) // 8))
        labels = [style.plain(axis._text(tick), 14) for tick in ticks]
        line.set_ticks(ticks, labels, parse_math=False, **({"rotation": 30, "ha": "right"} if len(ticks) > 3 else {}))
        line.set_label_text(axis.key, parse_math=False)
        return positions
    scale, unit = axis._scale
    positions = np.array(axis.values) / scale
    ratios = np.diff(np.log(np.sort(positions))) if positions.min() > 0 else np.zeros(0)
    if ratios.size > 1 and ratios.sum() > math.log(30) and ratios.max() < 3 * ratios.min():
        getattr(ax, f"set_{which}scale")("log")
    line.set_label_text(f"{axis.key} ({unit})" if unit else axis.key, parse_math=False)
    return positions


def _curves(
    result: SweepResult,
    values: dict[str, np.ndarray],
    drawn: list[int],
    slices: list[dict[int, int]],
    floor: float | None,
) -> Figure:
    columns = min(len(slices), 2)
    rows = -(-len(slices) // columns)
    figure = style.new_figure(style.WIDTH + 1.2 * (columns - 1), max(style.HEIGHT, 2.4 * rows))
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False)
    for ax in grid.flat[len(slices) :]:
        ax.remove()
    axis, unsolved = result.axes[drawn[0]], result["status"] != "solved"
    handles: dict[str, Any] = {}
    for ax, where in zip(grid.flat, slices, strict=False):
        x = _place_axis(axis, ax, "x")
        order = np.argsort(x)
        for (name, array), marker in zip(values.items(), itertools.cycle("os^Dv"), strict=False):
            y = _cut(array, drawn[:1], where)[order] if len(drawn) == 1 else np.full(x.size, np.nan)
            size = 6 if axis.unit is None else 3 if x.size <= 80 else 1
            (handles[name],) = ax.plot(x[order], y, marker=marker, ms=size, ls="" if axis.unit is None else "-")
        gaps = x[_cut(unsolved, drawn, where).reshape(x.size, -1).all(axis=1)]
        if gaps.size:
            edge = {"transform": ax.get_xaxis_transform(), "clip_on": False}
            (handles["not solved"],) = ax.plot(gaps, np.zeros(gaps.size), "x", color=style.FAINT, ms=4, **edge)
        ax.set_title("\n".join(_caption(result, where)), parse_math=False)
        ax.grid(True)
        if not values:
            style.remark(ax, "No solved point has an outgoing wave.")
    if values:
        low, high = _limits(values, floor)
        grid[0, 0].set_ylim(low - 0.04 * (high - low), high + 0.04 * (high - low))
    for ax in grid[:, 0]:
        ax.set_ylabel(_power_label(floor))
    if handles:
        options = {"loc": "upper left", "bbox_to_anchor": (1.01, 1), "title": "harmonic,p,q,side", "title_fontsize": 8}
        style.legend(grid[0, -1], list(handles.values()), list(handles), **options)
    return figure


def _maps(
    result: SweepResult,
    values: dict[str, np.ndarray],
    drawn: list[int],
    slices: list[dict[int, int]],
    floor: float | None,
) -> Figure:
    columns = len(values) if len(slices) > 1 or len(values) < 4 else math.ceil(len(values) ** 0.5)
    panels = list(itertools.product(slices, values))
    rows = -(-len(panels) // columns)
    figure = style.new_figure(max(style.WIDTH - 1, 2.9 * columns + 1), 2.4 * rows + 0.6)
    grid = figure.subplots(rows, columns, squeeze=False)
    for ax in grid.flat[len(panels) :]:
        ax.remove()
    low, high = _limits(values, floor)
    for ax, (where, name) in zip(grid.flat, panels, strict=False):
        x, y = (_place_axis(result.axes[index], ax, which) for index, which in zip(drawn, "xy", strict=True))
        cells = _cut(values[name], drawn, where)[np.ix_(np.argsort(x), np.argsort(y))].T
        ax.set_facecolor("#D0D0D0")  # Shows where a point is not solved.
        edges = _cell_edges(x, ax.get_xscale()), _cell_edges(y, ax.get_yscale())
        mesh = ax.pcolormesh(*edges, cells, vmin=low, vmax=high, rasterized=True)
        ax.set_title("\n".join([style.plain(name), *_caption(result, where)]), parse_math=False)
        if ax not in grid[:, 0]:
            ax.set_ylabel("")
    figure.colorbar(mesh, ax=list(grid.flat[: len(panels)]), label=_power_label(floor), aspect=15 * rows)
    return figure


def _cell_edges(positions: np.ndarray, scale: str) -> np.ndarray:
    centres = np.sort(np.log(positions) if scale == "log" else positions)
    extended = np.pad(centres, 1, mode="reflect", reflect_type="odd")
    edges = (extended[1:] + extended[:-1]) / 2
    return np.asarray(np.exp(edges) if scale == "log" else edges)


def _power_label(floor: float | None) -> str:
    return "power / incident power" if floor is None else "power (dB)"
