"""`stixpetsc smatrix`, and what `show`, `export` and `plot` do with its file."""

from __future__ import annotations

import argparse
import cmath
import math
import re
from functools import partial
from pathlib import Path

import numpy as np

from .._case.model import Case
from .._studies.scattering.compute import frequency_cases, solve_ports
from .._studies.scattering.csv_file import write_matrix_csv
from .._studies.scattering.file import load_scattering_matrix
from .._studies.scattering.matrix import ScatteringMatrix
from .._studies.scattering.ports import Port, choose_ports
from .arguments import UsageError, positive_integer
from .console import SOLVED, Console
from .report import STRONGEST, case_report, counted, decibels, fixed, hertz, table
from .shared import add_case_arguments, add_output_arguments, check_output, read_document, save_output
from .sweep import add_group_argument

_MOST_PORTS_IN_A_TABLE = 12


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add_output_arguments(parser, "write the matrix to this HDF5 file, which `export` makes Touchstone", metavar="S.h5")
    ports = parser.add_mutually_exclusive_group()
    ports.add_argument(
        "--port",
        action="append",
        metavar="HARMONIC[,P[,Q]][,above|below][,TE|TM]",
        help="a port, as in 1,1,0,above,TE; what is left out takes every value that propagates; may be repeated",
    )
    ports.add_argument(
        "--harmonics",
        type=lambda text: 0 if text == "0" else positive_integer(text),
        metavar="N",
        help="without --port, take every propagating wave of harmonics -N to N (default: 1)",
    )
    parser.add_argument(
        "--frequencies",
        nargs=3,
        metavar=("START", "STOP", "COUNT"),
        help="the carriers, as in 8GHz 12GHz 41 (default: the case's sweep of wave.frequency, or its one frequency)",
    )
    add_group_argument(parser)


def execute(args: argparse.Namespace, console: Console) -> int:
    document = read_document(args, console)

    def plan() -> tuple[list[Case], tuple[Port, ...], list[str]]:
        if args.out is not None and re.fullmatch(r"\.(s\d+p|csv)", args.out.suffix.lower()):
            raise UsageError(f"--out is an HDF5 file. Write S.h5, then `stixpetsc export S.h5 --out {args.out}`.")
        band = args.frequencies and dict(zip(("start", "stop", "count"), args.frequencies, strict=True))
        cases, warnings = frequency_cases(document, band)
        return cases, choose_ports(cases, args.port, 1 if args.harmonics is None else args.harmonics), warnings

    cases, ports, warnings = console.on_root(plan)
    console.warn(*warnings)
    check_output(args, console)

    def progress(done: int, total: int) -> None:
        console.status(f"{100 * done // total}% of {counted(len(cases) * len(ports), 'solve')}")

    matrix = solve_ports(cases, ports, warnings, console.comm, args.group_size, progress)
    if console.root:
        _report(matrix, STRONGEST, console)
    save_output(lambda path, overwrite: console.on_root(lambda: matrix.save(path, overwrite=overwrite)), args, console)
    return SOLVED


def show_file(path: Path, args: argparse.Namespace, console: Console) -> None:
    _report(load_scattering_matrix(path), getattr(args, "top", STRONGEST), console)


def export_file(path: Path, args: argparse.Namespace, console: Console) -> None:
    matrix = load_scattering_matrix(path)
    console.warn(*matrix.warnings)
    if args.format == "csv":
        write_matrix_csv(matrix, args.out, overwrite=args.overwrite)
    else:
        matrix.to_touchstone(args.out, overwrite=args.overwrite)
    console.note(f"saved {args.out}")


def plot_file(path: Path, args: argparse.Namespace, console: Console) -> None:
    from .plot import save_pictures  # Loads matplotlib.

    matrix = load_scattering_matrix(path)
    if args.kind:
        console.warn("--kind has no effect on a scattering matrix")
    options = {} if args.floor is None else {"floor": args.floor}
    save_pictures({"scattering": partial(matrix.plot, **options)}, args, console)


def _report(matrix: ScatteringMatrix, top: int, console: Console) -> None:
    console.warn(*matrix.warnings)
    if console.json:
        console.emit({"format": "scattering", "converged": True} | matrix.to_dict())
        return
    frequencies, middle = matrix.frequencies, len(matrix.frequencies) // 2
    band = f" at {len(frequencies):,} carriers from {hertz(frequencies[0])} to {hertz(frequencies[-1])}"
    head = (
        f"{counted(len(matrix.ports), 'port')}{band if len(frequencies) > 1 else ''}: at most "
        f"{counted(int(matrix.iterations.max()), 'iteration')}, largest residual {matrix.residual.max():.1e}"
    )
    parts = [case_report(matrix.case), head, _ports(matrix, middle), _entries(matrix.s[middle], top)]
    console.print("\n\n".join(parts))


def _ports(matrix: ScatteringMatrix, index: int) -> str:
    header = ("port", "harmonic", "p", "q", "side", "pol", "frequency", "theta/deg", "phi/deg", "to ports", "to others")
    captured = (np.abs(matrix.s[index]) ** 2).sum(axis=0)
    rows = (
        (
            *(number + 1, *vars(port).values(), hertz(matrix.port_frequency[index, number])),
            *(fixed(matrix.theta[index, number], 2), fixed(matrix.phi[index, number], 2)),
            *(fixed(captured[number], 5), fixed(matrix.radiated[index, number] - captured[number], 5)),
        )
        for number, port in enumerate(matrix.ports)
    )
    return f"Ports at {hertz(matrix.frequencies[index])}, and where the power into each goes\n{table(header, rows)}"


def _entries(s: np.ndarray, top: int) -> str:
    power = np.abs(s) ** 2
    if len(s) <= _MOST_PORTS_IN_A_TABLE:
        cells = [[out + 1, *("." if each < 1e-20 else decibels(each) for each in row)] for out, row in enumerate(power)]
        header = ["out \\ in", *map(str, range(1, len(s) + 1))]
        return f"|S| in dB (a dot is below -200)\n{table(header, cells)}"
    strongest = (divmod(int(flat), len(s)) for flat in np.argsort(-power, axis=None, kind="stable")[:top])
    rows = (
        (out + 1, into + 1, decibels(power[out, into]), fixed(math.degrees(cmath.phase(s[out, into])), 2))
        for out, into in strongest
    )
    return f"Strongest entries\n{table(('out', 'in', 'dB', 'phase/deg'), rows)}"
