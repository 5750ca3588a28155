"""`stixpetsc converge`: refine the grid until the outgoing powers settle."""

from __future__ import annotations

import argparse
import math
import re
from dataclasses import asdict

from .._errors import FileError
from .._studies.converge.run import Convergence, OutOfReachError, converge
from .._studies.converge.solves import Trial, described
from .arguments import duration, positive_integer
from .console import NOT_CONVERGED, SOLVED, Console
from .report import STRONGEST, case_report, counted, decibels, fixed, hertz, labelled, table
from .shared import add_case_arguments, add_output_arguments, check_output, read_case, save_output

_BYTES = {"mb": 1e6, "gb": 1e9, "tb": 1e12, "mib": 2**20, "gib": 2**30, "tib": 2**40}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--target",
        type=float,
        default=1e-3,
        metavar="ERROR",
        help="the largest error in any outgoing power, as a fraction of the incident one (default: %(default)s)",
    )
    add_output_arguments(parser, "write the solve on the finest grid, which is not extrapolated, to this HDF5 file")
    parser.add_argument("--max-unknowns", type=positive_integer, metavar="N", help="try no grid larger than this")
    parser.add_argument(
        "--max-memory", type=_memory, metavar="SIZE", help="per rank, as in 4GB (default: most of what is free)"
    )
    parser.add_argument("--time-limit", type=duration, metavar="TIME", help="give up after this long, as in 2h")


def execute(args: argparse.Namespace, console: Console) -> int:
    case = read_case(args, console)
    check_output(args, console)

    def progress(trial: Trial) -> None:
        console.status(f"solved {described(trial.grid)} in {trial.seconds:.1f} s")

    limits = {name: getattr(args, name) for name in ("max_unknowns", "max_memory", "time_limit")}
    try:
        found, failure = converge(case, args.target, comm=console.comm, progress=progress, **limits), None
    except OutOfReachError as error:
        if error.best is None:
            raise
        found, failure = error.best, str(error)
    try:
        save_output(found.result.save, args, console)
    except FileError as error:
        _report(found, failure, console, error=str(error))
        raise
    if args.out is not None:
        console.note("It holds the solve on the finest grid, whose orders are not extrapolated.")
    _report(found, failure, console)
    return SOLVED if failure is None else NOT_CONVERGED


def _report(found: Convergence, failure: str | None, console: Console, **more: object) -> None:
    console.warn(*found.result.warnings)
    parts = [case_report(found.result.case), _history(found), _errors(found, failure), _waves(found, failure)]
    console.print("\n\n".join(parts))
    if failure is None:
        console.emit(found.to_dict() | more)
        return
    # The orders go under another key, where a script cannot take them for the answer.
    best = found.to_dict()
    summary = {key: best.pop(key) for key in ("target", "estimated_error", "history")}
    console.fail(failure, **summary, best_so_far=best, **more)


def _history(found: Convergence) -> str:
    header = ("nx", "ny", "harmonics", "unknowns", "iterations", "seconds", "strongest power")
    rows = (
        (*asdict(t.grid).values(), f"{t.unknowns:,}", t.iterations, f"{t.seconds:.2f}", f"{t.strongest_power:.6f}")
        for t in found.history
    )
    return f"{counted(len(found.history), 'solve')}\n{table(header, rows)}"


def _errors(found: Convergence, failure: str | None) -> str:
    rows = [("any power", _error(found.estimated_error)), ("any amplitude", _error(found.estimated_amplitude_error))]
    for name, axis in found.axes.items():
        how = "not extrapolated" if axis.order is None else f"extrapolated with order {axis.order:.2g}"
        rows.append((f"powers, from {name} = {axis.size}", f"{_error(axis.error)}, {how}"))
    verdict = "met" if failure is None else "NOT met"
    remark = "" if found.axes else "\nThe sheet is uniform and static, so the grid cannot change the answer."
    return f"Estimated errors (target {found.target:g} {verdict})\n{labelled(rows)}{remark}"


def _error(value: float) -> str:
    return f"{value:.1e}" if math.isfinite(value) else "unknown"


def _waves(found: Convergence, failure: str | None) -> str:
    header = ("harmonic", "p", "q", "side", "pol", "frequency", "theta/deg", "phi/deg", "power", "dB")
    # One digit more than the estimate supports.
    digits = max(3, 1 - math.floor(math.log10(min(max(found.estimated_error, found.target), 1))))
    rows = (
        (
            *(wave.harmonic, wave.p, wave.q, wave.side, wave.polarization, hertz(wave.frequency)),
            *(fixed(wave.theta, 2), fixed(wave.phi, 2), fixed(wave.power, digits), decibels(wave.power)),
        )
        for wave in found.strongest(STRONGEST)
    )
    title = "in the limit of a fine grid" if failure is None else "BEST SO FAR, short of the target"
    return f"Strongest outgoing waves, {title}\n{table(header, rows)}"


def _memory(text: str) -> float:
    """An argparse type: the bytes in "4GB" or "500 MiB"."""
    match = re.fullmatch(r"(\d+\.?\d*|\.\d+) *([mgt])(i?)b?", text.strip().lower())
    if match is None:
        raise argparse.ArgumentTypeError(f"expected a size with its unit, such as 500MB or 4GB, but got {text!r}")
    return float(match[1]) * _BYTES[f"{match[2]}{match[3]}b"]
