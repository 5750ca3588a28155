"""Copies the shipped examples to a folder of the user's."""

from __future__ import annotations

import argparse
import os
from pathlib import Path

from .._errors import FileError, InstallationError
from .console import Console

_PACKAGE = Path(__file__).resolve().parents[1]


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "directory", nargs="?", default="examples", metavar="DIR", help="where to put them (default: examples)"
    )


def execute(args: argparse.Namespace, console: Console) -> int:
    written = copy_examples(args.directory)
    for path in written:
        console.print(str(path))
    console.note(f"copied {len(written)} files to {args.directory}; any that were there already are unchanged")
    return 0


def examples_folder() -> Path:
    """Return the folder of the examples: inside the package in a wheel, beside it in a checkout. Not collective."""
    if (_PACKAGE / "_examples").is_dir():
        return _PACKAGE / "_examples"
    if (_PACKAGE.parent / "pyproject.toml").is_file() and (_PACKAGE.parent / "examples").is_dir():
        return _PACKAGE.parent / "examples"
    raise InstallationError(f"The examples are missing from {_PACKAGE}. Install stixpetsc again.")


def copy_examples(directory: str | os.PathLike[str]) -> list[Path]:
    """Copy the examples into `directory`, and return the files written. Not collective.

    The folder is created if need be. A file that is already there is left as it is, and is not in the list.
    """
    folder = examples_folder()
    written = []
    for source in sorted(folder.rglob("*")):
        name = source.relative_to(folder)
        if not source.is_file() or any(part.startswith((".", "__pycache__")) for part in name.parts):
            continue
        target = Path(directory, name)
        try:
            if _copy_if_absent(source, target):
                written.append(target)
        except OSError as error:
            cause = "a file is in the way" if isinstance(error, FileExistsError) else error.strerror
            raise FileError(f"Cannot copy the examples to {target.parent}: {cause}.") from error
    return written


def _copy_if_absent(source: Path, target: Path) -> bool:
    content = source.read_bytes()
    target.parent.mkdir(parents=True, exist_ok=True)
    try:
        # Exclusive creation, so that neither a link nor a race can lead to an overwrite.
        target.touch(mode=0o777 if source.stat().st_mode & 0o100 else 0o666, exist_ok=False)
    except FileExistsError:
        return False
    try:
        target.write_bytes(content)
    except OSError:
        target.unlink()  # The next run would take a partial copy for the user's own file.
        raise
    return True
