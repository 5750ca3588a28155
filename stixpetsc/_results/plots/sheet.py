"""The stixel's layout and its waveforms."""

from __future__ import annotations

import itertools
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure
from matplotlib.patches import Patch, Rectangle

from ..._case.model import Case
from ..._discretisation.sheet import lay_out
from ..._physics.waveforms import ELEMENTS, Element, elements_of
from ..result import Result
from .style import (
    COLORS,
    INK,
    WIDTH,
    figure_of,
    legend,
    own_axes,
    plain,
    prefixed,
    quantity,
    remark,
    styled,
)

_METAL, _BARE = "#8C8C8C", "#FFFFFF"
_SYMBOLS = {"resistance": ("R", "Ω"), "inductance": ("L", "H"), "capacitance": ("C", "F")}
_MOST_LABELS, _MOST_GRID_LINES, _NEIGHBOUR_SHOWN = 12, 64, 0.2


@styled()
def layout(result: Result, *, ax: Axes | None = None) -> Figure:
    """The stixel's regions as the grid holds them, with the edges of its neighbours. Not collective."""
    case, (_, owner, _) = result.case, lay_out(result.case)
    ax, (scale, unit) = own_axes(ax, case, WIDTH, 4.0), prefixed(max(case.stixel.size) / 2, "m")
    (half_x, half_y), colours = np.array(case.stixel.size) / scale / 2, [*_region_colours(case), _BARE]
    tile = np.array([to_rgb(colour) for colour in colours])[owner.T]
    paler = 1 - 0.4 * (1 - np.tile(tile, (3, 3, 1)))
    ax.imshow(paler, extent=(-3 * half_x, 3 * half_x, -3 * half_y, 3 * half_y), origin="lower", interpolation="none")
    ax.imshow(tile, extent=(-half_x, half_x, -half_y, half_y), origin="lower", interpolation="none")
    if max(owner.shape) <= _MOST_GRID_LINES:
        ax.vlines(np.linspace(-half_x, half_x, case.grid.nx + 1), -half_y, half_y, "k", alpha=0.2, linewidth=0.3)
        ax.hlines(np.linspace(-half_y, half_y, case.grid.ny + 1), -half_x, half_x, "k", alpha=0.2, linewidth=0.3)
    ax.add_patch(Rectangle((-half_x, -half_y), 2 * half_x, 2 * half_y, fill=False, ec=INK, lw=1, ls="--", zorder=3))
    reach = np.array([-1, 1]) * (1 + 2 * _NEIGHBOUR_SHOWN)
    ax.set(xlim=half_x * reach, ylim=half_y * reach, xlabel=f"$x$ ({unit})", ylabel=f"$y$ ({unit})")
    ax.set_aspect("equal" if 0.2 <= half_y / half_x <= 5 else "auto")
    ax.set_title(f"Stixel, {case.grid.nx} × {case.grid.ny} cells", loc="left")
    shown = sorted(np.unique(owner).tolist(), key=lambda region: region % len(colours))[:_MOST_LABELS]
    handles = [Patch(fc=colours[region], ec=INK, lw=0.5) for region in shown]
    labels = ["bare" if region < 0 else f"{_name(case, region)}: {_material(case, region)}" for region in shown]
    legend(ax, handles, labels, loc="upper left", bbox_to_anchor=(1.02, 1), borderaxespad=0)
    return figure_of(ax)


@styled()
def waveforms(result: Result, *, ax: Axes | None = None) -> Figure:
    """The modulated elements of stixel 0 over one period, with a panel for each of R, L and C. Not collective."""
    case, elements = result.case, modulated_elements(result.case)
    kinds = [kind for kind in ELEMENTS if any(element.kind == kind for _, element in elements)]
    ax = own_axes(ax, case, WIDTH, 1.2 + 1.8 * max(len(kinds), 1))
    if len(kinds) != 1:
        ax.set_axis_off()
    if case.modulation is None or not kinds:
        remark(ax, "Nothing on this sheet is modulated.")
        return figure_of(ax)
    share = 1 / len(kinds)
    panels = (
        [ax] if share == 1 else [ax.inset_axes((0, 1 - n * share, 1, 0.92 * share)) for n in range(1, len(kinds) + 1)]
    )
    scale, unit = prefixed(1 / case.modulation.frequency, "s")
    period = 1 / case.modulation.frequency / scale
    for panel, kind in zip(panels, kinds, strict=True):
        _draw_elements(panel, case, [pair for pair in elements if pair[1].kind == kind], period)
        panel.tick_params(labelbottom=panel is panels[-1])
    panels[0].set_title("Stixel 0 over one modulation period", loc="left")
    panels[-1].set_xlabel(f"$t$ ({unit})")
    return figure_of(ax)


