"""Strong, weak and harmonic-count scaling. Each study prints a Markdown table, and writes CSV and a plot."""

from __future__ import annotations

import sys
from dataclasses import replace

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
from scaling_plots import PHASES, draw_study, phases

STUDIES = ("strong", "weak", "harmonics")


def points(study: str, harmonics: int, rank_counts: list[int], counts: list[int], cores: int) -> list[tuple[int, int]]:
    """(ranks, harmonics) of each point. A weak study ends at the case's own harmonics."""
    if study == "strong":
        return [(ranks, harmonics) for ranks in rank_counts]
    if study == "weak":
        return [(ranks, harmonics * ranks // max(rank_counts) | 1) for ranks in rank_counts]
    ranks = max((ranks for ranks in rank_counts if ranks <= cores), default=min(rank_counts))
    return [(ranks, count) for count in counts or sorted({harmonics // share | 1 for share in (16, 8, 4, 2, 1)})]


def measure(runner: Runner, job: Job, ranks: int, harmonics: int) -> Record:
    """One row. A failure is recorded in it."""
    row = {"ranks": ranks, "harmonics": harmonics, "oversubscribed": ranks > runner.cores, "failure": ""}
    # The time of an oversubscribed run is not worth repeating it for.
    runner = replace(runner, repeats=1) if row["oversubscribed"] else runner
    try:
        (run,) = runner.medians(replace(job, ranks=ranks, overrides={**job.overrides, "grid.harmonics": harmonics}))
    except MeasurementError as error:
        return row | {"failure": str(error)}
    return row | run


def print_study(study: str, rows: list[Record]) -> None:
    first = next((row for row in rows if not row["failure"] and not row["oversubscribed"]), None)
    gain = {"strong": "speed-up", "weak": "efficiency", "harmonics": "us per unknown"}[study]
    header = ["ranks", "harmonics", "seconds", gain, *PHASES, "iterations", "peak MB per rank", "MB sent per rank"]
    lines = []
    for row in rows:
        cells = [row["ranks"], row["harmonics"]]
        if row["failure"]:
            lines.append([*cells, f"failed: {row['failure']}", *[""] * (len(header) - 3)])
            continue
        if row["oversubscribed"] or first is None:
            cells += ["oversubscribed", *[""] * (1 + len(PHASES))]
        else:
            per_unknown = 1e6 * row["seconds"] / max(row["unknowns"], 1)
            cells += [row["seconds"], per_unknown if study == "harmonics" else first["seconds"] / row["seconds"]]
            cells += phases(row).values()
        lines.append([*cells, row["iterations"], row["peak_bytes"] / MEGABYTE, row["bytes_sent"] / MEGABYTE])
    print(f"Scaling study: {study}\n")
    print_table(header, lines)


def main() -> int:
    parser = new_parser(__doc__)
    parser.epilog = "The exit status is 1 if any point failed. The others are kept."
    add_case_arguments(parser)
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=STUDIES, help="default: all")
    parser.add_argument("--ranks", nargs="+", type=positive, default=[1, 2], help="default: 1 2")
    parser.add_argument(
        "--harmonics", nargs="+", type=positive, default=[], help="for that study (default: the case's, and 4 halvings)"
    )
    args = parser.parse_args()
    if any(count % 2 == 0 for count in args.harmonics):
        parser.error("--harmonics: each count must be odd")
    job, harmonics = chosen_case(parser, args, 401 if args.quick else 20001)
    make_folder(parser, args.out)
    runner, measured = Runner.of(args), dict[tuple[int, int], Record]()
    for study in args.studies:
        rows = []
        for point in points(study, harmonics, sorted(set(args.ranks)), sorted(set(args.harmonics)), args.cores):
            if point not in measured:
                measured[point] = measure(runner, job, *point)
            rows.append(row := measured[point])
            outcome = row["failure"] or f"{row['iterations']} iterations"
            progress(f"{study}: {point[0]} ranks, {point[1]} harmonics: {outcome}")
            write_csv(args.out / f"scaling-{study}.csv", rows)
        print_study(study, rows)
        if solved := [row for row in rows if not row["failure"]]:
            draw_study(study, solved, args.out / f"scaling-{study}.png")
    return int(any(row["failure"] for row in measured.values()))


if __name__ == "__main__":
    sys.exit(main())
