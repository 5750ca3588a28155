"""Finds and decodes the files of a case, however they were saved."""

from __future__ import annotations

import codecs
import os
import re
from pathlib import Path

from . import limits
from .keys import closest, shown

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
# A code page does not name itself, but the signs of units give these away. Western Windows is the default.
_CODE_PAGES = {
    "cp1253": rb"[\d(\[] ?[kmM]?\xd9(?![A-Za-z\xc0-\xff])",
    "cp437": rb"[\d(\[] ?(\xe6[mFHs]|\xf8|[kmM]?\xea)(?![A-Za-z\xc0-\xff])",
}


def locate(name: object, directory: Path) -> Path:
    """The file that a case names, also if the name was written on Windows. Raises ValueError."""
    if not isinstance(name, str | os.PathLike) or not str(name).strip():
        raise ValueError(f"expected a file name, but got {shown(name)}")
    written = str(name)
    if re.search(r"[\x00-\x1f]", written):
        raise ValueError(f"{shown(written)} holds a control character. Write a path with /, or in 'single quotes'")
    try:
        if (directory / written).exists():
            return directory / written
        path = directory
        for part in Path(written.strip().replace("\\", "/")).expanduser().parts:
            if not (path / part).exists() and path.is_dir():
                matches = [entry.name for entry in path.iterdir() if entry.name.casefold() == part.casefold()]
                part = matches[0] if len(matches) == 1 else part
            path /= part
    except (OSError, RuntimeError) as error:
        raise ValueError(f"cannot look for {shown(written)}: {getattr(error, 'strerror', error)}") from error
    return path


def read_bytes(path: Path) -> bytes:
    """The contents of a file within the size limit. Raises ValueError with a message that is led by the path."""
    try:
        with path.open("rb") as file:
            data = file.read(limits.FILE_BYTES + 1)
    except FileNotFoundError:
        raise ValueError(f"{path}: no such file{_similar_file(path)}") from None
    except (OSError, ValueError) as error:
        raise ValueError(f"{path}: cannot be read: {getattr(error, 'strerror', error)}") from error
    if len(data) > limits.FILE_BYTES:
        raise ValueError(f"{path}: is larger than the limit of {limits.FILE_BYTES // 2**20} MiB")
    return data


def decode(data: bytes) -> str:
    """The text of a file, with plain line ends. Raises ValueError."""
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        raise ValueError("is a workbook or an archive, not text. Save it as CSV or plain text")
    encoding = next((name for mark, name in _MARKS.items() if data.startswith(mark)), None)
    if encoding is None and data[:400].count(0) > len(data[:400]) / 4:
        encoding = "utf-16-le" if data[1:400:2].count(0) > data[:400:2].count(0) else "utf-16-be"
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise ValueError(f"is cut short, or is not text: it fails as {encoding} at byte {error.start}") from error
        page = next((name for name, signs in _CODE_PAGES.items() if re.search(signs, data)), "cp1252")
        # A file that was edited on two systems mixes encodings, so what is valid UTF-8 stays so.
        strays = {0xDC00 + byte: bytes([byte]).decode(page, errors="replace") for byte in range(128, 256)}
        text = data.decode(errors="surrogateescape").translate(strays)
    text = re.sub("\r*\n|\r", "\n", text.replace("\ufeff", "")).rstrip("\0\x1a")
    if re.search(r"[\x00-\x08\x0e-\x1a]", text):
        raise ValueError("is not a text file")
    return text


def _similar_file(path: Path) -> str:
    try:
        match = closest(path.name, [entry.name for entry in path.parent.iterdir() if entry.is_file()])
    except OSError:
        return ""
    return f'. Did you mean "{match}"?' if match else ""
