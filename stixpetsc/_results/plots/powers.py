"""Where the power goes: by harmonic, and by direction."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle
from matplotlib.ticker import MaxNLocator

from ..._case.model import Case
from ..orders import SIDES
from ..result import Result
from .style import COLORS, FAINT, INK, WIDTH, figure_of, harmonic_name, own_axes, prefixed, remark, styled

FLOOR = -60.0
_MARKERS = ("o", "v")
_POWER_LABEL = "power over incident (dB)"


@styled()
def spectrum(
    result: Result, *, floor: float = FLOOR, harmonics: tuple[int, int] | None = None, ax: Axes | None = None
) -> Figure:
    """The reflected and transmitted power of each harmonic, summed over directions and polarizations.

    It shows what is above `floor` in dB, from the first to the last of `harmonics` if given. Not collective.
    """
    rows, level = _summed(result, ("side", "harmonic"), floor, harmonics)
    ax = own_axes(ax, result.case)
    low, high = harmonics or (rows["harmonic"].min(initial=0), rows["harmonic"].max(initial=0))
    _stems(ax, rows["harmonic"], level, rows["side"], floor, float(np.clip(260 / (high - low + 1), 1.5, 4.5)))
    margin = max(0.04 * (high - low), 1 if high > low else 2)
    ax.set(xlim=(low - margin, high + margin), xlabel=r"harmonic $\nu$")
    ax.xaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    _frequency_axis(ax, result.case, "top", max(abs(low), abs(high)) + margin)
    if level.size:
        peak = level.argmax()
        text = f"{harmonic_name(rows['harmonic'][peak])}: {100 * 10 ** (level[peak] / 10):.3g}%"
        text += f" {SIDES[rows['side'][peak]]}" if rows["side"].any() else ""
        place = rows["harmonic"][peak], level[peak]
        ax.annotate(text, place, (0, 5), textcoords="offset points", ha="center", va="bottom", size=8)
    return figure_of(ax)


@styled()
def angles(
    result: Result, *, floor: float = FLOOR, harmonics: tuple[int, int] | None = None, ax: Axes | None = None
) -> Figure:
    """The power of each outgoing wave by direction and frequency, with the arguments of `spectrum`. Not collective.

    Waves that all lie in the plane of incidence are drawn against their angle, which is positive on the specular
    side. Any others are drawn on a map of the hemisphere.
    """
    case, (rows, level) = result.case, _summed(result, ("side", "harmonic", "p", "q"), floor, harmonics)
    turn = np.radians(rows["phi"] - case.wave.phi)
    if (np.abs(rows["theta"] * np.sin(turn)) > 1e-6).any():
        ax = own_axes(ax, case, WIDTH, 4.4)
        _hemisphere(ax, case, rows, level, floor)
        return figure_of(ax)
    ax, angle = own_axes(ax, case), rows["theta"] * np.cos(turn)
    ax.axvline(case.wave.theta, color=FAINT, linewidth=0.7, linestyle="--", zorder=1)
    place: dict[str, Any] = {"xycoords": ax.get_xaxis_transform(), "textcoords": "offset points"}
    ax.annotate("specular", (case.wave.theta, 1), (0, 3), size=8, ha="center", color=FAINT, **place)
    ax.set(xlim=(-90, 90), xticks=range(-90, 91, 30), xlabel="angle from the normal (deg)")
    if case.grid.harmonics == 1 or not level.size:
        _stems(ax, angle, level, rows["side"], floor, 4.5)
        return figure_of(ax)
    norm = Normalize(floor, max(0, level.max()))
    dots = _dots(ax, angle, rows["harmonic"], rows["side"], _areas(level, floor), level, norm, "viridis_r")
    low, high = harmonics or (rows["harmonic"].min(), rows["harmonic"].max())
    margin = max(0.06 * (high - low), 1)
    ax.set(ylim=(low - margin, high + margin), ylabel=r"harmonic $\nu$")
    ax.yaxis.set_major_locator(MaxNLocator("auto", integer=True, steps=[1, 2, 5, 10]))
    ax.grid(True)
    _frequency_axis(ax, case, "right", max(abs(low), abs(high)) + margin)
    figure_of(ax).colorbar(dots, ax=ax, label=_POWER_LABEL, pad=0.06, aspect=25)
    if rows["side"].any():
        ax.legend(handles=_side_keys(rows["side"]), frameon=True)
    return figure_of(ax)


def _summed(
    result: Result, keys: Sequence[str], floor: float, harmonics: tuple[int, int] | None
) -> tuple[np.ndarray, np.ndarray]:
    """One row of the order table for each value of `keys`, and the power of all such rows in dB, weakest first."""
    if not -math.inf < floor < 0:
        raise ValueError(f"floor must be a negative level in dB, not {floor!r}")
    table = result._table
    if harmonics is not None:
        if np.shape(harmonics) != (2,) or not harmonics[0] <= harmonics[1]:
            raise ValueError(f"harmonics must be a pair (first, last), in that order, not {harmonics!r}")
        table = table[(table["harmonic"] >= harmonics[0]) & (table["harmonic"] <= harmonics[1])]
    labels = np.stack([table[key] for key in keys], axis=1)
    _, first, group = np.unique(labels, axis=0, return_index=True, return_inverse=True)
    power = np.bincount(group.ravel(), table["power"])
    shown = np.flatnonzero(power > 10 ** (floor / 10))
    shown = shown[np.argsort(power[shown], kind="stable")]
    return table[first[shown]], 10 * np.log10(power[shown])


def _stems(ax: Axes, position: np.ndarray, level: np.ndarray, side: np.ndarray, floor: float, size: float) -> None:
    for index in np.unique(side):
        x, y, colour = position[side == index], level[side == index], COLORS[index]
        ax.vlines(x, floor, y, color=colour, linewidth=size / 4.5, alpha=0.7)
        ax.plot(x, y, _MARKERS[index], color=colour, markersize=size, label=SIDES[index], zorder=3)
    top = level.max(initial=0)
    ax.set(ylim=(floor, top + 0.11 * (top - floor)), ylabel=_POWER_LABEL)
    ax.grid(True, axis="y")
    if side.any():
        ax.legend(markerscale=4.5 / size)
    if not level.size:
        remark(ax, f"No wave leaves above {floor:g} dB.")


def _frequency_axis(ax: Axes, case: Case, where: Literal["top", "right"], reach: float) -> None:
    """A second scale for the harmonics: the frequency, or its offset if that is too small to read beside f_0."""
    if case.modulation is None:
        return
    step, carrier = case.modulation.frequency, case.wave.frequency
    origin = carrier if reach * step > 0.05 * carrier else 0.0
    scale, unit = prefixed(origin or reach * step, "Hz")
    maps = (lambda nu: (origin + nu * step) / scale), (lambda f: (f * scale - origin) / step)
    label = f"frequency ({unit})" if origin else f"$f - f_0$ ({unit})"
    if where == "top":
        ax.secondary_xaxis(where, functions=maps).set_xlabel(label)
    else:
        ax.secondary_yaxis(where, functions=maps).set_ylabel(label)


def _areas(level: np.ndarray, floor: float) -> np.ndarray:
    return 4 + 130 * (1 - np.minimum(level, 0) / floor) ** 2.5


def _dots(
    ax: Axes,
    x: np.ndarray,
    y: np.ndarray,
    side: np.ndarray,
    areas: np.ndarray,
    colour: np.ndarray,
    norm: Normalize,
    colours: str,
) -> Any:
    look: dict[str, Any] = {"norm": norm, "cmap": colours, "edgecolors": INK, "zorder": 3}
    look["linewidths"] = 0.25 if x.size < 100 else 0  # The outlines of many dots would run together.
    for index in np.unique(side):
        on = side == index
        dots = ax.scatter(x[on], y[on], areas[on], colour[on], marker=_MARKERS[index], rasterized=x.size > 5000, **look)
    return dots


def _side_keys(side: np.ndarray) -> list[Line2D]:
    return [Line2D([], [], ls="", marker=_MARKERS[i], color=FAINT, label=SIDES[i]) for i in np.unique(side)]


def _hemisphere(ax: Axes, case: Case, rows: np.ndarray, level: np.ndarray, floor: float) -> None:
    """theta as the radius and phi as the azimuth. The area of a dot shows its power, and the colour its frequency."""
    rows, level = rows[::-1], level[::-1]  # Small dots go on top, as waves may share a direction.
    place = rows["theta"] * np.exp(1j * np.radians(rows["phi"]))
    for theta in (30, 60, 90):
        ax.add_patch(Circle((0, 0), theta, fill=False, ec=INK if theta == 90 else "#CCCCCC", lw=0.6))
    specular = case.wave.theta * np.exp(1j * math.radians(case.wave.phi))
    look: dict[str, Any] = {"color": COLORS[1], "markersize": 16, "markeredgewidth": 0.8, "label": "specular"}
    keys = ax.plot(specular.real, specular.imag, "+", **look)
    if case.modulation is None or np.ptp(rows["harmonic"]) == 0:
        colour, label = level, _POWER_LABEL
        norm, colours = Normalize(floor, max(0, level.max())), "viridis_r"
    else:
        offset = rows["harmonic"] * case.modulation.frequency
        scale, unit = prefixed(np.abs(offset).max(), "Hz")
        colour, label, colours = offset / scale, f"$f - f_0$ ({unit})", "RdYlBu_r"
        norm = Normalize(-np.abs(colour).max(), np.abs(colour).max())
    dots = _dots(ax, place.real, place.imag, rows["side"], _areas(level, floor), colour, norm, colours)
    for step in np.round(np.array([0, 1 / 3, 2 / 3]) * floor):
        size, text = math.sqrt(_areas(step, floor)), f"{step:z.0f} dB".replace("-", "\N{MINUS SIGN}")
        keys.append(Line2D([], [], ls="", marker="o", markersize=size, mfc="none", mec=INK, mew=0.5, label=text))
    keys += _side_keys(rows["side"]) if rows["side"].any() else []
    ax.legend(handles=keys, loc="upper left", bbox_to_anchor=(1.3, 1), labelspacing=1.2, borderaxespad=0)
    ticks = range(-90, 91, 30)
    ax.set(xlim=(-95, 95), ylim=(-95, 95), xticks=ticks, yticks=ticks, aspect="equal")
    ax.set(xlabel=r"$\theta\,\cos\,\varphi$ (deg)", ylabel=r"$\theta\,\sin\,\varphi$ (deg)")
    figure_of(ax).colorbar(dots, cax=ax.inset_axes((1.04, 0, 0.04, 1)), label=label)
