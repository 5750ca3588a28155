"""`stixpetsc run`: solve one case."""

from __future__ import annotations

import argparse
import math
from pathlib import Path
from typing import Any

from .._case.model import Case
from .._case.slips import likely_slips
from .._discretisation.fidelity import edge_shifts
from .._errors import FileError, SolveStopped
from .._results.atomic import same_file
from .._results.result import Result
from .._results.result_file import load_result
from .._solver.runtime import petsc
from .._solver.system import solve
from .._studies.checkpoint.file import case_differences, read_standing
from .._studies.checkpoint.run import DEFAULT_INTERVAL, Schedule, checkpointed_solve
from .arguments import UsageError, duration, positive_integer, unused_options
from .console import SOLVED, STOPPED, Console
from .report import STRONGEST, result_report, shifts_report
from .shared import add_case_arguments, add_output_arguments, check_output, read_document, save_output


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add_output_arguments(parser)
    parser.add_argument(
        "--top", type=positive_integer, default=STRONGEST, metavar="N", help="list N waves (default: %(default)s)"
    )
    parser.add_argument(
        "--checkpoint",
        type=Path,
        metavar="FILE",
        help="resume from FILE if it exists, and save progress to it; SIGUSR1 or SIGTERM then saves and stops",
    )
    parser.add_argument(
        "--checkpoint-every", type=duration, metavar="TIME", help="the time between saves (default: 10min)"
    )
    parser.add_argument(
        "--time-limit",
        type=duration,
        metavar="TIME",
        help="save and stop within this time of the start, as in 2h, 90min or 01:30:00",
    )


def execute(args: argparse.Namespace, console: Console) -> int:
    if args.checkpoint is None and (args.time_limit, args.checkpoint_every) != (None, None):
        raise UsageError("--time-limit and --checkpoint-every need --checkpoint FILE, to save the progress in.")
    document = read_document(args, console)
    case = console.on_root(document.case)
    console.warn(*likely_slips(case))
    if document.has_sweep:
        console.warn("sweep: `run` solves the case without its [sweep] table. `stixpetsc sweep` runs that.")
    if finished := console.on_root(lambda: _finished_earlier(case, args)):
        console.note(f"{args.out} holds the solution already")
        console.emit(_report(finished, args, console))
        return SOLVED
    check_output(args, console)
    try:
        result = _solve(case, args, console)
    except SolveStopped as stop:
        console.note(str(stop))
        details = {"iterations": stop.iterations, "residual": stop.residual, "checkpoint": args.checkpoint}
        console.emit({"converged": False, "stopped": True, "error": str(stop), **details})
        return STOPPED
    report = _report(result, args, console)
    unused = unused_options(petsc(), args.petsc_options)
    console.warn(
        *(f"PETSc did not use the option {option}. Is it misspelt, or for another method?" for option in unused)
    )
    try:
        save_output(result.save, args, console)
    except FileError as error:
        console.emit(report | {"error": str(error)})
        raise
    console.emit(report)
    return SOLVED


def _solve(case: Case, args: argparse.Namespace, console: Console) -> Result:
    if args.checkpoint is None:
        return solve(case, comm=console.comm, progress=console.progress)
    every = DEFAULT_INTERVAL if args.checkpoint_every is None else args.checkpoint_every
    deadline = console.started + (math.inf if args.time_limit is None else args.time_limit)
    schedule = Schedule(args.checkpoint, every, deadline)
    return checkpointed_solve(case, schedule, console.comm, console.progress, console.note)


def _finished_earlier(case: Case, args: argparse.Namespace) -> Result | None:
    """The result that this very command has left, so that a job that is requeued once too often still succeeds."""
    if args.checkpoint is None or args.out is None or args.overwrite or same_file(args.out, args.checkpoint):
        return None
    try:
        result = load_result(args.out)
        read_standing(args.checkpoint, case)
    except FileError:
        return None
    tolerance = petsc().Options().getReal("ksp_rtol", case.solver.tolerance)
    return result if result.residual <= tolerance and not case_differences(result.case, case) else None


def _report(result: Result, args: argparse.Namespace, console: Console) -> dict[str, Any]:
    """Print the text, and return the object for --json."""
    if not console.root:
        return {}
    case = result.case
    shifts = edge_shifts(case)
    console.print("\n\n".join(filter(None, [result_report(result, args.top), shifts_report(case, shifts)])))
    console.warn(*result.warnings)
    return result.to_dict() | {"edge_shifts": shifts} if console.json else {}
