"""`stixpetsc show`: summarise a stored file."""

from __future__ import annotations

import argparse
from importlib import import_module
from pathlib import Path
from types import ModuleType

from .._case.serialise import case_to_dict
from .._results.result_file import load_result
from .._results.storage import file_kind, verify_checksums
from .._studies.checkpoint.file import read_checkpoint
from .arguments import positive_integer
from .console import SOLVED, Console
from .report import STRONGEST, case_report, counted, labelled, printable, result_report
from .shared import add_json_argument


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", type=Path, metavar="FILE.h5", help="a result, checkpoint, sweep or scattering file")
    parser.add_argument(
        "--top", type=positive_integer, default=STRONGEST, metavar="N", help="list N waves (default: %(default)s)"
    )
    add_json_argument(parser)


def execute(args: argparse.Namespace, console: Console) -> int:
    verify_checksums(args.file)
    kind = file_kind(args.file)
    if kind == "result":
        _show_result(args, console)
    elif kind == "checkpoint":
        _show_checkpoint(args, console)
    else:
        return command_that_wrote(kind).show_file(args.file, args, console) or SOLVED
    return SOLVED


def command_that_wrote(kind: str) -> ModuleType:
    """The module with `show_file` and `export_file` for a sweep or scattering file."""
    return import_module(f"{__package__}.{'smatrix' if kind == 'scattering' else kind}")


def _show_result(args: argparse.Namespace, console: Console) -> None:
    result = load_result(args.file)
    console.warn(*result.warnings)
    versions = labelled((printable(name), printable(str(version))) for name, version in result.versions.items())
    console.print(f"{result_report(result, args.top)}\n\nSolved with\n{versions}")
    if console.json:
        stored = {"format": "result", "case": case_to_dict(result.case), "versions": result.versions}
        console.emit(result.to_dict() | stored)


def _show_checkpoint(args: argparse.Namespace, console: Console) -> None:
    case, standing = read_checkpoint(args.file)
    converged = standing.residual <= case.solver.tolerance
    console.print(
        f"{case_report(case)}\n\nCheckpoint after {counted(standing.iterations, 'iteration')}: residual "
        f"{standing.residual:.1e}, {'within' if converged else 'above'} the tolerance of {case.solver.tolerance:g}.\n"
        f"`stixpetsc run CASE.toml --checkpoint {args.file}` {'gives the result' if converged else 'resumes it'}."
    )
    progress = {"converged": converged, "iterations": standing.iterations, "residual": standing.residual}
    console.emit({"format": "checkpoint", **progress, "case": case_to_dict(case)})
