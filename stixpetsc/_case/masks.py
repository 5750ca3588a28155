"""Masks: grids of 0 and 1, given inline, as a text file or as an image."""

from __future__ import annotations

import io
import re
import warnings
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from . import limits
from .fields import BAD, Reader, flag, is_list, named_entries
from .keys import shown
from .text import decode, locate, read_bytes
from .units import tidy

# Formats that Pillow reads by itself. Some others would start an outside program.
_IMAGE_FORMATS = ("PNG", "PPM", "BMP", "GIF", "TIFF", "JPEG")
_IMAGE_START = re.compile(rb"\x89PNG|P[1-6]\s+[#0-9]|BM.{4}\0{4}|GIF8[79]a|II\*\0|MM\0\*|\xff\xd8\xff", re.S)
_COMMENT = re.compile(r"#(?!N/A|[A-Z/0]+[!?]).*")  # Not a spreadsheet's #REF!.
_INVERTED = str.maketrans("01", "10")


def mask(value: Any, key: str, reader: Reader) -> Any:
    """The field for a region's mask: rows of "0" and "1"."""
    invert = False
    try:
        if reader.directory is not None and isinstance(value, str | PathLike):
            value = _read_mask(locate(value, reader.directory))
        elif reader.directory is not None and isinstance(value, Mapping):
            options = named_entries(value, ("file", "invert"), key, reader)
            invert = flag(options.get("invert", False), f"{key}.invert", reader)
            if "file" not in options:
                return reader.fault(f"{key}.file", "is missing")
            value = _read_mask(locate(options["file"], reader.directory))
        rows = _checked_rows(value)
    except ValueError as error:
        return reader.fault(key, str(error))
    if invert is BAD:
        return BAD
    if invert:
        rows = tuple(row.translate(_INVERTED) for row in rows)
    if not any("1" in row for row in rows):
        return reader.fault(key, "covers nothing. Inside is 1 in a grid, and dark in an image")
    return rows


def _checked_rows(value: Any) -> tuple[str, ...]:
    if not is_list(value) or len(value) == 0 or not all(isinstance(row, str) or is_list(row) for row in value):
        raise ValueError(f'expected rows of 0 and 1, such as ["010", "111"], but got {shown(value)}')
    _check_size(max(map(len, value)), len(value))
    rows = tuple(str(row) if isinstance(row, str) else _digits(row) for row in value)
    for index, row in enumerate(rows):
        if row.count("0") + row.count("1") != len(row):
            raise ValueError(f"row {index} must hold only 0 and 1, but is {shown(value[index])}")
        if len(row) != len(rows[0]):
            raise ValueError(f"row {index} has {len(row)} cells, but row 0 has {len(rows[0])}")
    return rows


def _digits(row: Any) -> str:
    cells = np.asarray(row)
    if cells.ndim != 1 or cells.dtype.kind not in "biuf" or not ((cells == 0) | (cells == 1)).all():
        return "?"
    return (cells.astype(np.uint8) + ord("0")).tobytes().decode()


def _check_size(width: int, height: int) -> None:
    if max(width, height) > limits.MASK_SIDE:
        raise ValueError(f"has {width} x {height} cells, above the limit of {limits.MASK_SIDE} a side")


def _read_mask(path: Path) -> Any:
    content = read_bytes(path)
    try:
        return _dark_pixels(content) if _IMAGE_START.match(content) else _text_rows(decode(content))
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from error


def _text_rows(text: str) -> list[str]:
    rows: list[str] = []
    for number, line in enumerate(text.split("\n"), 1):
        line = tidy(_COMMENT.sub("", line)).replace('"', "").replace("'", "").lower()
        separator = next((mark for mark in ";\t|" if mark in line), " " if re.search(r"\d,0+ +\d", line) else ",")
        cells = [cell.strip() for cell in line.split(separator)] if separator in line.strip(" ") else line.split()
        cells = [cell for cell in cells if cell] if separator == " " else cells
        while cells and not cells[-1]:
            cells.pop()
        if not cells:
            continue
        bits = [_bit(cell) for cell in cells] if len(cells) > 1 else [_bit(cells[0]) or _packed(cells[0])]
        if not rows and not any(bits) and re.search(r"[^\W\d]", line):
            continue  # A title, or the names of the columns.
        if not all(bits):
            cell = cells[bits.index("")]
            raise ValueError(f"line {number}: expected 0 or 1, but got {shown(cell) if cell else 'an empty cell'}")
        rows.append("".join(bits))
        _check_size(len(rows[-1]), len(rows))
        if len(rows[-1]) != len(rows[0]):
            raise ValueError(f"line {number} has {len(rows[-1])} cells, but the first row has {len(rows[0])}")
    if not rows:
        raise ValueError("holds no rows of 0 and 1")
    return rows


def _bit(cell: str) -> str:
    """The cell as "0" or "1", however a spreadsheet or NumPy wrote it, and otherwise empty."""
    if cell in ("0", "1"):
        return cell
    match = re.fullmatch(r"\+?([01])([.,]0*)?(e[+-]?0+)?", cell)
    return match[1] if match else {"true": "1", "false": "0"}.get(cell, "")


def _packed(cell: str) -> str:
    return "" if cell.strip("01") else cell


def _dark_pixels(content: bytes) -> np.ndarray:
    """[row, column]: whether the pixel is darker than mid-grey, with the image laid on white."""
    from PIL import Image, ImageOps

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", Image.DecompressionBombWarning)  # Our own limit is lower.
            image = Image.open(io.BytesIO(content), formats=_IMAGE_FORMATS)
        _check_size(*image.size)
        upright = ImageOps.exif_transpose(image) or image
        if upright.mode.startswith("I"):
            return np.asarray(upright) < 2**15
        white = Image.new("RGBA", upright.size, "white")
        return np.asarray(Image.alpha_composite(white, upright.convert("RGBA")).convert("L")) < 128
    except Image.DecompressionBombError as error:
        raise ValueError(f"is above the limit of {limits.MASK_SIDE} pixels a side") from error
    except (OSError, SyntaxError, EOFError) as error:
        raise ValueError("is a damaged image") from error
