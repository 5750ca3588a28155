"""`stixpetsc sweep`, and what `show`, `export` and `plot` do with its file."""

from __future__ import annotations

import argparse
import math
import time
from functools import partial
from pathlib import Path

import numpy as np

from .._case.document import CaseDocument
from .._case.sweep import Sweep, read_sweep
from .._errors import FileError
from .._results.atomic import same_file
from .._studies.checkpoint.signals import STOP_SIGNALS, listening, take
from .._studies.sweep.csv_file import write_sweep_csv
from .._studies.sweep.file import load_sweep
from .._studies.sweep.record import Record, warning_kind
from .._studies.sweep.result import SweepAxis, SweepResult
from .._studies.sweep.run import Options, run_sweep
from .._studies.sweep.supervisor import Listener
from .arguments import UsageError, duration, positive_integer
from .console import BAD_INPUT, NOT_CONVERGED, SOLVED, STOPPED, Console, clock
from .report import STRONGEST, counted, labelled, printable, table
from .shared import add_case_arguments, read_document

_LISTED_FAILURES = 10
_LISTED_POINTS = 40
_NOTED_PROBLEMS = 20


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add_case_arguments(parser)
    add = parser.add_argument
    add(
        "--out",
        type=Path,
        required=True,
        metavar="SWEEP.h5",
        help="the result file; if it exists, only what it lacks is solved",
    )
    add("--overwrite", action="store_true", help="discard what the result file holds, and start afresh")
    add("--retry-failed", action="store_true", help="solve the failed points again")
    add("--time-limit", type=duration, metavar="TIME", help="stop after this time, as in 2h, 90min or 01:30:00")
    add_group_argument(parser)
    add(
        "--keep-orders",
        type=lambda text: "all" if text.lower() == "all" else positive_integer(text),
        metavar="N|all",
        help="keep each point's N strongest orders and the N nearest the carrier (default: 256, less in a huge sweep)",
    )
    add("--no-reuse", action="store_true", help="solve each point from scratch, exactly as `run` would")


def add_group_argument(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--group-size",
        type=positive_integer,
        metavar="RANKS",
        help="the ranks that solve one case together (default: as few as its memory allows)",
    )


def execute(args: argparse.Namespace, console: Console) -> int:
    with listening():
        document = read_document(args, console)
        points = console.on_root(lambda: _read(document, args))
        options = Options(
            group_size=args.group_size,
            keep_orders=args.keep_orders,
            retry_failed=args.retry_failed,
            reuse=not args.no_reuse,
            overwrite=args.overwrite,
            deadline=console.started + (math.inf if args.time_limit is None else args.time_limit),
            signalled=lambda: any(map(take, STOP_SIGNALS)),
        )
        result = run_sweep(points, args.out, console.comm, options, _Progress(console))
        return console.on_root(lambda: SOLVED if result is None else _conclude(result, args.out, console))


def _read(document: CaseDocument, args: argparse.Namespace) -> Sweep:
    if same_file(args.out, args.case):
        raise FileError(f"--out {args.out} is also the case file.")
    return read_sweep(document)


def _conclude(result: SweepResult, path: Path, console: Console) -> int:
    _report(result, 4, console)
    counts = result.counts
    if counts["pending"]:
        console.note(f"stopped with {counted(counts['pending'], 'point')} to go. The same command goes on from {path}")
        return STOPPED
    console.note(f"saved {path}")
    if counts["solved"] == sum(counts.values()):
        return SOLVED
    console.note("some points failed. After mending the cause, add --retry-failed to solve them again")
    return NOT_CONVERGED if counts["solved"] or counts["not converged"] or counts["error"] else BAD_INPUT


class _Progress(Listener):
    def __init__(self, console: Console) -> None:
        super().__init__()
        self._console, self._started = console, time.monotonic()
        self._earlier = self._done = self._total = self._failed = 0
        self._warnings: set[str] = set()

    def begin(self, start: SweepResult, groups: int, ranks: int) -> None:
        self._total = math.prod(start.shape)
        self._earlier = self._done = len(start._records)
        self._failed = self._done - start.counts["solved"]
        self._console.note(
            f"{counted(self._total, 'point')}: {self._done:,} in the file, {self._total - self._done:,} to solve, "
            f"by {counted(groups, 'group')} on {counted(ranks, 'rank')}"
        )

    def point(self, place: str, record: Record, done: int, total: int) -> None:
        self._done = done
        if record.status != "solved":
            self._failed += 1
            if self._failed <= _NOTED_PROBLEMS:
                self._console.note(printable(f"failed at {place}: {_one_line(record.message)}"))
            return
        for warning in record.message.splitlines():
            kind = warning_kind(warning)
            if kind not in self._warnings and len(self._warnings) < _NOTED_PROBLEMS:
                self._warnings.add(kind)
                self._console.warn(printable(f"first at {place}: {warning}"))

    def waiting(self) -> None:
        text = f"{self._done:,} of {self._total:,} points ({100 * self._done // self._total}%)"
        if self._failed:
            text += f", {self._failed:,} failed"
        if self._earlier < self._done < self._total:
            pace = (time.monotonic() - self._started) / (self._done - self._earlier)
            text += f", about {clock(pace * (self._total - self._done))} to go"
        self._console.status(text)


