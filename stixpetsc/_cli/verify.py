"""`stixpetsc verify`: compare a solve with the spectral-domain solver."""

from __future__ import annotations

import argparse
import textwrap

from .._studies.verify import Verification, verify
from .console import SOLVED, Console
from .report import STRONGEST, case_report, counted, labelled, table
from .shared import add_case_arguments, read_case


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    parser.add_argument(
        "--orders", type=int, metavar="P", help="the spectral method keeps p' from -P to P (default: to suit the case)"
    )
    parser.add_argument(
        "--harmonics",
        type=int,
        metavar="U",
        help="the spectral method's odd number of harmonics (default: the case's, up to 3001)",
    )


def execute(args: argparse.Namespace, console: Console) -> int:
    case = read_case(args, console)
    found = verify(case, orders=args.orders, harmonics=args.harmonics, comm=console.comm, progress=console.progress)
    console.warn(*found.result.warnings)
    console.print("\n\n".join([case_report(case), _waves(found), _summary(found), textwrap.fill(found.scope, 100)]))
    console.emit(found.to_dict())
    return SOLVED


def _waves(found: Verification) -> str:
    rows = []
    for wave in found.result.strongest(STRONGEST):
        key = wave.harmonic, wave.p, wave.side, wave.polarization
        other = found.amplitudes.get(key, 0) if wave.q == 0 else 0
        rows.append((*key, f"{wave.power:#.5g}", f"{abs(other) ** 2:#.5g}", f"{abs(wave.amplitude - other):.1e}"))
    header = ("harmonic", "p", "side", "pol", "MoM power", "spectral power", "amplitudes differ by")
    return f"Strongest outgoing waves\n{table(header, rows)}"


def _summary(found: Verification) -> str:
    rows = [
        ("error energy", f"{found.error_energy:.2e}"),
        ("largest power difference", f"{found.power_difference:.2e}"),
    ]
    truncation = f"|p'| <= {found.orders}, {counted(found.harmonics, 'harmonic')}"
    return f"Against the spectral method ({truncation})\n{labelled(rows)}"
