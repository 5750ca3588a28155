"""Pictures of a scattering matrix. Nothing here is collective."""

from __future__ import annotations

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from ..._results.plots import style
from .matrix import ScatteringMatrix

_MOST_PANELS = 12
_MOST_LABELS = 24


@style.styled()
def draw_matrix(matrix: ScatteringMatrix, top: int, floor: float) -> Figure:
    """See `ScatteringMatrix.plot`."""
    levels = 20 * np.log10(np.maximum(np.abs(matrix.s), 1e-15))
    if len(matrix.frequencies) == 1:
        figure = style.new_figure(style.WIDTH, style.WIDTH - 1.2, matrix.case)
        _table(figure.add_subplot(), matrix, levels[0], floor)
        return figure
    panels = min(len(matrix.ports), _MOST_PANELS)
    columns = min(panels, 2 if panels <= 6 else 3)
    rows = math.ceil(panels / columns)
    figure = style.new_figure(max(style.WIDTH, 3.8 * columns), max(style.HEIGHT, 2.3 * rows), matrix.case)
    scale, unit = style.prefixed(matrix.frequencies.max(), "Hz")
    highest = max(float(levels.max()), 0)
    lowest = float(levels[levels > floor].min(initial=-1))
    for port in range(panels):
        ax = figure.add_subplot(rows, columns, port + 1)
        peaks = levels[:, :, port].max(axis=0)
        for out in sorted(out for out in np.argsort(-peaks)[:top] if peaks[out] > floor):
            look: dict[str, Any] = {"color": style.COLORS[out % 6], "ls": ("-", "--", ":", "-.")[out // 6 % 4]}
            ax.plot(matrix.frequencies / scale, levels[:, out, port], label=f"{out + 1}: {matrix.ports[out]}", **look)
        ax.set(title=f"into port {port + 1}: {matrix.ports[port]}", xlabel=f"carrier ({unit})", ylabel="|S| (dB)")
        ax.set_ylim(lowest - 0.04 * (highest - lowest), highest + 0.04 * (highest - lowest))
        ax.grid(True)
        if ax.lines:
            ax.legend(title="out of port", title_fontsize=7, fontsize=7, loc="best")
        else:
            style.remark(ax, f"Nothing above {floor:g} dB leaves these ports.")
    if panels < len(matrix.ports):
        figure.supxlabel(f"The first {panels} of {len(matrix.ports)} ports.", fontsize=8)
    return figure


def _table(ax: Axes, matrix: ScatteringMatrix, levels: np.ndarray, floor: float) -> None:
    count = len(matrix.ports)
    extent = (0.5, count + 0.5, count + 0.5, 0.5)
    image = ax.imshow(levels, vmin=floor, vmax=max(float(levels.max()), 0), extent=extent, interpolation="nearest")
    ax.figure.colorbar(image, label="|S| (dB)")
    ax.set(xlabel="into port", ylabel="out of port", title=f"carrier {style.quantity(matrix.frequencies[0], 'Hz')}")
    if count <= _MOST_LABELS:
        ax.set_xticks(range(1, count + 1))
        ax.set_yticks(range(1, count + 1), [f"{port}   {number}" for number, port in enumerate(matrix.ports, 1)])
    for (out, port), level in np.ndenumerate(levels if count <= _MOST_PANELS else np.zeros((0, 0))):
        if level > floor:
            ink = "black" if level > floor / 2 else "white"
            ax.text(port + 1, out + 1, f"{level:z.1f}", ha="center", va="center", color=ink, fontsize=7)
