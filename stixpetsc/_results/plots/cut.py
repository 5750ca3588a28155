"""A plane through the supercell: where it is sampled, and the axes and outlines that it is drawn with."""

from __future__ import annotations

import itertools
import math
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from ..._case.model import Case
from ..._discretisation.sheet import lay_out
from ..._physics.floquet import Lattice
from ..fields import ALIASES
from .sheet import outline_regions
from .style import FAINT, INK, prefixed, quantity

Plane = Literal["xz", "yz", "xy"]
PLANES = ("xz", "yz", "xy")
_COLUMNS, _MOST_COLUMNS, _PER_WAVELENGTH, _LAYER_ROWS = 480, 1600, 16, 24
_MOST_WAVELENGTHS = 40
# The least height of a layer in the picture, and of all together if they are many, as fractions of the width.
_LAYER_SHARE, _STACK_SHARE = 0.05, 0.2


@dataclass(frozen=True)
class Cut:
    """Pixel edges `across` and `up`, in metres, on a plane at `offset` along its normal.

    The heights `faces` are drawn at `drawn`, so that thin layers are magnified and the air keeps true angles.
    """

    case: Case
    plane: str
    offset: float
    across: np.ndarray
    up: np.ndarray
    faces: np.ndarray
    drawn: np.ndarray

    @classmethod
    def of(cls, case: Case, plane: str, offset: float | None, width: float | None, height: float | None) -> Cut:
        if plane not in PLANES:
            raise ValueError(f"plane must be one of {', '.join(PLANES)}, not {plane!r}")
        for name, length in (("width", width), ("height", height)):
            if length is not None and not 0 < length < math.inf:
                raise ValueError(f"{name} must be a positive length in metres, not {length!r}")
        lattice, (size_x, size_y) = Lattice.of(case), case.stixel.size
        wavelength = math.tau / lattice.wavenumber
        size, period = (size_y, size_y) if plane == "yz" else (size_x, size_x * lattice.stixels)
        if width is None:
            wanted = 2 * size if plane == "xy" else 2.5 * wavelength
            width = min(period * math.ceil(wanted / period), _MOST_WAVELENGTHS * wavelength)
        columns = int(np.clip(_PER_WAVELENGTH * width / wavelength, _COLUMNS, _MOST_COLUMNS))
        across = np.linspace(0, width, columns + 1) - min(size, width) / 2

        def rows(length: float) -> int:
            return int(np.clip(columns * length / width, _LAYER_ROWS, columns))

        if plane == "xy":
            height = height or size_y * math.ceil(0.3 * width / size_y)
            up = np.linspace(0, height, rows(height) + 1) - min(size_y, height) / 2
            return cls(case, plane, size_x / 20 if offset is None else offset, across, up, up[[0, -1]], up[[0, -1]])
        stack, grounded = case.stack, case.stack.backing == "ground"
        air = [height or width * (0.48 if grounded else 0.3)]
        layers = [layer.thickness for layer in (*stack.below[::-1], *stack.above)]
        least = width * min(_LAYER_SHARE, _STACK_SHARE / max(len(layers), 1))
        under = [] if grounded else air
        true, shown = under + layers + air, under + np.clip(layers, least, width / 2).tolist() + air
        sheet = len(under) + len(stack.below)
        faces, drawn = (np.cumsum([0, *lengths]) - np.cumsum([0, *lengths])[sheet] for lengths in (true, shown))
        spans = itertools.pairwise(faces)
        up = np.concatenate([faces[:1], *(np.linspace(low, high, rows(high - low) + 1)[1:] for low, high in spans)])
        return cls(case, plane, offset or 0.0, across, up, faces, drawn)

    @property
    def aspect(self) -> float:
        return float(np.ptp(self.drawn) / np.ptp(self.across))

    @property
    def aliases(self) -> int:
        """Enough for the detail that the pixels can show. On a 2-D grid the cost goes as their square."""
        along = "xy".index(self.plane[0])
        cell = self.case.stixel.size[along] / (self.case.grid.nx, self.case.grid.ny)[along]
        return min(math.ceil(cell / (self.across[1] - self.across[0]) / 2), ALIASES)

    @property
    def in_air(self) -> np.ndarray:
        """Which rows lie outside the stack. In a plane along the sheet, all count."""
        low = self.up[:-1]
        return (low >= self.faces[-2]) | ((low < self.faces[1]) & (self.case.stack.backing != "ground"))

    @property
    def unit(self) -> tuple[float, str]:
        return prefixed(np.ptp(self.across) / 2, "m")

    @property
    def place(self) -> str:
        return f"${self._normal}$ = {quantity(self.offset, 'm', 3) if self.offset else 0}"

    @property
    def _normal(self) -> str:
        return next(axis for axis in "xyz" if axis not in self.plane)

    def points(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """x, y and z of the pixels' centres, which broadcast to [up, across]."""
        across, up = ((edges[1:] + edges[:-1]) / 2 for edges in (self.across, self.up))
        axes = {self.plane[0]: across, self.plane[1]: up[:, None], self._normal: np.array(self.offset)}
        return axes["x"], axes["y"], axes["z"]

    def frame(self, ax: Axes) -> None:
        """Scale and label the axes, in `unit`, and draw the sheet and the interfaces."""
        scale, unit = self.unit
        if self.plane == "xy":
            outline_regions(ax, self.case, scale, self.across[-1], self.up[-1], INK)
        else:
            self._draw_stack(ax)
        ax.set(xlim=self.across[[0, -1]] / scale, ylim=self.up[[0, -1]] / scale, box_aspect=self.aspect)
        ax.set(xlabel=f"${self.plane[0]}$ ({unit})", ylabel=f"${self.plane[1]}$ ({unit})")

    def _draw_stack(self, ax: Axes) -> None:
        scale, grounded = self.unit[0], self.case.stack.backing == "ground"
        faces, drawn = self.faces / scale, self.drawn / scale
        ax.set_yscale("function", functions=(lambda z: _stretch(z, faces, drawn), lambda z: _stretch(z, drawn, faces)))
        interfaces, ticks = faces[0 if grounded else 1 : -1], [0.0]
        regular = MaxNLocator(6, steps=[1, 2, 5, 10]).tick_values(faces[0], faces[-1])
        for tick in [*interfaces, *(z for z in regular if not interfaces[0] <= z <= interfaces[-1])]:
            gap = np.abs(_stretch(np.array(ticks), faces, drawn) - _stretch(tick, faces, drawn)).min()
            if faces[0] <= tick <= faces[-1] and gap > 0.04 * np.ptp(self.across) / scale:
                ticks.append(tick)
        ax.set_yticks(sorted(ticks), [f"{tick:z.4g}".replace("-", "\N{MINUS SIGN}") for tick in sorted(ticks)])
        for face in interfaces:
            ax.axhline(face, color=INK, linewidth=0.4)
        if grounded:
            ax.spines["bottom"].set_linewidth(2.2)
        self._draw_sheet(ax)
        for low, high, zoom in zip(faces, faces[1:], np.diff(drawn) / np.diff(faces), strict=False):
            if abs(zoom - 1) > 0.05 and faces.size < 8:
                where, text = (1, (low + high) / 2), f"×{float(f'{zoom:.2g}'):g}"
                options: dict[str, Any] = {"xycoords": ax.get_yaxis_transform(), "textcoords": "offset points"}
                ax.annotate(text, where, (2, 0), fontsize=7, va="center", color=FAINT, **options)

    def _draw_sheet(self, ax: Axes) -> None:
        """A heavy line where the plane meets a conductor, with a tick at each stixel's edge."""
        case, along, scale = self.case, "xy".index(self.plane[0]), self.unit[0]
        _, owner, _ = lay_out(case)
        size, other = case.stixel.size[along], case.stixel.size[1 - along]
        row = owner.take(math.floor((self.offset / other + 0.5) * owner.shape[1 - along]), 1 - along, mode="wrap")
        conducts = np.array([not region.bare for region in case.sheet] + [False])[row]
        runs = np.flatnonzero(np.diff(conducts, prepend=False, append=False)).reshape(-1, 2) / row.size
        starts = np.arange(min(math.ceil(np.ptp(self.across) / size), _MOST_COLUMNS) + 1) - 0.5
        low, high = ((starts[:, None, None] + runs) * size / scale).reshape(-1, 2).T
        ax.hlines(np.zeros(low.size), low, high, color=INK, linewidth=1.5)
        if starts.size <= 80:
            ax.plot(starts * size / scale, 0 * starts, "|", color=INK, markersize=4, markeredgewidth=0.6)


def _stretch(z: np.ndarray | float, old: np.ndarray, new: np.ndarray) -> np.ndarray:
    """Piecewise linear from `old` to `new`, with unit slope beyond their ends."""
    return np.interp(z, old, new) + np.asarray(z) - np.clip(z, old[0], old[-1])
