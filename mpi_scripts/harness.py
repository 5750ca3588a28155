"""Runs each measurement in a fresh process under a launcher, and reports tables. It starts neither MPI nor PETSc."""

from __future__ import annotations

import argparse
import contextlib
import csv
import json
import os
import shlex
import signal
import statistics
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import psutil

from stixpetsc import CaseError, load_case
from stixpetsc._case.load import parse_assignment
from stixpetsc._results.atomic import atomic_write
from stixpetsc._studies.sweep.csv_file import _cell

HERE = Path(__file__).resolve().parent
EXAMPLES = HERE.parent / "examples"
CASE_A = EXAMPLES / "case_a.toml"
MARKER = "stixpetsc-measurement: "
MEGABYTE, GIGABYTE = 1e6, 1e9

Record = dict[str, Any]

# Variables rather than flags, since each MPI ignores those of the others. PRTE_ is Open MPI 5.
_AS_ROOT = {"OMPI_ALLOW_RUN_AS_ROOT": "1", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM": "1"}
_UNBOUND = {"OMPI_MCA_hwloc_base_binding_policy": "none", "PRTE_MCA_hwloc_default_binding_policy": "none"}
_OVERSUBSCRIBED = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
    "OMPI_MCA_mpi_yield_when_idle": "1",
}
_THREAD_VARIABLES = ("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS")


class MeasurementError(Exception):
    """A process failed or ran out of time."""


@dataclass(frozen=True)
class Job:
    """One call of `probe.PROBES`[`kind`]. `case` is a case file, or the keys of one."""

    case: Path | Mapping[str, Any]
    overrides: Mapping[str, Any] = field(default_factory=dict)
    kind: str = "solve"
    ranks: int = 1
    threads: int = 1
    options: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Runner:
    """`launcher` is a command line with {ranks} in it, and perhaps {nodes}: the fewest that hold them.

    A job is repeated while it has not spent `budget` seconds.
    """

    launcher: str
    cores: int
    timeout: float
    repeats: int
    budget: float
    ranks_per_node: int

    @classmethod
    def of(cls, args: argparse.Namespace) -> Runner:
        """It also makes SIGTERM end this script in an orderly way, so that no launcher is left running."""
        signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
        repeats = args.repeats or (1 if args.quick else 5)
        return cls(args.launcher, args.cores, args.timeout, repeats, args.budget, args.ranks_per_node or args.cores)

    def run(self, job: Job) -> Record:
        """Raises MeasurementError."""
        request = {"kind": job.kind, "case": job.case, "overrides": job.overrides, "options": job.options}
        nodes = -(-job.ranks // self.ranks_per_node)
        launcher = shlex.split(self.launcher.replace("{ranks}", str(job.ranks)).replace("{nodes}", str(nodes)))
        command = [*launcher, sys.executable, str(HERE / "probe.py"), json.dumps(request, default=str)]
        environment = _AS_ROOT | (_OVERSUBSCRIBED if job.ranks > self.cores else {})
        # Open MPI would bind a lone rank, and so all its threads, to one core.
        environment |= _UNBOUND if job.threads > 1 or job.ranks > self.cores else {}
        environment |= dict(os.environ) | dict.fromkeys(_THREAD_VARIABLES, str(job.threads))
        output = _output_of(command, environment, self.timeout)
        lines = [line.partition(MARKER)[2] for line in output.splitlines() if MARKER in line]
        if not lines:
            raise MeasurementError(" ".join(output.split())[-400:] or "the launcher printed nothing")
        record = json.loads(lines[0])
        if "error" in record:
            raise MeasurementError(record["error"])
        if record["ranks"] != job.ranks:
            raise MeasurementError(f"the launcher started {record['ranks']} ranks instead of {job.ranks}")
        return record

    def medians(self, *jobs: Job) -> list[Record]:
        """Each job's medians. The jobs take turns, so that a drift in the machine's speed reaches all alike."""
        runs: list[list[Record]] = [[] for _ in jobs]
        spent = [0.0] * len(jobs)
        for _ in range(self.repeats):
            for index, job in enumerate(jobs):
                if not runs[index] or spent[index] < self.budget:
                    start = time.perf_counter()
                    runs[index].append(self.run(job))
                    spent[index] += time.perf_counter() - start
        return [median_record(records) for records in runs]


def median_record(records: Sequence[Record]) -> Record:
    """The median of each number, with the count of runs and the range of their times."""
    merged = dict(records[0]) | {"runs": len(records)}
    for key, value in records[0].items():
        if isinstance(value, int | float):
            middle = statistics.median_high if isinstance(value, int) else statistics.median
            merged[key] = middle(record[key] for record in records)
    if "seconds" in merged:
        times = [record["seconds"] for record in records]
        merged |= {"least_seconds": min(times), "most_seconds": max(times)}
    return merged


def _output_of(command: list[str], environment: dict[str, str], timeout: float) -> str:
    pipes: dict[str, Any] = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.STDOUT}
    try:
        process = subprocess.Popen(command, env=environment, encoding="utf-8", errors="replace", **pipes)
    except OSError as error:
        raise MeasurementError(f"cannot start {command[0]}: {error.strerror}") from error
    with process:
        try:
            return process.communicate(timeout=timeout)[0]
        except subprocess.TimeoutExpired:
            raise MeasurementError(f"stopped after {timeout:g} s") from None
        finally:
            if process.poll() is None:
                _stop(process)


