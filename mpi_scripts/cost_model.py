"""Check the derived traffic against the counted one, then model the time on many ranks from a run on one."""

from __future__ import annotations

import math
import sys
from dataclasses import dataclass, replace

import numpy as np
from harness import (
    MEGABYTE,
    Job,
    MeasurementError,
    Record,
    Runner,
    add_case_arguments,
    chosen_case,
    make_folder,
    new_parser,
    positive,
    print_table,
    progress,
    write_csv,
)
from scaling_plots import draw_model
from traffic import REDUCTIONS_PER_ITERATION, Structure, coupling_traffic, iteration_traffic, tree_traffic

PARTS = ("by harmonic", "across harmonics", "tree", "unshared set-up", "network")


@dataclass(frozen=True)
class Model:
    """`run` and `inputs` are the "solve" and "model" probes on one rank. `latency` is in s, `bandwidth` in bytes/s."""

    structure: Structure
    run: Record
    inputs: Record
    latency: float
    bandwidth: float

    def predict(self, ranks: int, solver_share: float | None = None) -> Record:
        """Seconds in each of `PARTS`. `solver_share` is the busiest rank's share of a patterned sheet's blocks."""
        run, structure = self.run, self.structure
        share = _share(structure.harmonics, ranks)
        # The outputs make products across harmonics too, and the profile counts those with the solve's.
        across, tree = run["coupling_seconds"], min(run["coarse_seconds"], self._tree_seconds(1))
        unshared = min(
            run["setup_seconds"], self.inputs["serial"] + run["discretise_seconds"] + run["operator_setup_seconds"]
        )
        blocks = (
            0 if solver_share is None else min(run["preconditioner_setup_seconds"], run["setup_seconds"] - unshared)
        )
        rest = max(run["seconds"] - across - tree - unshared - blocks, 0)
        products = structure.products(ranks)
        busiest = sum(columns * (_share(columns, ranks) if form == "fft" else share) for form, _, columns in products)
        parts = (
            rest * share,
            across * (busiest / sum(columns for *_, columns in products) if products else share),
            tree * self._tree_seconds(ranks) / self._tree_seconds(1) if tree else 0.0,
            unshared + blocks * (solver_share or 0),
            self._network_seconds(ranks),
        )
        messages, size = iteration_traffic(structure, ranks).max(axis=1).tolist()
        totals = {"ranks": ranks, "seconds": sum(parts), "messages": messages, "bytes": size}
        return totals | dict(zip(PARTS, parts, strict=True))

    def _tree_seconds(self, ranks: int) -> float:
        """A level costs what the cheapest one does, plus the busiest rank's share of its nodes."""
        levels = self.inputs["levels"]
        floor = min(levels, default=0)
        one_pass = sum(
            floor + (seconds - floor) * _share(math.ceil(self.structure.harmonics / (2 << depth)), ranks)
            for depth, seconds in enumerate(levels)
        )
        return one_pass * self.structure.passes * self.run["preconditioner_applies"]

    def _network_seconds(self, ranks: int) -> float:
        """Each round lasts as long as its busiest sender takes, and no round overlaps another or any arithmetic."""
        rounds = [coupling_traffic(self.structure, ranks), *tree_traffic(self.structure, ranks)]
        exchanges = sum((self.latency * messages + size / self.bandwidth).max() for messages, size in rounds)
        reductions = REDUCTIONS_PER_ITERATION * math.ceil(math.log2(ranks)) * self.latency
        gathering = self.run["table_bytes"] * (1 - 1 / ranks) / self.bandwidth
        return float(self.run["operator_applies"] * (exchanges + reductions) + gathering)


def _share(items: int, ranks: int) -> float:
    return math.ceil(items / ranks) / items


def check(runner: Runner, job: Job, structure: Structure, ranks: int) -> Record:
    """The derived traffic beside the counted one. `agrees` compares every rank, and the rest is of the busiest."""
    counted = runner.run(replace(job, kind="traffic", ranks=ranks))
    derived = iteration_traffic(structure, ranks)
    return {
        "ranks": ranks,
        "messages, derived": int(derived[0].max()),
        "messages, counted": max(counted["messages"]),
        "bytes, derived": int(derived[1].max()),
        "bytes, counted": max(counted["bytes"]),
        "agrees on every rank": np.array_equal(derived, [counted["messages"], counted["bytes"]]),
        "reductions per solve, derived": REDUCTIONS_PER_ITERATION * counted["iterations"] + 1,
        "reductions per solve, counted": counted["reductions"],
    }


def main() -> int:
    parser = new_parser(__doc__)
    parser.epilog = "The exit status is 1 if the derived traffic is not the counted one."
    add_case_arguments(parser)
    add = parser.add_argument
    add("--check", nargs="*", type=positive, default=[2, 3, 5], metavar="RANKS", help="default: 2 3 5")
    add("--ranks", nargs="+", type=positive, default=[2**n for n in range(13)], help="default: 1 2 4 ... 4096")
    add("--latency", type=float, default=2.0, help="microseconds per message (default: 2)")
    add("--bandwidth", type=float, default=1.0, help="GB/s per rank (default: 1)")
    args = parser.parse_args()
    if not (args.latency >= 0 and args.bandwidth > 0):
        parser.error("--latency cannot be negative, and --bandwidth must be positive")
    job, harmonics = chosen_case(parser, args, 401 if args.quick else 100001)
    make_folder(parser, args.out)
    runner, rank_counts = Runner.of(args), sorted({1, *args.ranks})
    inputs = runner.run(replace(job, kind="model", options={"rank_counts": rank_counts}))
    structure = Structure.from_dict(inputs["structure"])

    checks = []
    for ranks in args.check:
        progress(f"counting on {ranks} ranks")
        checks.append(check(runner, job, structure, ranks))
        write_csv(args.out / "scaling-traffic.csv", checks)
    if checks:
        print("Sent by the busiest rank in one iteration\n")
        print_table(list(checks[0]), [[str(v) if isinstance(v, bool) else v for v in row.values()] for row in checks])

    timed = [ranks for ranks in rank_counts if ranks <= args.cores and ranks in (1, *args.check)]
    runs = runner.medians(*(replace(job, ranks=ranks) for ranks in timed))
    measured = {run["ranks"]: run["seconds"] for run in runs}
    model = Model(structure, runs[0], inputs, 1e-6 * args.latency, 1e9 * args.bandwidth)
    solvers = inputs["solvers"]
    rows = [model.predict(ranks, solvers[at] / solvers[0] if solvers else None) for at, ranks in enumerate(rank_counts)]
    write_csv(args.out / "scaling-model.csv", [row | {"measured": measured.get(row["ranks"], "")} for row in rows])
    title = f"A model: {harmonics:,} harmonics, {args.latency:g} µs per message, {args.bandwidth:g} GB/s per rank"
    print(f"{title}\n")
    print_table(
        ["ranks", "measured s", "model s", "speed-up", *PARTS, "messages per iteration", "MB per iteration"],
        [
            [row["ranks"], measured.get(row["ranks"], ""), row["seconds"], rows[0]["seconds"] / row["seconds"]]
            + [row[part] for part in PARTS]
            + [row["messages"], row["bytes"] / MEGABYTE]
            for row in rows
        ],
    )
    draw_model(rows, PARTS, measured, title, args.out / "scaling-model.png")
    return int(not all(row["agrees on every rank"] for row in checks))


if __name__ == "__main__":
    try:
        sys.exit(main())
    except MeasurementError as failure:
        sys.exit(f"a measurement failed: {failure}")
