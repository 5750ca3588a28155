"""Time a resistive patch beside grcwa, a public RCWA package. Prints Markdown tables and writes rcwa.csv."""

from __future__ import annotations

import importlib.util
import sys
from collections.abc import Iterable, Sequence
from dataclasses import replace

from harness import (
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

HOW_TO_INSTALL = (
    "grcwa is no dependency of stixpetsc. Put it in a folder of its own:\n"
    f"  {sys.executable} -m pip install --no-deps --target output/grcwa grcwa\n"
    "and run this script with PYTHONPATH=output/grcwa."
)
ACCURACIES = (3e-2, 2e-2, 1e-2, 3e-3, 1e-3)
THICKNESS = 1e-5
SAMPLES_PER_ORDER = 32


def resistive_patch(nx: int, ny: int, ohms: float, frequency: float = 20e9) -> Record:
    """The keys of a free-standing 5 mm patch in a 10 mm cell, with E along x. With ny = 1 it is a strip along y."""
    extent = dict.fromkeys("xy" if ny > 1 else "x", (-2.5e-3, 2.5e-3))
    return {
        "wave": {"frequency": frequency, "polarization": "TM"},
        "stixel": {"size_x": 10e-3},
        "stack": {"backing": "air"},
        "sheet": [extent | ({"resistance": ohms} if ohms else {"metal": True})],
        "grid": {"nx": nx, "ny": ny},
    }


def extrapolate(values: Sequence[float]) -> tuple[float, float]:
    """The limit of values on grids that double, whose error is a/n + b/n^2, and how much b moved it."""
    coarse, middle, fine = values[-3:]
    first_order = 2 * fine - middle
    correction = (first_order - (2 * middle - coarse)) / 3
    return first_order + correction, abs(correction)


def first_within(ladder: Sequence[Record], accuracy: float) -> Record | None:
    """The first rung from which all are within `accuracy`, so that a lucky crossing does not count."""
    return next((rung for at, rung in enumerate(ladder) if all(r["error"] <= accuracy for r in ladder[at:])), None)


def time_to_reach(ladder: Sequence[Record], accuracy: float) -> str:
    if rung := first_within(ladder, accuracy):
        return f"{shown(rung['seconds'])} s (size {rung['size']})"
    return f"not reached in {shown(ladder[-1]['seconds'])} s (size {ladder[-1]['size']})" if ladder else "no run"


def climb(runner: Runner, jobs: Iterable[tuple[int, Job]], labels: Record, cap: float) -> list[Record]:
    """Ever larger sizes, until one takes over a third of `cap` seconds, or fails."""
    ladder = []
    for size, job in jobs:
        try:
            (run,) = replace(runner, timeout=min(runner.timeout, cap + 10)).medians(job)
        except MeasurementError as error:
            progress(f"{labels['solver']} ends at size {size}: {error}")
            break
        ladder.append(labels | {"size": size} | {key: run[key] for key in ("specular", "seconds", "total_peak_bytes")})
        progress(f"{labels['shape']}, {labels['solver']}, {size}: {run['specular']:.5f} in {run['seconds']:.3g} s")
        if run["seconds"] > cap / 3:
            break
    return ladder


def rcwa_job(case: Record, orders: int, thickness: float = THICKNESS, sampling: int = SAMPLES_PER_ORDER) -> Job:
    return Job(case, kind="rcwa", options={"orders": orders, "thickness": thickness, "samples": sampling * orders})


def main() -> int:
    parser = new_parser(__doc__)
    parser.add_argument("--ohms", type=float, default=100, help="per square (default: 100)")
    parser.add_argument("--frequency", type=float, default=20e9, help="in hertz (default: 20e9)")
    parser.add_argument("--cap", type=float, default=60, metavar="SECONDS", help="for one solve (default: 60)")
    parser.set_defaults(budget=2)
    args = parser.parse_args()
    if not args.ohms > 0:
        parser.error("--ohms must be positive, as a layer of RCWA cannot be a perfect conductor")
    if importlib.util.find_spec("grcwa") is None:
        parser.error(HOW_TO_INSTALL)
    make_folder(parser, args.out)
    runner, rows = Runner.of(args), []

    def case(shape: str, cells: int) -> Record:
        return resistive_patch(cells, cells if shape == "patch" else 1, args.ohms, args.frequency)

    # A strip needs orders along one axis only, so there the RCWA gets close to its limit.
    sizes = {
        "patch": ([4, 8, 16, 32, 64, 128, 256], [3, 5, 7, 9, 11, 13, 17, 21, 25, 29, 33, 37, 41]),
        "strip": ([128, 256, 512, 1024], [21, 41, 81, 161, 321, 641, 1281]),
    }
    for shape, (grids, orders) in sizes.items():
        if args.quick:
            grids, orders = [8, 16, 32], orders[1:3]
        own = ((n, Job(case(shape, n), kind="warm", options={"repeats": 1 if n > 64 else 5})) for n in grids)
        ours = climb(runner, own, {"shape": shape, "solver": "stixpetsc"}, args.cap)
        if len(ours) < 3:
            progress("The reference needs three grids.")
            return 1
        limit, doubt = extrapolate([rung["specular"] for rung in ours])
        rival = ((count, rcwa_job(case(shape, 4), count)) for count in orders)
        theirs = climb(runner, rival, {"shape": shape, "solver": "grcwa"}, args.cap)
        for rung in ours + theirs:
            rung |= {"reference": limit, "error": abs(rung["specular"] - limit)}
        rows += ours + theirs
        write_csv(args.out / "rcwa.csv", rows)
        finest = ", ".join(str(rung["size"]) for rung in ours[-3:])
        print(f"The {shape}: |reflection| = {limit:.5f} +- {doubt:.0e}, extrapolated from grids of {finest}.\n")
        if shape == "patch":
            reach = [[error, time_to_reach(ours, error), time_to_reach(theirs, error)] for error in ACCURACIES]
            print_table(["error at most", "stixpetsc", "grcwa"], reach)
        print_table(
            ["solver", "cells or orders per axis", "|reflection|", "error", "seconds", "peak MB"],
            [
                [
                    r["solver"],
                    r["size"],
                    f"{r['specular']:.5f}",
                    f"{r['error']:.1e}",
                    r["seconds"],
                    r["total_peak_bytes"] / MEGABYTE,
                ]
                for r in ours + theirs
            ],
        )
    patch = case("patch", 4)
    jobs = (
        rcwa_job(patch, 9),
        rcwa_job(patch, 9, thickness=THICKNESS / 10),
        rcwa_job(patch, 9, sampling=4 * SAMPLES_PER_ORDER),
    )
    usual, thinner, finer = (runner.run(job)["specular"] for job in jobs)
    print(
        f"At 9 x 9 orders, a 10 times thinner layer moves grcwa's answer by {abs(thinner - usual):.0e}, "
        f"and 4 times finer sampling by {abs(finer - usual):.0e}."
    )
    return 0


if __name__ == "__main__":
    try:
        sys.exit(main())
    except MeasurementError as failure:
        sys.exit(f"a measurement failed: {failure}")
