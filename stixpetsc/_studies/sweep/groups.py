"""Splits the ranks into groups, each of which solves cases of its own."""

from __future__ import annotations

from bisect import bisect_left
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from ..._case.model import Case
from ..._errors import CaseError
from ..._solver.memory import estimate_memory

# The estimate is good to about a third, and a sweep also keeps a few solutions.
_HEADROOM = 1.5


def count_groups(cases: Iterable[Case], tasks: int, ranks: int, memory: int, group_size: int | None) -> int:
    """As many groups as the tasks fill and the largest of `cases` allows: those never wait for each other.

    Not collective. A case that all the ranks together cannot hold does not count.
    """
    if group_size is None:
        sizes = [_ranks_needed(case, ranks, memory) for case in cases]
        return max(1, min(tasks, ranks // max(sizes, default=1)))
    if group_size < 1:
        raise CaseError(f"group_size: must be at least 1, but is {group_size}")
    return max(1, min(tasks, ranks // group_size))


@contextmanager
def split(comm: Any, groups: int) -> Iterator[tuple[int, Any]]:
    """Collective. This rank's group and its communicator. Groups are runs of ranks, and differ by one at most."""
    group = comm.Get_rank() * groups // comm.Get_size()
    own = comm.Split(group, comm.Get_rank())
    try:
        yield group, own
    finally:
        own.Free()


def _ranks_needed(case: Case, ranks: int, memory: int) -> int:
    def fits(size: int) -> bool:
        return estimate_memory(case, size) * _HEADROOM <= memory

    if ranks == 1 or fits(1) or estimate_memory(case, ranks) > memory:
        return 1
    return 1 + bisect_left(range(1, ranks), True, key=fits)
