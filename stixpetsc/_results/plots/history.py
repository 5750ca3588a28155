"""How the solve converged."""

from __future__ import annotations

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from ..result import Result
from .style import COLORS, FAINT, figure_of, own_axes, remark, styled


@styled()
def residual(result: Result, *, ax: Axes | None = None) -> Figure:
    """The solver's relative residual at each iteration, the recomputed one and the tolerance. Not collective."""
    ax, history, tolerance = own_axes(ax, result.case, 4.8, 3.2), result.residual_history, result.case.solver.tolerance
    ax.set(yscale="log", xlabel="iteration", ylabel="relative residual")
    ax.set_title(f"{result.unknowns:,} unknowns, {result.preconditioner} preconditioner", loc="left", parse_math=False)
    if not (history > 0).any():
        ax.set_ylim(tolerance / 10, 10)
        remark(ax, "There was nothing to iterate on.")
        return figure_of(ax)
    # A direct solve may end at exactly zero, which a logarithmic axis cannot show.
    least = 1e-17
    ax.plot(np.maximum(history, least), "o-" if history.size <= 60 else "-", markersize=3, label="solver's estimate")
    ax.plot(result.iterations, max(result.residual, least), "D", mfc="none", color=COLORS[1], label="recomputed")
    ax.axhline(tolerance, color=FAINT, linestyle="--", linewidth=0.8, label="tolerance")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.grid(True)
    ax.legend(loc="upper right")
    return figure_of(ax)
