"""The field on a plane, as a still and as a film."""

from __future__ import annotations

import math
from pathlib import Path
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import QuadMesh
from matplotlib.figure import Figure
from PIL import Image

from ..._case.model import Case
from ..._errors import FileError
from ..._physics.floquet import FREE_SPACE_IMPEDANCE, Lattice
from ..atomic import PathLike
from ..fields import COMPONENTS, Part, field_components
from ..fields_points import Points
from ..result import Result
from .cut import Cut, Plane
from .files import picture_file
from .style import DIVERGING, INK, WIDTH, figure_of, harmonic_name, own_axes, prefixed, quantity, styled

Period = Literal["carrier", "modulation"]
FRAMES, FILM_DPI = 36, 120
_MOST_FRAMES, _FILM_SECONDS = 1000, 2.2
# A modulation period of fewer carrier cycles than this is shown as it is, since a strobe would get too few frames.
_LEAST_STROBED = 8


@styled()
def field_snapshot(
    result: Result,
    *,
    t: float = 0.0,
    harmonic: int | None = None,
    component: str | None = None,
    part: Part = "scattered",
    plane: Plane = "xz",
    offset: float | None = None,
    width: float | None = None,
    height: float | None = None,
    ax: Axes | None = None,
) -> Figure:
    """One `component` ("Ex" to "Hz") of the field at time `t` in seconds, or of one `harmonic`'s share of it.

    The default component is the incident wave's transverse one. The `plane` lies at `offset` along its normal, and
    shows `width` along the sheet (by default whole supercells) and `height` of air, all in metres. Thin layers are
    magnified. Collective if `result` comes from a solve on several ranks.
    """
    cut, component = Cut.of(result.case, plane, offset, width, height), _chosen(result.case, component)
    values = _sample(result, cut, component, part, np.array([t]), harmonic)
    ax, _ = _draw(ax, result, cut, component, part, harmonic, values)
    ax.set_title(f"$t$ = {quantity(t, 's', 6) if t else 0}", loc="right")
    return figure_of(ax)


@styled()
def field_animation(
    result: Result,
    path: PathLike,
    *,
    period: Period | None = None,
    frames: int = FRAMES,
    t: float = 0.0,
    harmonic: int | None = None,
    component: str | None = None,
    part: Part = "scattered",
    plane: Plane = "xz",
    offset: float | None = None,
    width: float | None = None,
    height: float | None = None,
    dpi: float = FILM_DPI,
) -> None:
    """Write a GIF of `field_snapshot` over one `period` from `t`. Raises FileError.

    The "modulation" period, the default if there is one, is strobed at whole carrier cycles: the carrier stands
    still and harmonic nu goes through nu cycles. With a `harmonic`, the film is one cycle of that harmonic.
    Collective if `result` comes from a solve on several ranks, of which the first writes.
    """
    if Path(path).suffix.lower() != ".gif":
        raise FileError(f"Cannot write {path}: an animation's name must end in .gif.")
    cut, component = Cut.of(result.case, plane, offset, width, height), _chosen(result.case, component)
    times, strobed = frame_times(result.case, period, frames, harmonic)
    values = _sample(result, cut, component, part, t + times, harmonic)
    currents, failure = result._currents, None
    if currents.comm is None or currents.comm.Get_rank() == 0:
        try:
            ax, mesh = _draw(None, result, cut, component, part, harmonic, values)
            scale, unit = prefixed(np.abs(t + times).max(), "s")
            digits = max(0, 1 - math.floor(math.log10(np.diff(times).min() / scale)))
            clock = [f"{'strobed, ' * strobed}$t$ = {time / scale:.{digits}f} {unit}" for time in t + times]
            _write_film(ax, mesh, values, clock, path, dpi)
        except Exception as error:
            failure = error
    if currents.total(np.array([float(failure is not None)]))[0]:
        raise failure or FileError(f"The first rank could not write {path}.")


