"""The surface current, as curves or as a map."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._physics.floquet import Lattice
from ..fields import surface_current
from ..result import Result
from .sheet import outline_regions
from .style import (
    COLORS,
    FAINT,
    INK,
    WIDTH,
    figure_of,
    harmonic_name,
    own_axes,
    prefixed,
    quantity,
    remark,
    styled,
)


@styled()
def current(result: Result, *, t: float | None = None, harmonic: int | None = None, ax: Axes | None = None) -> Figure:
    """The surface current at time `t` in seconds, or one `harmonic`'s phasor: by default t = 0, or a static phasor.

    It is a curve along x if the grid has one cell along y, and otherwise a map. An instant spans the supercell (up
    to four stixels in a map), and a phasor one stixel. Collective if `result` comes from a solve on several ranks.
    """
    case = result.case
    if t is None and harmonic is None:
        t, harmonic = (0.0, None) if case.grid.harmonics > 1 else (None, 0)
    stixels = 1 if t is None else Lattice.of(case).stixels
    ax = (_current_curves if case.grid.ny == 1 else _current_map)(ax, result, stixels, t, harmonic)
    when = harmonic_name(harmonic or 0) if t is None else f"$t$ = {quantity(t, 's', 6) if t else 0}"
    ax.set_title(f"Surface current at {when}", loc="left")
    return figure_of(ax)


def _current_curves(ax: Axes | None, result: Result, stixels: int, t: float | None, harmonic: int | None) -> Axes:
    case, size = result.case, result.case.stixel.size_x
    # Both ends of every cell show the steps and the slopes as they are.
    pieces = case.grid.nx * stixels * math.ceil(200 / (case.grid.nx * stixels))
    x = (np.add.outer(np.arange(pieces), [1e-4, 1 - 1e-4]).ravel() * stixels / pieces - 0.5) * size
    values = surface_current(result, x, 0, t=t, harmonic=harmonic)
    ax, (length, length_unit) = own_axes(ax, case, WIDTH, 3.2), prefixed(stixels * size / 2, "m")
    scale, unit = prefixed(np.abs(values).max(), "A/m")
    for name, curve, colour in zip("xy", values / scale, COLORS, strict=False):
        if curve.any() and t is None:
            ax.plot(x / length, np.abs(curve), color=colour, label=rf"$|\,J_{name}|$")
            ax.plot(x / length, curve.real, "--", color=colour, linewidth=0.8, label=f"Re $J_{name}$")
        elif curve.any():
            ax.plot(x / length, curve, color=colour, linewidth=1, label=f"$J_{name}$")
    if values.any():
        ax.legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=4, borderaxespad=0, columnspacing=1)
        ax.axhline(0, color=FAINT, linewidth=0.5, zorder=1)
    else:
        remark(ax, "No current flows.")
    if 1 < stixels <= 80:
        edges = (np.arange(1, stixels) - 0.5) * size / length
        ax.vlines(edges, 0, 1, transform=ax.get_xaxis_transform(), color="#DDDDDD", linewidth=0.5, zorder=0)
    ax.set(xlim=x[[0, -1]] / length, xlabel=f"$x$ ({length_unit})", ylabel=f"surface current ({unit})")
    return ax


def _current_map(ax: Axes | None, result: Result, stixels: int, t: float | None, harmonic: int | None) -> Axes:
    case, (size_x, size_y), stixels = result.case, result.case.stixel.size, min(stixels, 4)
    # Several pixels to a cell show the slopes of the rooftops.
    columns, rows = (cells * math.ceil(160 / cells) for cells in (case.grid.nx, case.grid.ny))
    x = ((np.arange(columns * stixels) + 0.5) / columns - 0.5) * size_x
    y = ((np.arange(rows) + 0.5) / rows - 0.5) * size_y
    values = surface_current(result, x, y[:, None], t=t, harmonic=harmonic)
    size, aspect = np.linalg.norm(values, axis=0), float(np.clip(size_y / (stixels * size_x), 0.15, 2))
    ax = own_axes(ax, case, WIDTH, min(1.0 + 5.1 * aspect, 4.4))
    limit = float(np.percentile(size[size > 0], 99.5)) if size.any() else 1.0
    (scale, unit), (length, length_unit) = prefixed(limit, "A/m"), prefixed(max(stixels * size_x, size_y) / 2, "m")
    extent = -size_x / 2 / length, (stixels - 0.5) * size_x / length, -size_y / 2 / length, size_y / 2 / length
    image = ax.imshow(np.ma.masked_equal(size, 0) / scale, extent=extent, origin="lower", vmin=0, vmax=limit / scale)
    outline_regions(ax, case, length, x[-1], y[-1], INK)
    if size.any():
        if t is None:  # The arrows are of the instant at which the current is largest.
            values = (values * np.exp(-0.5j * np.angle((values**2).sum()))).real
        step_y = max(1, rows // (20 if stixels == 1 else 10))
        step_x = max(1, round(step_y * size_y / rows / (size_x / columns)), columns * stixels // 60)
        some = np.s_[step_y // 2 :: step_y, step_x // 2 :: step_x]
        # The square root keeps weak currents visible beside those of edges and narrow components.
        arrows = values[:, *some] / np.sqrt(np.ma.masked_equal(size[some], 0) * np.maximum(size[some], limit))
        spacing = min(step_x * size_x / columns, step_y * size_y / rows) / length
        look: dict[str, Any] = {"units": "x", "scale": 0.75 / spacing, "width": 0.09 * spacing, "minlength": 0}
        ax.quiver(x[some[1]] / length, y[some[0]] / length, *arrows, color="w", pivot="mid", **look)
    else:
        remark(ax, "No current flows.")
    ax.set(aspect="auto", box_aspect=aspect, xlabel=f"$x$ ({length_unit})", ylabel=f"$y$ ({length_unit})")
    bar, extend = (
        ax.inset_axes((1.03, 0, 0.025 * max(1, 1.6 * aspect), 1)),
        "max" if size.max() > 1.02 * limit else "neither",
    )
    figure_of(ax).colorbar(image, cax=bar, label=f"surface current ({unit})", extend=extend)
    return ax
