"""`stixpetsc run`: solve one case."""

from __future__ import annotations

import argparse

from .._solver.system import solve
from .console import SOLVED, Console
from .report import result_report
from .shared import add_case_arguments, read_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)


def execute(args: argparse.Namespace, console: Console) -> int:
    result = solve(read_case(args, console), comm=console.comm, progress=console.progress)
    console.warn(*result.warnings)
    console.print(result_report(result))
    console.emit(result.to_dict())
    return SOLVED