def _stop(process: subprocess.Popen[str]) -> None:
    """SIGTERM lets the launcher end its ranks on other nodes. What is left on this one is killed."""
    family: list[Any] = [process]
    with contextlib.suppress(psutil.Error):
        family += psutil.Process(process.pid).children(recursive=True)
    process.terminate()
    with contextlib.suppress(subprocess.TimeoutExpired):
        process.wait(5)
    for member in family:
        with contextlib.suppress(psutil.Error):
            member.kill()


def positive(text: str) -> int:
    if int(text) < 1:
        raise argparse.ArgumentTypeError(f"{text} is not positive")
    return int(text)


def _launcher(text: str) -> str:
    if "{ranks}" not in " ".join(shlex.split(text)):
        raise argparse.ArgumentTypeError('it must say where the count goes, as in "srun -n {ranks}"')
    return text


def _local_cores() -> int:
    allowed = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min(allowed, psutil.cpu_count(logical=False) or allowed)


def new_parser(description: str | None) -> argparse.ArgumentParser:
    """A parser with the options that all the scripts share."""
    parser = argparse.ArgumentParser(description=description)
    add = parser.add_argument
    add("--quick", action="store_true", help="small sizes, to try the script out")
    add("--out", type=Path, default=Path("output"), metavar="FOLDER", help="for CSV and plots (default: output)")
    add("--launcher", type=_launcher, default="mpirun -n {ranks}", help='default: "%(default)s"')
    add("--cores", type=positive, default=_local_cores(), help="more ranks are oversubscribed (default: %(default)s)")
    add("--ranks-per-node", type=positive, help="gives {nodes} in the launcher (default: --cores)")
    add("--repeats", type=positive, help="the most runs of one measurement (default: 5, or 1 with --quick)")
    add("--budget", type=float, default=15, metavar="SECONDS", help="no repeat after this long (default: 15)")
    add("--timeout", type=float, default=900, metavar="SECONDS", help="for one process (default: 900)")
    return parser


def add_case_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("case", nargs="?", type=Path, help="a case file (default: case A with nx = 81)")
    parser.add_argument("--set", action="append", default=[], metavar="KEY=VALUE", help="as for `stixpetsc run`")


def chosen_case(parser: argparse.ArgumentParser, args: argparse.Namespace, harmonics: int) -> tuple[Job, int]:
    """The job of `add_case_arguments` and its count of harmonics, which is `harmonics` for the default case."""
    defaults = {} if args.case else {"grid.nx": 21 if args.quick else 81, "grid.harmonics": harmonics}
    path = (args.case or CASE_A).resolve()
    try:
        overrides = defaults | dict(map(parse_assignment, args.set))
        return Job(path, overrides), load_case(path, overrides).grid.harmonics
    except CaseError as error:
        parser.error(str(error))


def make_folder(parser: argparse.ArgumentParser, folder: Path) -> None:
    """Find out before the first measurement that the results can be kept."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        parser.error(f"--out: cannot create {folder}: {error.strerror}")
    if not os.access(folder, os.W_OK):
        parser.error(f"--out: cannot write in {folder}")


def write_csv(path: Path, rows: Sequence[Record]) -> None:
    """Replace the file whole. Text that a spreadsheet would take for a formula gets a leading quote."""
    with atomic_write(path, overwrite=True) as partial, partial.open("w", newline="", encoding="utf-8") as stream:
        writer = csv.DictWriter(stream, list(dict.fromkeys(key for row in rows for key in row)))
        writer.writeheader()
        writer.writerows({key: _cell(value) for key, value in row.items()} for row in rows)


def shown(value: Any) -> str:
    """Three significant digits, without an exponent for large numbers."""
    if isinstance(value, int) or (isinstance(value, float) and abs(value) >= 999.5):
        return f"{value:,.0f}"
    return f"{value:.3g}" if isinstance(value, float) else " ".join(str(value).split()).replace("|", r"\|")


def print_table(header: Sequence[str], rows: Iterable[Sequence[Any]]) -> None:
    """Markdown, on standard output."""
    lines = [header, ["---"] * len(header), *rows]
    print("\n".join("| " + " | ".join(map(shown, line)) + " |" for line in lines) + "\n", flush=True)


def progress(text: str) -> None:
    print(text, file=sys.stderr, flush=True)
