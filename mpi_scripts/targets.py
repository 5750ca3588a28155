"""Measure every performance target. Prints Markdown tables, and writes targets.csv and targets-runs.csv."""

from __future__ import annotations

import math
import sys
import tomllib
from collections.abc import Callable, Iterator
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from harness import (
    CASE_A,
    EXAMPLES,
    GIGABYTE,
    MEGABYTE,
    Job,
    MeasurementError,
    Record,
    Runner,
    make_folder,
    new_parser,
    print_table,
    progress,
    shown,
    write_csv,
)
from rcwa_comparison import resistive_patch

from stixpetsc import load_case
from stixpetsc._physics.waveforms import elements_of
from stixpetsc._solver.memory import estimate_memory

DIRECT_SOLVERS = ("lapack", "mumps", "superlu_dist", "umfpack", "scipy-superlu")
_SAME_CURRENTS = 1e-6


@dataclass(frozen=True)
class Target:
    """`measured` must be at most `limit`, or at least it. A measurement that failed is NaN."""

    what: str
    measured: float
    limit: float
    unit: str = ""
    at_least: bool = False
    detail: str = ""

    @property
    def met(self) -> bool:
        return self.measured >= self.limit if self.at_least else self.measured <= self.limit

    def cells(self, quick: bool) -> list[str]:
        if math.isnan(self.measured):
            return [self.what, "", "", "failed", self.detail]
        target = f"at {'least' if self.at_least else 'most'} {self.limit:g}{self.unit}"
        verdict = "not judged" if quick else "met" if self.met else "missed"
        return [self.what, target, shown(self.measured) + self.unit, verdict, self.detail]


@dataclass
class Bench:
    """Keeps every measurement in `runs`."""

    runner: Runner
    quick: bool
    direct_solvers: list[str]
    runs: list[Record] = field(default_factory=list)

    def case_a(self, harmonics: int, nx: int = 81, **overrides: Any) -> Job:
        """`overrides` are dotted keys with __ for the dot."""
        if self.quick:
            harmonics, nx = harmonics // 50 | 1, nx // 4
        keys = {key.replace("__", "."): value for key, value in overrides.items()}
        return Job(CASE_A, {"grid.nx": nx, "grid.harmonics": harmonics} | keys)

    def measure(self, *jobs: Job, once: bool = False) -> list[Record]:
        records = (replace(self.runner, repeats=1) if once else self.runner).medians(*jobs)
        for job, record in zip(jobs, records, strict=True):
            label = " ".join(f"{key}={value}" for key, value in {**job.overrides, **job.options}.items())
            self.runs.append({"probe": job.kind, "settings": label, "threads": job.threads} | record)
            progress(f"  {job.kind} {label}, {job.ranks} ranks x {job.threads} threads: {record['seconds']:.3g} s")
        return records

    def fastest(self, jobs: list[Job]) -> list[tuple[Job, Record]]:
        """The jobs that work here, run once each, fastest first."""
        results = []
        for job in jobs:
            try:
                results.append((job, self.measure(job, once=True)[0]))
            except MeasurementError as error:
                progress(f"  {job.options} is left out: {error}")
        if not results:
            raise MeasurementError("no solver worked")
        return sorted(results, key=lambda result: result[1]["seconds"])


def _summary(run: Record) -> str:
    memory = shown(run["total_peak_bytes"] / MEGABYTE)
    return f"{shown(run['seconds'])} s, {run['iterations']} iterations, {memory} MB"


def _ratio(first: Record, second: Record, key: str = "seconds") -> tuple[float, str]:
    scale, unit = (1, "s") if key == "seconds" else (MEGABYTE, "MB")
    return first[key] / second[key], f"{shown(first[key] / scale)} {unit} against {shown(second[key] / scale)} {unit}"


def _gain(what: str, limit: float, slow: Record, fast: Record, key: str = "seconds") -> Target:
    ratio, detail = _ratio(slow, fast, key)
    return Target(what, ratio, limit, "x", at_least=True, detail=detail)


def _cost(what: str, limit: float, large: Record, small: Record, key: str = "seconds") -> Target:
    ratio, detail = _ratio(large, small, key)
    return Target(what, ratio, limit, "x", detail=detail)


def _memory(what: str, limit: float, run: Record) -> Target:
    return Target(what, run["total_peak_bytes"] / GIGABYTE, limit, " GB", detail=_summary(run))


