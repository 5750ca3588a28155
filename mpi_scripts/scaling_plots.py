"""The plots of scaling.py and cost_model.py."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path

import numpy as np
from harness import MEGABYTE, Record
from matplotlib.axes import Axes

from stixpetsc._results.plots.style import COLORS, DPI, FAINT, INK, new_figure, styled

PHASES = ("set-up", "operator", "preconditioner", "GMRES", "outputs")
_TITLES = {"strong": "Strong scaling", "weak": "Weak scaling", "harmonics": "Scaling with the harmonics"}


def phases(run: Record) -> dict[str, float]:
    """Seconds in each of `PHASES`. GMRES is what the two applies leave of the solve."""
    applies = run["operator_seconds"], run["preconditioner_seconds"]
    times = run["setup_seconds"], *applies, max(run["solve_seconds"] - sum(applies), 0.0), run["outputs_seconds"]
    return dict(zip(PHASES, times, strict=True))


@styled()
def draw_study(study: str, rows: Sequence[Record], path: Path) -> None:
    """Bars, one per point. An oversubscribed point shows no time."""
    key, other = ("harmonics", "ranks") if study == "harmonics" else ("ranks", "harmonics")
    figure = new_figure(7.2, 5)
    fixed = (
        f"about {rows[-1][other] // rows[-1][key]:,} harmonics per rank"
        if study == "weak"
        else f"{other}: {rows[0][other]:,}"
    )
    crowded = np.array([row["oversubscribed"] for row in rows])
    note = "\n* oversubscribed: more ranks than cores, so no time is shown" if crowded.any() else ""
    figure.suptitle(f"{_TITLES[study]} ({fixed}){note}", fontsize=10)
    axes, places = figure.subplots(2, 2).ravel(), np.arange(len(rows))
    bottom = np.zeros(len(rows))
    for name in PHASES:
        heights = np.array([phases(row)[name] for row in rows]) * ~crowded
        bars = axes[0].bar(places, heights, bottom=bottom, label=name)
        bottom += heights
    axes[0].bar_label(
        bars, ["" if hidden else f"{row['seconds']:.3g}" for row, hidden in zip(rows, crowded, strict=True)], fontsize=7
    )
    axes[0].set_ylabel("seconds")
    figure.legend(loc="outside lower center", ncols=len(PHASES))
    panels = (
        ("iterations", "iterations", 1),
        ("peak_bytes", "peak MB per rank", MEGABYTE),
        ("bytes_sent", "MB sent per rank", MEGABYTE),
    )
    for ax, (column, label, scale) in zip(axes[1:], panels, strict=True):
        ax.bar_label(
            ax.bar(places, [row[column] / scale for row in rows], color=FAINT),
            fmt="%.4g" if scale == 1 else "%.1f",
            fontsize=7,
        )
        ax.set_ylabel(label)
    for ax in axes:
        ax.set_xticks(
            places, [f"{row[key]:,}{'*' * row['oversubscribed']}" for row in rows], rotation=45 * (len(rows) > 7)
        )
        ax.set(xlabel=key, ylim=(0, 1.1 * ax.get_ylim()[1]))
    figure.savefig(path, dpi=DPI)


@styled()
def draw_model(
    rows: Sequence[Record], parts: Sequence[str], measured: dict[int, float], title: str, path: Path
) -> None:
    """Lines are the model, and dots are measurements."""
    figure = new_figure(7.2, 3.8)
    figure.suptitle(title, fontsize=10)
    times, traffic = figure.subplots(1, 2)
    ranks = np.array([row["ranks"] for row in rows])

    def line(ax: Axes, key: str, scale: float, label: str, color: str) -> None:
        ax.loglog(ranks, [row[key] / scale or np.nan for row in rows], label=label, color=color)

    line(times, "seconds", 1, "total (model)", INK)
    for part, color in zip(parts, COLORS, strict=False):
        line(times, part, 1, part, color)
    times.plot(list(measured), list(measured.values()), "o", color=INK, label="total (measured)")
    totals = [*(row["seconds"] for row in rows), *measured.values()]
    times.set(ylabel="seconds", ylim=(min(totals) / 100, 1.5 * max(totals)))
    figure.legend(loc="outside lower center", ncols=4)
    line(traffic, "messages", 1, "messages", INK)
    line(traffic, "bytes", MEGABYTE, "MB", FAINT)
    traffic.set_ylabel("busiest rank, per iteration (model)")
    traffic.legend()
    for ax in (times, traffic):
        ax.set_xticks(ranks[::2], [f"{count:,}" for count in ranks[::2]])
        ax.set_xticks([], minor=True)
        ax.set_xlabel("ranks")
        ax.grid()
    figure.savefig(path, dpi=DPI)