def show_file(path: Path, args: argparse.Namespace, console: Console) -> None:
    _report(load_sweep(path), getattr(args, "top", STRONGEST), console)


def export_file(path: Path, args: argparse.Namespace, console: Console) -> None:
    if args.format != "csv":
        raise UsageError(
            f"Touchstone needs a whole scattering matrix, and {path} is a sweep with one incident wave at each point. "
            "`stixpetsc smatrix CASE.toml --out S.h5` computes the matrix over the case's sweep of wave.frequency; "
            "export that file."
        )
    write_sweep_csv(load_sweep(path), args.out, overwrite=args.overwrite)
    console.note(f"saved {args.out}")


def plot_file(path: Path, args: argparse.Namespace, console: Console) -> None:
    from .plot import save_pictures  # Loads matplotlib.

    result = load_sweep(path)
    if args.kind:
        console.warn("--kind has no effect on a sweep")
    orders = None if args.harmonic is None else [str(args.harmonic)]
    save_pictures({"power": partial(result.plot, orders, floor=args.floor)}, args, console)


def _report(result: SweepResult, top: int, console: Console) -> None:
    if console.json:
        console.emit({"format": "sweep"} | result.to_dict())
        return
    axes = labelled((printable(axis.key), _values(axis)) for axis in result.axes)
    parts = [
        f"{printable(result.title or 'Sweep')}\n{axes}",
        _standing(result),
        *_waves(result, top),
        _failures(result),
    ]
    console.print("\n\n".join(filter(None, parts)))


def _values(axis: SweepAxis) -> str:
    count = len(axis.values)
    shown = [printable(axis._text(index))[:40] for index in (range(count) if count <= 5 else (0, 1, count - 1))]
    return ", ".join(shown) if count <= 5 else f"{shown[0]}, {shown[1]}, ..., {shown[2]} ({count:,} values)"


def _standing(result: SweepResult) -> str:
    counts = ", ".join(f"{count:,} {status}" for status, count in result.counts.items() if count)
    head, solved = f"{counted(math.prod(result.shape), 'point')}: {counts}", result["status"] == "solved"
    if not solved.any():
        return head
    iterations = result["iterations"][solved]
    rows: list[tuple[str, object]] = [
        ("iterations", f"{iterations.min()} to {iterations.max()}, {iterations.mean():.1f} on average"),
        ("largest residual", f"{result['residual'][solved].max():.1e}"),
        ("largest balance error", f"{np.abs(result['balance_error'][solved]).max():.1e}"),
        ("time per point", f"{result['seconds'][solved].mean():.3g} s on average"),
    ]
    if omitted := result["omitted_power"][solved].max():
        rows.append(("most power in orders not kept", f"{omitted:.1e}"))
    if warned := np.count_nonzero(result["message"][solved] != ""):
        rows.append(("points with warnings", f"{warned:,} (see `message` in the file)"))
    return f"{head}\n{labelled(rows)}"


def _waves(result: SweepResult, top: int) -> list[str]:
    powers = {name: power.ravel() for name, power in result._named_powers(None, top).items()}
    if not powers:
        return []
    rows = [
        (
            name,
            f"{np.nanmin(power):#.5g}",
            f"{np.nanmax(power):#.5g}",
            printable(result._place(int(np.nanargmax(power)))),
        )
        for name, power in powers.items()
    ]
    parts = [f"Strongest waves\n{table(('harmonic,p,q,side', 'least power', 'most power', 'most at'), rows)}"]
    if math.prod(result.shape) <= _LISTED_POINTS:
        columns = list(powers)[:3]
        lines = [
            [
                *(printable(axis._text(at))[:40] for axis, at in zip(result.axes, index, strict=True)),
                result._record(point).status,
                *("" if np.isnan(powers[name][point]) else f"{powers[name][point]:#.5g}" for name in columns),
            ]
            for point, index in enumerate(np.ndindex(result.shape))
        ]
        parts.append(f"Power\n{table([*(printable(axis.key) for axis in result.axes), 'status', *columns], lines)}")
    return parts


def _failures(result: SweepResult) -> str:
    failed = [(point, record) for point, record in result._records.items() if record.status != "solved"]
    lines = [
        printable(f"  {result._place(point)}: {_one_line(record.message)}")
        for point, record in failed[:_LISTED_FAILURES]
    ]
    more = [f"  and {len(failed) - len(lines):,} more"] if len(failed) > len(lines) else []
    return "\n".join(["Failed points", *lines, *more]) if failed else ""


def _one_line(message: str) -> str:
    return "; ".join(message.splitlines())