def iterations(bench: Bench) -> Iterator[Target]:
    cases = [(count, "25 kHz", 30) for count in (1441, 5001, 20001)] + [(1441, "10 MHz", 40), (401, "100 MHz", 40)]
    for count, frequency, limit in cases:
        (run,) = bench.measure(bench.case_a(count, modulation__frequency=frequency), once=True)
        what = f"iterations, {run['harmonics']:,} harmonics, f_s = {frequency}"
        yield Target(what, run["iterations"], limit, detail=_summary(run))


def lti(bench: Bench) -> Iterator[Target]:
    slow, fast = bench.measure(*(bench.case_a(1441, solver__preconditioner=name) for name in ("lti", "resonant")))
    target = _gain(f"`resonant` faster than `lti`, {fast['harmonics']:,} harmonics", 10, slow, fast)
    yield replace(target, detail=f"{target.detail}; {slow['iterations']:,} iterations against {fast['iterations']}")


def direct(bench: Bench) -> Iterator[Target]:
    def jobs(harmonics: int, solvers: list[str]) -> list[Job]:
        job = replace(bench.case_a(harmonics, 55), kind="direct", threads=bench.runner.cores)
        return [replace(job, options={"solver": solver}) for solver in solvers]

    # A sparse solver's overheads fade as the matrix grows, so the runner-up of the trials is run in full too.
    solvers = bench.direct_solvers
    for harmonics in () if bench.quick or len(solvers) <= 2 else (41, 81):
        solvers = [job.options["solver"] for job, _ in bench.fastest(jobs(harmonics, solvers))]
    job, slow = bench.fastest(jobs(323, solvers if bench.quick else solvers[:2]))[0]
    if not slow["difference"] <= _SAME_CURRENTS:
        raise MeasurementError(f"the direct solver's currents differ from ours by {slow['difference']:.1e}")
    (fast,) = bench.measure(bench.case_a(323, 55))
    rival = f"the assembled matrix with {job.options['solver']}, {slow['unknowns']:,} unknowns"
    target = _gain(f"faster than {rival}", 500, slow, fast)
    yield replace(target, detail=f"{target.detail}; the currents agree to {slow['difference']:.0e}")
    yield _gain(f"less memory than {rival}", 25, slow, fast, "total_peak_bytes")


def apply(bench: Bench) -> Iterator[Target]:
    for count in (1441, 10001):
        job = replace(bench.case_a(count), kind="apply", options={"repeats": 31})
        (run,) = bench.measure(job, once=True)
        what = f"one operator apply over its FFTW transforms, {job.overrides['grid.harmonics']:,} harmonics"
        detail = f"{shown(1e3 * run['seconds'])} ms against {shown(1e3 * run['fftw_seconds'])} ms"
        yield Target(what, run["seconds"] / run["fftw_seconds"], 1.5, "x", detail=detail)


def ranks(bench: Bench) -> Iterator[Target]:
    one, two = bench.measure(*(replace(bench.case_a(10001), ranks=count) for count in (1, 2)))
    yield _gain(f"2 ranks faster than 1, {one['harmonics']:,} harmonics", 1.6, one, two)


def growth(bench: Bench) -> Iterator[Target]:
    small, large = bench.measure(bench.case_a(2001), bench.case_a(20001))
    sizes = f"{large['harmonics']:,} harmonics over {small['harmonics']:,}"
    yield _cost(f"time, {sizes}", 15, large, small)
    yield _cost(f"memory, {sizes}", 13, large, small, "total_peak_bytes")


def largest(bench: Bench) -> Iterator[Target]:
    (run,) = bench.measure(replace(bench.case_a(100001), ranks=2), once=True)
    yield _memory(f"memory in all, {run['harmonics']:,} harmonics on 2 ranks", 16, run)


def conical(bench: Bench) -> Iterator[Target]:
    cells = 8 if bench.quick else 32
    (run,) = bench.measure(replace(bench.case_a(1001, 32, grid__ny=cells, wave__phi=30), ranks=2), once=True)
    what = f"the symbol's share of the time, {cells} x {cells}, {run['harmonics']:,} harmonics, phi = 30 deg, 2 ranks"
    yield Target(what, 100 * run["symbol_seconds"] / run["seconds"], 33.3, "%", detail=_summary(run))


def static_cell(path: Path) -> Record:
    """The keys of a case file without the modulation, and with each element at its mean."""
    case, cell = load_case(path), tomllib.loads(path.read_text(encoding="utf-8"))
    del cell["modulation"], cell["grid"]["harmonics"]
    for index, region in enumerate(cell["sheet"]):
        region |= {element.kind: float(element.value.samples.mean()) for element in elements_of(case, index)}
    return cell


