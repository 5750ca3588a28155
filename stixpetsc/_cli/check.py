"""`stixpetsc check`: validate a case and say what solving it would take, without solving."""

from __future__ import annotations

import argparse
import os
import re
from typing import Any

from .._case.document import CaseDocument
from .._case.model import Case
from .._case.slips import likely_slips
from .._case.sweep import read_sweep
from .._discretisation.fidelity import edge_shifts
from .._discretisation.sheet import Sheet, discretise
from .._errors import CaseError
from .._solver.memory import require_memory
from .arguments import positive_integer
from .check_design import beams_report, design_aids, design_report, harmonic_beams
from .console import SOLVED, Console
from .report import byte_size, case_report, counted, labelled, shifts_report
from .shared import add_case_arguments, read_document

_LOCAL_RANK_VARIABLES = ("OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_NTASKS_PER_NODE")


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--ranks", type=positive_integer, metavar="R", help="the ranks to plan for (default: the launcher's, or 1)"
    )
    parser.add_argument(
        "--ranks-per-node",
        type=positive_integer,
        metavar="R",
        help="how many of them share a node's memory (default: the launcher's, or up to this machine's cores)",
    )
    parser.add_argument(
        "--memory", type=_bytes, metavar="SIZE", help="a node's memory, as in 256GB (default: what is free here)"
    )
    parser.add_argument(
        "--beams", type=positive_integer, default=3, metavar="N", help="list harmonics -N to N (default: %(default)s)"
    )


def execute(args: argparse.Namespace, console: Console) -> int:
    document = read_document(args, console)
    case = document.case()
    slips = list(likely_slips(case))
    console.warn(*slips)
    ranks = args.ranks or console.launched_ranks
    on_node = min(ranks, args.ranks_per_node or _ranks_on_node(args, console))
    # First, since a huge grid would exhaust the memory in the next step.
    memory = require_memory(case, ranks, on_node, args.memory)
    sheet, sweep = _sheet_and_sweep(case, document)
    report: dict[str, Any] = {
        "valid": True,
        "unknowns": sheet.mesh.unknowns * case.grid.harmonics,
        "unknowns_per_harmonic": sheet.mesh.unknowns,
        "components": ["xy"[axis] for axis in sheet.mesh.components],
        "ranks": ranks,
        "ranks_per_node": on_node,
        "memory_per_rank": memory,
        "edge_shifts": edge_shifts(case),
        "harmonics": harmonic_beams(case, args.beams),
        "design": design_aids(case),
        "sweep": sweep,
        "warnings": slips,
    }
    parts = (
        *(case_report(case), _size_report(case, report), shifts_report(case, report["edge_shifts"])),
        *(beams_report(report["harmonics"]), design_report(report["design"])),
        f"The case is valid{', with ' + counted(len(slips), 'warning') if slips else ''}.",
    )
    console.print("\n\n".join(filter(None, parts)))
    console.emit(report)
    return SOLVED


def _bytes(text: str) -> int:
    match = re.fullmatch(r"(\d+(?:\.\d*)?) *([kmgt])(i?b)?", text.strip().lower())
    if not match:
        raise argparse.ArgumentTypeError(f"expected a size such as 500MB, 64GB or 64GiB, but got {text!r}")
    base = 1000 if match[3] == "b" else 1024  # Slurm's bare "64G" is binary.
    return int(float(match[1]) * base ** ("kmgt".index(match[2]) + 1))


def _ranks_on_node(args: argparse.Namespace, console: Console) -> int:
    if args.ranks is None and console.launched_ranks > 1:
        for name in _LOCAL_RANK_VARIABLES:
            if os.environ.get(name, "").isdecimal():
                return int(os.environ[name])
    return os.cpu_count() or 1


def _sheet_and_sweep(case: Case, document: CaseDocument) -> tuple[Sheet, dict[str, Any] | None]:
    """Raises one CaseError with the faults of both."""
    problems: list[str] = []
    summary = None
    try:
        if document.has_sweep:
            sweep = read_sweep(document)
            summary = {"points": sweep.count, "axes": {axis.key: len(axis.values) for axis in sweep.axes}}
    except CaseError as error:
        problems += error.problems
    try:
        sheet = discretise(case)
    except CaseError as error:
        problems += error.problems
    if problems:
        raise CaseError(*problems)
    return sheet, summary


def _size_report(case: Case, report: dict[str, Any]) -> str:
    ranks, each, on_node = report["ranks"], report["memory_per_rank"], report["ranks_per_node"]
    unknowns = f"{report['unknowns']:,} ({report['unknowns_per_harmonic']:,} per harmonic)"
    rows = [
        ("unknowns", f"{unknowns}, current along {' and '.join(report['components'])}"),
        ("memory per rank", f"about {byte_size(each)} on {counted(ranks, 'rank')}"),
    ]
    if ranks > 1:
        rows.append(("memory per node", f"about {byte_size(each * on_node)} with {counted(on_node, 'rank')} on it"))
    if ranks > case.grid.harmonics:
        rows.append(("idle ranks", f"{ranks - case.grid.harmonics:,}, as each harmonic belongs to one rank"))
    if sweep := report["sweep"]:
        axes = " x ".join(f"{count:,} of {key}" for key, count in sweep["axes"].items())
        rows.append(("sweep", f"{counted(sweep['points'], 'point')}: {axes}; all else here is without it"))
    return f"Size\n{labelled(rows)}"
