"""Writes pictures whole or not at all. A picture may replace a picture, but never any other file."""

from __future__ import annotations

import re
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from matplotlib.figure import Figure

from ..._errors import FileError
from ..atomic import PathLike, atomic_write
from .style import DPI, styled

FORMATS = ("png", "pdf", "svg")
_PICTURE = re.compile(rb"\x89PNG\r\n|%PDF-|GIF8[79]a|\s*(<\?xml[^>]*>\s*)?(<!DOCTYPE svg|<svg)")
# Without a date, the same figure gives the same file.
_UNDATED: dict[str, dict[str, None]] = {"png": {}, "pdf": {"CreationDate": None}, "svg": {"Date": None}}


def check_replaceable(path: PathLike) -> None:
    """Raise FileError if `path` is a file with something in it other than a picture."""
    try:
        if not Path(path).is_file():
            return
        with Path(path).open("rb") as stream:
            start = stream.read(512)
    except OSError as error:
        raise FileError(f"Cannot write {path}: {error.strerror}.") from error
    if start and not _PICTURE.match(start):
        raise FileError(f"{path} exists and is not a picture, so it is left alone. Choose another name.")


@contextmanager
def picture_file(path: PathLike) -> Iterator[Path]:
    """Yield a file to write, which becomes `path` if the body succeeds. Raises FileError."""
    check_replaceable(path)
    with atomic_write(path, overwrite=True) as partial:
        yield partial


def save_figure(figure: Figure, path: PathLike, *, dpi: float = DPI) -> None:
    """Write a figure in the format that the suffix names, cropped to its contents. Raises FileError. Not collective."""
    kind = Path(path).suffix[1:].lower()
    if kind not in FORMATS:
        raise FileError(f"Cannot write {path}: the name must end in .png, .pdf or .svg.")
    with picture_file(path) as partial, styled():
        figure.savefig(partial, format=kind, dpi=dpi, bbox_inches="tight", pad_inches=0.05, metadata=_UNDATED[kind])