def frame_times(case: Case, period: str | None, frames: int, harmonic: int | None) -> tuple[np.ndarray, bool]:
    """The frames' times from the start, in seconds, and whether they are strobed."""
    if not isinstance(frames, int | np.integer) or not 2 <= frames <= _MOST_FRAMES:
        raise ValueError(f"frames must be a whole number from 2 to {_MOST_FRAMES}, not {frames!r}")
    if period not in (None, "carrier", "modulation"):
        raise ValueError(f'period must be "carrier" or "modulation", not {period!r}')
    if period is not None and harmonic is not None:
        raise ValueError("a film of one harmonic shows that harmonic's cycle, so give no period")
    if period == "modulation" and case.modulation is None:
        raise ValueError("the case has no modulation, so only the carrier's period can be shown")
    steps, carrier = np.arange(frames) / frames, case.wave.frequency
    if harmonic is not None:
        return steps / carrier / (abs(Lattice.of(case).frequency(np.array(harmonic))) or 1), False
    if period == "carrier" or case.modulation is None or (period is None and case.grid.harmonics == 1):
        return steps / carrier, False
    cycles = carrier / case.modulation.frequency
    if cycles < _LEAST_STROBED:
        return steps * cycles / carrier, False
    count = min(frames, round(cycles))
    return np.round(np.arange(count) * cycles / count) / carrier, True


def _chosen(case: Case, component: str | None) -> str:
    if component is None:
        jones, (cos, sin) = case.wave.jones, Lattice.of(case).azimuth
        return ("E" if abs(jones.te) >= abs(jones.tm) else "H") + ("y" if abs(cos) >= abs(sin) else "x")
    if component not in COMPONENTS:
        raise ValueError(f"component must be one of {', '.join(COMPONENTS)}, not {component!r}")
    return component


def _sample(result: Result, cut: Cut, component: str, part: str, times: np.ndarray, harmonic: int | None) -> np.ndarray:
    """[time, up, across]."""
    case, times = result.case, times[:, None, None]
    points = Points(case, *cut.points(), times, None)
    if harmonic is None:
        return field_components(result, [component], points, part, cut.aliases)[0]
    phasor = field_components(result, [component], Points(case, *cut.points(), None, harmonic), part, cut.aliases)[0]
    frequency = case.wave.frequency * Lattice.of(case).frequency(np.array(harmonic))
    return (phasor * np.exp(2j * np.pi * frequency * times)).real


def _draw(
    ax: Axes | None, result: Result, cut: Cut, component: str, part: str, harmonic: int | None, values: np.ndarray
) -> tuple[Axes, QuadMesh]:
    """Draw the first of `values` [time, up, across] on a scale that suits all, to which they are converted in place."""
    ax = own_axes(ax, result.case, WIDTH, min(1.0 + 5.1 * cut.aspect, 8))
    size = np.abs(values)
    # Where there is no field, rounding error must not set the scale.
    radiates = harmonic is None or harmonic in result._table["harmonic"]
    limit = max(_colour_limit(size, cut, radiates), 1e-9 / (1 if component[0] == "E" else FREE_SPACE_IMPEDANCE))
    scale, unit = prefixed(2 * limit, "V/m" if component[0] == "E" else "A/m")
    values /= scale
    colours: dict[str, Any] = {"cmap": DIVERGING, "vmin": -limit / scale, "vmax": limit / scale}
    mesh = ax.pcolormesh(cut.across / cut.unit[0], cut.up / cut.unit[0], values[0], rasterized=True, **colours)
    cut.frame(ax)
    label, extend = f"${component[0]}_{component[1]}$ ({unit})", "both" if size.max() > 1.02 * limit else "neither"
    figure_of(ax).colorbar(mesh, cax=ax.inset_axes((1.07, 0, 0.025, 1)), label=label, extend=extend)
    share = "" if harmonic is None else f" at {harmonic_name(harmonic)}"
    ax.set_title(f"{part.capitalize()} field{share}, {cut.place}", loc="left")
    if cut.plane != "xy":
        _draw_rays(ax, result, cut, harmonic)
    return ax, mesh


