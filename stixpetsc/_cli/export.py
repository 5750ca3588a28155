"""`stixpetsc export`: write a stored file as CSV or Touchstone."""

from __future__ import annotations

import argparse
import csv
import re
from pathlib import Path

from .._errors import FileError
from .._results.atomic import atomic_write
from .._results.result import Result
from .._results.result_file import load_result
from .._results.storage import file_kind
from .arguments import UsageError
from .console import SOLVED, Console
from .shared import add_output_arguments, check_output
from .show import command_that_wrote

_COLUMNS = (
    *("harmonic", "p", "q", "side", "polarization", "frequency_hz", "theta_deg", "phi_deg", "power"),
    *("amplitude_real", "amplitude_imag"),
)


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.h5", help="a result, sweep or scattering file")
    add_output_arguments(parser, "the file to write: NAME.csv or NAME.sNp (default: FILE.csv)", metavar="OUTPUT")
    parser.add_argument(
        "--format", type=str.lower, choices=("csv", "touchstone"), help="by default, what the suffix of --out says"
    )


def execute(args: argparse.Namespace, console: Console) -> int:
    kind = file_kind(args.file)
    if kind == "checkpoint":
        raise FileError(f"{args.file} is a checkpoint. Finish it with `stixpetsc run --checkpoint` and --out first.")
    if args.out is None and args.format == "touchstone":
        raise UsageError("--format touchstone needs --out NAME.sNp, for N ports.")
    args.out = args.out or args.file.with_suffix(".csv")
    args.format = args.format or _format_of(args.out)
    if kind == "result" and args.format != "csv":
        raise UsageError(f"Touchstone needs a scattering matrix, from `stixpetsc smatrix`; {args.file} is one result.")
    check_output(args, console)
    if kind != "result":
        return command_that_wrote(kind).export_file(args.file, args, console) or SOLVED
    _write_orders(load_result(args.file), args.out, args.overwrite)
    console.note(f"saved {args.out}")
    return SOLVED


def _format_of(path: Path) -> str:
    if path.suffix.lower() == ".csv":
        return "csv"
    if re.fullmatch(r"\.(s\d+p|snp|ts)", path.suffix.lower()):
        return "touchstone"
    raise UsageError(f"cannot tell the format of {path}. End it in .csv or .sNp (as in .s2p), or give --format.")


def _write_orders(result: Result, path: Path, overwrite: bool) -> None:
    with atomic_write(path, overwrite=overwrite) as partial, partial.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.writer(stream)
        writer.writerow(_COLUMNS)
        writer.writerows(
            (
                *(wave.harmonic, wave.p, wave.q, wave.side, wave.polarization, wave.frequency, wave.theta, wave.phi),
                *(wave.power, wave.amplitude.real, wave.amplitude.imag),
            )
            for wave in result.orders
        )
