"""Draws the pictures of a stored file.

A sweep or scattering file goes to `plot_file(path, args, console)` of its own command's module, which hands its
figures to `save_pictures`.
"""

from __future__ import annotations

import argparse
import inspect
import math
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from functools import partial
from importlib import import_module
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from .. import plot
from .._case.model import Case
from .._case.units import FRACTION, LENGTH, Dimension, read_quantity
from .._errors import FileError
from .._physics.floquet import Lattice
from .._results.fields import COMPONENTS
from .._results.fields_points import checked_harmonics
from .._results.plots.cut import PLANES
from .._results.plots.field import FILM_DPI, FRAMES, frame_times
from .._results.plots.files import FORMATS, check_replaceable, save_figure
from .._results.plots.powers import FLOOR
from .._results.plots.sheet import modulated_elements
from .._results.plots.style import DPI
from .._results.result_file import load_result
from .._results.storage import file_kind
from .arguments import UsageError, positive_integer
from .console import SOLVED, Console

KINDS: dict[str, Callable[..., Any]] = {
    "spectrum": plot.spectrum,
    "angles": plot.angles,
    "field": plot.field_snapshot,
    "current": plot.current,
    "layout": plot.layout,
    "waveforms": plot.waveforms,
    "residual": plot.residual,
    "animation": plot.field_animation,
}
_OTHER_FILES = {"sweep": "sweep", "scattering": "smatrix"}
_OPTIONS = ("t", "harmonic", "component", "part", "plane", "offset", "width", "height", "floor", "period", "frames")
_DPI_RANGE = (20, 1200)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("file", type=Path, metavar="RESULT.h5", help="a result, sweep or scattering file")
    kinds = f"what to draw, from {', '.join(KINDS)} or all; may be repeated (default: the stills)"
    add("--kind", action="extend", type=_kinds, default=[], metavar="KIND[,KIND]", help=kinds)
    where = "a folder, or for one picture a .png, .pdf, .svg or .gif file (default: RESULT-plots beside the file)"
    add("--out", type=Path, metavar="PATH", help=where)
    add("--format", type=str.lower, choices=FORMATS, help="of the stills (default: png)")
    add("--dpi", type=_dpi, help=f"pixels per inch (default: {DPI}, and {FILM_DPI} for an animation)")
    add("--floor", type=_floor, metavar="DB", help=f"the least power in spectrum and angles (default: {FLOOR:g})")
    add = parser.add_argument_group("field, animation and current").add_argument
    add("--time", dest="t", metavar="TIME", help='as "10 us", or as a part of the modulation period: "25 %%" or 0.25')
    add("--harmonic", type=int, metavar="NU", help="draw this harmonic alone")
    add = parser.add_argument_group("field and animation").add_argument
    add("--component", type=str.capitalize, choices=COMPONENTS, help="default: the incident wave's transverse one")
    add("--part", choices=("scattered", "total"), help="default: scattered")
    add("--plane", choices=PLANES, help="default: xz")
    add("--offset", metavar="LENGTH", help='where the plane lies along its normal, as "2 mm" or "0.1 lambda"')
    add("--width", metavar="LENGTH", help="how much of the sheet to show (default: whole supercells)")
    add("--height", metavar="LENGTH", help="how much air to show, or how much of y in the xy plane")
    add("--period", choices=("carrier", "modulation"), help="of the animation (default: modulation, strobed)")
    add("--frames", type=positive_integer, help=f"of the animation (default: {FRAMES})")


def execute(args: argparse.Namespace, console: Console) -> int:
    if (module := _OTHER_FILES.get(file_kind(args.file))) is not None:
        return int(import_module(f"{__package__}.{module}").plot_file(args.file, args, console) or SOLVED)
    result = load_result(args.file)
    kinds, options = _chosen_kinds(args, result.case), _options(args, result.case)
    taken = {kind: options.keys() & inspect.signature(KINDS[kind]).parameters for kind in kinds}
    for name in sorted(options.keys() - set().union(*taken.values())):
        console.warn(f"--{'time' if name == 't' else name} has no effect on {', '.join(kinds)}")
    if "harmonic" in options and "current" in taken and len(kinds) > 1:
        taken["current"].discard("t")  # The time then sets the phase of the harmonic's field.
    elif kinds == ["current"] and {"t", "harmonic"} <= options.keys():
        raise UsageError("the current is drawn at a --time or for a --harmonic, not both")
    draw = {kind: partial(KINDS[kind], result, **{name: options[name] for name in taken[kind]}) for kind in kinds}
    save_pictures(draw, args, console)
    return SOLVED


