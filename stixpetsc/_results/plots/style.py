"""The look that all figures share. Draw inside `styled()`, on axes from `new_figure` or `own_axes`."""

from __future__ import annotations

import math
import textwrap
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, cast

import matplotlib as mpl
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler

from ..._case.model import Case

# Okabe and Ito's palette, and colour maps that also survive colour blindness.
COLORS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#F0E442", "#000000")
SEQUENTIAL, DIVERGING = "viridis", "RdBu_r"
INK, FAINT = "#222222", "#777777"
WIDTH, HEIGHT, DPI = 6.4, 3.6, 200

_PREFIXES = dict(zip(range(-18, 13, 3), [*"afpnµm", "", *"kMGT"], strict=True))
_SETTINGS: dict[Any, Any] = {
    "font.size": 9,
    "axes.titlesize": 9,
    "legend.fontsize": 8,
    "xtick.labelsize": 8,
    "ytick.labelsize": 8,
    "axes.linewidth": 0.7,
    "lines.linewidth": 1.3,
    "axes.prop_cycle": cycler(color=COLORS),
    "axes.axisbelow": True,
    "axes.formatter.use_mathtext": True,
    "grid.color": "#E3E3E3",
    "grid.linewidth": 0.5,
    "legend.frameon": False,
    "image.cmap": SEQUENTIAL,
    "text.usetex": False,
    "text.parse_math": True,
    # Journals refuse Type 3 fonts.
    "pdf.fonttype": 42,
    "svg.hashsalt": "stixpetsc",
}


@contextmanager
def styled() -> Iterator[None]:
    """Our settings, for a `with` block or as a decorator. The user's own come back afterwards."""
    with mpl.rc_context(_SETTINGS):
        yield


def new_figure(width: float = WIDTH, height: float = HEIGHT, case: Case | None = None) -> Figure:
    """An empty figure, sized in inches, under the title of `case` if it has one."""
    figure = Figure(figsize=(width, height), layout="compressed")
    FigureCanvasAgg(figure)
    if case is not None and case.title:
        figure.suptitle(plain(case.title, int(11 * width)), parse_math=False, fontsize=10)
    return figure


def own_axes(ax: Axes | None, case: Case, width: float = WIDTH, height: float = HEIGHT) -> Axes:
    """The caller's axes, or those of a new figure."""
    if ax is None:
        return new_figure(width, height, case).add_subplot()
    # Axes made outside `styled` would not match the colour bars and second scales that are added to them.
    ax.tick_params(labelsize=_SETTINGS["xtick.labelsize"], grid_color=_SETTINGS["grid.color"], grid_linewidth=0.5)
    for axis in (ax.xaxis, ax.yaxis):
        axis.label.set_fontsize(_SETTINGS["font.size"])
    return ax


def figure_of(ax: Axes) -> Figure:
    return cast(Figure, cast(Any, ax.figure).figure)  # The first may be a subfigure.


def plain(text: str, length: int = 40) -> str:
    """A user's text on one short line. Draw it with parse_math=False."""
    line = " ".join("".join(char if char.isprintable() else " " for char in text).split())
    return line if len(line) <= length else line[: length - 1] + "…"


def legend(ax: Axes, handles: list[Any], labels: list[str], **options: Any) -> None:
    """A legend whose labels may be users' text: never mathtext, and not hidden by a leading underscore."""
    for text, label in zip(ax.legend(handles, ["-"] * len(handles), **options).get_texts(), labels, strict=True):
        text.set(text=label, parse_math=False)


def remark(ax: Axes, text: str) -> None:
    """Say why there is nothing to see."""
    ax.text(0.5, 0.5, textwrap.fill(text, 50), transform=ax.transAxes, ha="center", va="center", color=FAINT)


def prefixed(size: float, unit: str) -> tuple[float, str]:
    """The multiple of an SI unit that suits values up to `size`, and its symbol: (1e-3, "mm")."""
    exponent = min(max(3 * math.floor(math.log10(size) / 3 + 1e-9), -18), 12) if 0 < size < math.inf else 0
    return 10.0**exponent, _PREFIXES[exponent] + unit


def quantity(value: float, unit: str, digits: int = 4) -> str:
    scale, symbol = prefixed(abs(value), unit)
    return f"{value / scale:z.{digits}g} {symbol}".replace("-", "\N{MINUS SIGN}")


def harmonic_name(harmonic: int) -> str:
    """Mathtext for f_0 + nu f_s."""
    multiple = "" if abs(harmonic) == 1 else rf"{abs(harmonic)}\,"
    return "$f_0$" if harmonic == 0 else f"$f_0 {'+' if harmonic > 0 else '-'} {multiple}f_s$"