def modulated_elements(case: Case) -> list[tuple[int, Element]]:
    """(region, element) of all that vary in time."""
    regions = range(len(case.sheet))
    return [(region, element) for region in regions for element in elements_of(case, region) if element.modulated]


def outline_regions(ax: Axes, case: Case, scale: float, right: float, top: float, colour: str) -> None:
    """Draw where regions meet, from stixel 0 up to x = `right` and y = `top` in metres, on axes in units of `scale`."""
    (_, owner, _), size = lay_out(case), np.array(case.stixel.size)
    starts = [np.argwhere(owner != np.roll(owner, 1, axis)) for axis in range(2)]
    edges = np.concatenate([np.stack([s, s + step], axis=1) for s, step in zip(starts, ([0, 1], [1, 0]), strict=True)])
    counts = np.ceil(np.array([right, top]) / size + 0.5).astype(int)
    if counts.prod() * len(edges) <= 200_000:  # More would blacken the picture.
        copies = np.indices(tuple(counts)).reshape(2, -1).T[:, None, None]
        segments = ((edges / owner.shape - 0.5 + copies) * size / scale).reshape(-1, 2, 2)
        ax.add_collection(LineCollection(list(segments), colors=colour, linewidths=0.5), autolim=False)


def _region_colours(case: Case) -> list[str]:
    colours = itertools.cycle(COLORS[:-1])
    return [_METAL if region.metal else _BARE if region.bare else next(colours) for region in case.sheet]


def _name(case: Case, region: int) -> str:
    return plain(case.sheet[region].name or f"sheet[{region}]", 24)


def _material(case: Case, index: int) -> str:
    region = case.sheet[index]
    if region.metal or region.bare:
        return "metal" if region.metal else "bare"
    parts = []
    for element in elements_of(case, index):
        symbol, unit = _SYMBOLS[element.kind]
        parts.append(f"{symbol}(t)" if element.modulated else quantity(element.value.samples[0], unit, 3))
    return " + ".join(parts) + (f", along {region.lumped}" if region.lumped else "")


def _draw_elements(ax: Axes, case: Case, elements: list[tuple[int, Element]], period: float) -> None:
    samples = np.concatenate([element.value.samples for _, element in elements])
    samples, (symbol, unit) = samples[np.isfinite(samples)], _SYMBOLS[elements[0][1].kind]
    scale, unit = prefixed(np.abs(samples).max(initial=0), unit)
    handles: list[Any] = []
    labels, colours = [], _region_colours(case)
    for (region, element), dashes in zip(elements, itertools.cycle(["-", "--", "-.", ":"]), strict=False):
        jumps = np.add.outer([0, *element.value.breaks], [-1e-9, 1e-9]).ravel() % 1
        fraction = np.sort(np.concatenate([np.arange(1000) / 1000, jumps]))
        values = element.value(fraction) / scale
        handles += ax.plot(fraction * period, values, dashes, color=colours[region])
        labels.append(_name(case, region))
        if np.isinf(values).any():
            shade: dict[str, Any] = {"transform": ax.get_xaxis_transform(), "fc": colours[region], "alpha": 0.15}
            handles.append(ax.fill_between(fraction * period, 0, 1, np.isinf(values).tolist(), **shade))
            labels.append(f"{_name(case, region)}, shorted")
    if samples.size and 0 < 100 * samples.min() < samples.max():
        ax.set_yscale("log")
    ax.set(xlim=(0, period), ylabel=f"${symbol}$ ({unit})")
    ax.grid(True)
    if len(case.sheet) > 1 or len(labels) > 1:
        legend(ax, handles[:_MOST_LABELS], labels[:_MOST_LABELS], loc="upper left", bbox_to_anchor=(1, 1))
