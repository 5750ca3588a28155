"""The order of the points, and which group takes which. Nothing here is collective."""

from __future__ import annotations

import itertools
from collections.abc import Iterator

import numpy as np

from ..._case.sweep import Axis, Sweep
from .journal import Journal

POLARIZATION = "wave.polarization"
# Each batch costs one empty file.
_MOST_BATCHES = 2048


def plan_batches(sweep: Sweep, missing: np.ndarray, groups: int, *, pair_polarizations: bool) -> list[np.ndarray]:
    """The points where `missing` [point] is set, in batches. Neighbours in the list are alike, so that reuse pays.

    With `pair_polarizations`, points that differ only in the polarization follow each other in one batch.
    """

    def speed(axis: Axis) -> tuple[bool, bool, int]:
        smooth = axis.unit is not None and not axis.key.startswith(("grid", "solver", "modulation.stixels"))
        return pair_polarizations and axis.key == POLARIZATION, smooth, len(axis.values)

    slowest_first = sorted(range(len(sweep.axes)), key=lambda index: speed(sweep.axes[index]))
    points = np.arange(sweep.count).reshape(sweep.shape).transpose(slowest_first).ravel()
    fastest = sweep.axes[slowest_first[-1]]
    position = np.flatnonzero(missing[points])
    family = position // (len(fastest.values) if speed(fastest)[0] else 1)
    starts = np.flatnonzero(np.diff(family, prepend=-1))
    if starts.size < groups:
        starts = np.arange(position.size)
    starts = starts[:: max(1, starts.size // max(_MOST_BATCHES, 4 * groups))]
    return np.split(points[position], starts[1:]) if position.size else []


def take_batches(journal: Journal, batches: int, group: int, groups: int) -> Iterator[int]:
    """The batches that this group wins, claimed one at a time.

    A group works forward from its own share of the list. On meeting another's work it moves to the middle of the
    longest free stretch, so no group idles while a batch is free, and each keeps to runs of neighbouring points.
    """
    if groups == 1:
        yield from range(batches)
        return
    taken: set[int] = set()
    batch = group * batches // groups
    while True:
        while batch < batches and journal.claim(batch):
            taken.add(batch)
            yield batch
            batch += 1
        # A network file system's listing may lag, so our own attempts count too.
        taken |= journal.claimed() | {batch}
        before, after = max(itertools.pairwise(sorted(taken | {-1, batches})), key=lambda gap: gap[1] - gap[0])
        if after - before == 1:
            return
        batch = (before + after + 1) // 2