def varactor(bench: Bench) -> Iterator[Target]:
    path = EXAMPLES / "varactor_surface.toml"
    (run,) = bench.measure(Job(path, {"grid.harmonics": 3} if bench.quick else {}, ranks=2))
    what = f"varactor surface, {run['harmonics']:,} harmonics on 2 ranks"
    yield Target(f"{what}: iterations", run["iterations"], 60)
    yield _memory(f"{what}: memory in all", 4, run)
    cell = static_cell(path)
    routes = ("iterative",) if bench.quick else ("factored", "iterative", "lapack")
    threads = sorted({1, 1 if bench.quick else bench.runner.cores})
    job, static = bench.fastest(
        [Job(cell, kind="warm", threads=count, options={"route": route}) for route in routes for count in threads]
    )[0]
    target = _cost(f"{what}: time over one static solve", 100, run, static)
    yield replace(target, detail=f"{target.detail} ({job.options['route']}, threads: {job.threads})")


def patch(bench: Bench) -> Iterator[Target]:
    cells = 16 if bench.quick else 128
    (run,) = bench.measure(Job(resistive_patch(cells, cells, ohms=0)), once=True)
    yield _memory(f"memory, static metal patch, {cells} x {cells}", 2, run)


def memory(bench: Bench) -> Iterator[Target]:
    surface, cells = EXAMPLES / "varactor_surface.toml", 8 if bench.quick else 32
    jobs = {
        "TE": bench.case_a(10001),
        "TE on 2 ranks": replace(bench.case_a(40001), ranks=2),
        "TM with `lti`": bench.case_a(2001, wave__polarization="TM", solver__preconditioner="lti"),
        "f_s = 100 MHz": bench.case_a(401, modulation__frequency="100 MHz"),
        "2-D": replace(bench.case_a(1001, 32, grid__ny=cells, wave__phi=30), ranks=2),
        "varactors": Job(surface, {"grid.harmonics": 3 if bench.quick else 1001}, ranks=2),
        "static, fine grid": Job(surface, {"grid.harmonics": 1, "grid.nx": 4 * cells, "grid.ny": 4 * cells}),
    }
    errors = {}
    for name, job in jobs.items():
        (run,) = bench.measure(job, once=True)
        estimate = estimate_memory(load_case(str(job.case), job.overrides), job.ranks)
        errors[name] = 100 * (estimate / run["peak_bytes"] - 1)
    detail = ", ".join(f"{name} {error:+.0f}%" for name, error in errors.items())
    yield Target(
        "the largest error of `check`'s memory estimate", max(map(abs, errors.values())), 30, "%", detail=detail
    )


ROWS: dict[str, Callable[[Bench], Iterator[Target]]] = {
    row.__name__: row
    for row in (iterations, lti, apply, ranks, growth, largest, conical, varactor, patch, memory, direct)
}


def main() -> int:
    parser = new_parser(__doc__)
    parser.epilog = "The exit status is 1 if a measurement failed. A missed target does not change it."
    parser.add_argument("--rows", nargs="+", choices=ROWS, default=list(ROWS), help="default: all")
    parser.add_argument("--direct-solvers", nargs="+", choices=DIRECT_SOLVERS, default=list(DIRECT_SOLVERS))
    args = parser.parse_args()
    make_folder(parser, args.out)
    bench, targets = Bench(Runner.of(args), args.quick, args.direct_solvers), []
    header = ["what", "target", "measured", "verdict", "from"]
    for name in args.rows:
        progress(name)
        try:
            for target in ROWS[name](bench):
                targets.append(target)
        except MeasurementError as error:
            progress(f"  failed: {error}")
            targets.append(Target(name, math.nan, math.nan, detail=str(error)))
        rows = [dict(zip(header, t.cells(args.quick), strict=True)) | {"value": t.measured} for t in targets]
        write_csv(args.out / "targets.csv", rows)
        write_csv(args.out / "targets-runs.csv", bench.runs)
    print_table(header, [target.cells(args.quick) for target in targets])
    if rivals := [run for run in bench.runs if run["probe"] == "direct"]:
        print_table(
            ["direct solver", "unknowns", "seconds", "peak MB"],
            [
                [
                    run["settings"].rpartition("=")[2],
                    run["unknowns"],
                    run["seconds"],
                    run["total_peak_bytes"] / MEGABYTE,
                ]
                for run in rivals
            ],
        )
    return int(any(math.isnan(target.measured) for target in targets))


if __name__ == "__main__":
    sys.exit(main())