def _colour_limit(size: np.ndarray, cut: Cut, radiates: bool) -> float:
    """A scale for `size` [time, up, across] on which neither edges nor a resonant layer wash out the waves in air."""
    overall = float(np.percentile(size, 99.5))
    in_air = float(np.percentile(size[:, cut.in_air], 99.5))
    return min(overall, max(1.3 * in_air, overall / 4)) if radiates else overall


def _draw_rays(ax: Axes, result: Result, cut: Cut, harmonic: int | None) -> None:
    """Arrows along the incident wave and the strongest reflected one, as projected on the plane."""
    wave, table, scale = result.case.wave, result._table, cut.unit[0]
    table = table[
        (table["side"] == 0) & (table["power"] > 1e-6) & ((table["harmonic"] == harmonic) | (harmonic is None))
    ]
    rays = [(wave.theta, wave.phi, "incident, $f_0$", -1)]
    if table.size:
        strongest = table[table["power"].argmax()]
        rays.append((strongest["theta"], strongest["phi"], harmonic_name(strongest["harmonic"]), 1))
    air, width = np.diff(cut.faces)[-1] / scale, np.ptp(cut.across) / scale
    length, first = min(0.45 * air, 0.2 * width), 0.0
    for theta, phi, name, sense in rays:
        sideways = math.sin(math.radians(theta)) * (math.cos if cut.plane == "xz" else math.sin)(math.radians(phi))
        first = first or (-1 if sideways < -1e-9 else 1)
        outward = np.array([sense * sideways, math.cos(math.radians(theta))])
        near = np.array([cut.across.mean() / scale + sense * first * 0.14 * width, cut.faces[-2] / scale + 0.15 * air])
        far = near + length * outward / np.linalg.norm(outward)
        tail, head = (far, near) if sense < 0 else (near, far)
        arrow = {"arrowstyle": "simple,head_width=0.65,head_length=0.8,tail_width=0.2", "fc": INK, "ec": "w", "lw": 0.6}
        ax.annotate("", tuple(head), tuple(tail), arrowprops=arrow)
        box = {"boxstyle": "round,pad=0.25", "fc": "w", "ec": "none", "alpha": 0.9}
        text = f"{name}, {theta:.3g}°"
        ax.annotate(text, tuple(far), (0, 5), textcoords="offset points", ha="center", va="bottom", size=8, bbox=box)


def _write_film(ax: Axes, mesh: QuadMesh, values: np.ndarray, clock: list[str], path: PathLike, dpi: float) -> None:
    """Lay the figure out once, and for each frame redraw only the field and what lies over it."""
    figure = figure_of(ax)
    figure.set_dpi(dpi)
    canvas, title = FigureCanvasAgg(figure), ax.set_title(clock[-1], loc="right")
    canvas.draw()
    figure.set_layout_engine("none")
    moving = [*ax.collections, *ax.lines, *ax.spines.values(), *ax.texts]
    for artist in moving:
        artist.set_animated(True)
    title.set_alpha(0)
    canvas.draw()
    title.set_alpha(1)
    backdrop, images = canvas.copy_from_bbox(figure.bbox), list[Image.Image]()
    with picture_file(path) as partial:
        for frame, text in zip(values, clock, strict=True):
            mesh.set_array(frame)
            title.set_text(text)
            canvas.restore_region(backdrop)
            for artist in (*moving, title):
                ax.draw_artist(artist)
            image = Image.fromarray(np.asarray(canvas.buffer_rgba())[..., :3])
            # One palette for all frames keeps the film from flickering.
            palette = images[0] if images else image.quantize(255, Image.Quantize.MAXCOVERAGE)
            images.append(image.quantize(palette=palette, dither=Image.Dither.NONE))
        duration = max(20, 10 * round(100 * _FILM_SECONDS / len(images)))
        images[0].save(partial, "GIF", save_all=True, append_images=images[1:], duration=duration, loop=0)
