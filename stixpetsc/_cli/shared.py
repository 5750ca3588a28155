"""The arguments that several commands take, and what is done with them."""

from __future__ import annotations

import argparse
import os
import tempfile
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from .._case.document import CaseDocument
from .._case.load import parse_assignment
from .._case.model import Case
from .._case.slips import likely_slips
from .._errors import FileError
from .._results.atomic import check_writable, same_file
from .console import Console


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    """CASE, --set and --json."""
    parser.add_argument("case", type=Path, metavar="CASE.toml", help="the case file")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help='override a key of the case, as in grid.harmonics=101 or wave.theta="30 deg"; may be repeated',
    )
    add_json_argument(parser)


def add_json_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--json", action="store_true", help="print one JSON object, and nothing else, on stdout")


def add_output_arguments(
    parser: argparse.ArgumentParser,
    help: str = "write the result to this HDF5 file",
    *,
    metavar: str = "RESULT.h5",
    required: bool = False,
) -> None:
    """--out and --overwrite."""
    parser.add_argument("--out", type=Path, metavar=metavar, required=required, help=help)
    parser.add_argument("--overwrite", action="store_true", help="replace the output if it exists")


def read_document(args: argparse.Namespace, console: Console) -> CaseDocument:
    """Collective. The case file as written, with --set applied. Rank 0 reads it."""
    return console.on_root(lambda: _document(args))


def read_case(args: argparse.Namespace, console: Console) -> Case:
    """Collective. The case with --set applied, read on rank 0. Warns of its likely slips."""
    case = console.on_root(lambda: _document(args).case())
    console.warn(*likely_slips(case))
    return case


def _document(args: argparse.Namespace) -> CaseDocument:
    document = CaseDocument.read(args.case)
    for assignment in args.set:  # One by one, so that a later one wins.
        document = document.with_overrides(dict([parse_assignment(assignment)]))
    return document


def check_output(args: argparse.Namespace, console: Console) -> None:
    """Collective. Call it before the work: raises FileError if --out is given and could not be written."""

    def check() -> None:
        for name in ("case", "file", "checkpoint"):
            if (other := getattr(args, name, None)) is not None and same_file(args.out, other):
                raise FileError(f"--out {args.out} is also the {'input' if name == 'file' else name} file.")
        check_writable(args.out, overwrite=args.overwrite)

    if args.out is not None:
        console.on_root(check)


def save_output(save: Callable[..., object], args: argparse.Namespace, console: Console) -> None:
    """Collective. Call `save(args.out, overwrite=...)`, such as `Result.save`, if --out is given.

    If that fails, save under another name where possible, and raise a FileError that says where. Print the report
    first, so that it is not lost either.
    """
    if args.out is None:
        return
    try:
        save(args.out, overwrite=args.overwrite)
    except FileError as error:
        for spare in console.on_root(lambda: _spare_paths(args.out)):
            try:
                save(spare, overwrite=False)
            except FileError:
                continue
            raise FileError(f"{error}\nThe result is saved as {spare} instead.") from error
        raise FileError(f"{error}\nIt could not be saved in the current or the temporary folder either.") from error
    console.note(f"saved {args.out}")


def _spare_paths(path: Path) -> list[Path]:
    """An unused name beside `path`, in the current folder and in the temporary one."""
    folders = [path.parent, Path()]
    with suppress(OSError):  # Raised if none has room.
        folders.append(Path(tempfile.gettempdir()))
    spares = []
    for folder in dict.fromkeys(folders):
        names = (folder / f"{path.stem[:50]}.rescued-{number}{path.suffix}" for number in range(1, 2**31))
        spares.append(next(name for name in names if not os.path.lexists(name)))
    return spares