def save_pictures(draw: Mapping[str, Callable[..., Figure]], args: argparse.Namespace, console: Console) -> None:
    """Draw and write each named figure as --out, --format and --dpi say, and print where. Not collective."""
    paths = _paths(list(draw), args)
    for path in paths.values():
        check_replaceable(path)
    for name, path in paths.items():
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            cause = "a file is in the way" if isinstance(error, FileExistsError | NotADirectoryError) else None
            raise FileError(f"Cannot make the folder {path.parent}: {cause or error.strerror}.") from error
        if name == "animation":
            draw[name](path, dpi=args.dpi or FILM_DPI)
        else:
            save_figure(draw[name](), path, dpi=args.dpi or DPI)
        console.print(f"wrote {path}")


def _named_format(out: Path | None) -> str | None:
    """The format that --out names, or None if it is a folder."""
    if out is None or out.is_dir():
        return None
    suffix = out.suffix[1:].lower()
    if suffix in ("jpg", "jpeg", "eps", "tif", "tiff", "webp", "mp4", "h5"):
        raise UsageError(f"--out {out}: a picture's name must end in .png, .pdf, .svg or .gif")
    return suffix if suffix in (*FORMATS, "gif") else None


def _paths(names: Sequence[str], args: argparse.Namespace) -> dict[str, Path]:
    named = _named_format(args.out)
    if named is None:
        folder = args.out or args.file.with_name(f"{args.file.stem}-plots")
        return {name: folder / f"{name}.{'gif' if name == 'animation' else args.format or 'png'}" for name in names}
    if len(names) > 1:
        raise UsageError(f"--out {args.out} holds one picture. Name a folder, or one --kind of {', '.join(names)}.")
    if (named == "gif") != (names[0] == "animation"):
        raise UsageError(f"--out {args.out}: an animation is a .gif, and a still is a .png, .pdf or .svg")
    if args.format not in (None, named):
        raise UsageError(f"--format {args.format} contradicts --out {args.out}")
    return {names[0]: args.out}


def _chosen_kinds(args: argparse.Namespace, case: Case) -> list[str]:
    if not args.kind and _named_format(args.out) == "gif":
        return ["animation"]
    stills = [kind for kind in KINDS if kind != "animation" and (kind != "waveforms" or modulated_elements(case))]
    return [*stills, "animation"] if "all" in args.kind else list(dict.fromkeys(args.kind)) or stills


def _options(args: argparse.Namespace, case: Case) -> dict[str, Any]:
    """The options that were given, in SI. Checks them all before anything is written."""
    options = {name: getattr(args, name) for name in _OPTIONS if getattr(args, name) is not None}
    if "t" in options:
        value, unit = _quantity("time", args.t, FRACTION)
        options["t"] = value if unit == "s" else value / (case.modulation or case.wave).frequency
    for name in options.keys() & {"offset", "width", "height"}:
        value, unit = _quantity(name, options[name], LENGTH)
        options[name] = value * math.tau / Lattice.of(case).wavenumber if unit == "lambda" else value
        if name != "offset" and value <= 0:
            raise UsageError(f"--{name} must be positive")
    try:
        checked_harmonics(case, args.harmonic)
        frame_times(case, args.period, args.frames or FRAMES, args.harmonic)
    except ValueError as error:
        raise UsageError(str(error)) from error
    return options


def _quantity(flag: str, text: str, dimension: Dimension) -> tuple[float, str | None]:
    unit = None
    try:
        value = float(text)
    except ValueError:
        try:
            value, unit = read_quantity(text, dimension)
        except ValueError as error:
            raise UsageError(f"--{flag}: {error}") from error
    if not abs(value) < 1e12:
        raise UsageError(f"--{flag}: {text!r} is out of range")
    return value, unit


def _kinds(text: str) -> list[str]:
    names = [name.strip().lower() for name in text.split(",")]
    if unknown := [name for name in names if name not in (*KINDS, "all")]:
        raise argparse.ArgumentTypeError(f"{unknown[0]!r} is not one of {', '.join(KINDS)} or all")
    return names


def _dpi(text: str) -> int:
    if not (text.isdecimal() and _DPI_RANGE[0] <= int(text) <= _DPI_RANGE[1]):
        raise argparse.ArgumentTypeError(f"expected {_DPI_RANGE[0]} to {_DPI_RANGE[1]}, but got {text!r}")
    return int(text)


def _floor(text: str) -> float:
    with suppress(ValueError):
        if -400 <= (level := float(text.lower().removesuffix("db"))) < 0:
            return level
    raise argparse.ArgumentTypeError(f"expected a negative level in dB, such as -80, but got {text!r}")
