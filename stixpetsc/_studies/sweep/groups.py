"""Splits the ranks into groups, each of which solves cases of its own."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import psutil

from ..._case.model import Case
from ..._errors import CaseError
from ..._solver.memory import estimate_memory
from ..._solver.runtime import mpi

# The estimate is good to about a third, and a sweep also keeps a few solutions.
_HEADROOM = 1.5


def memory_per_rank(comm: Any) -> int:
    """Collective. The bytes that each rank may take, on the most crowded node, if all of them are busy."""
    node = comm.Split_type(mpi().COMM_TYPE_SHARED)
    share = psutil.virtual_memory().available // node.Get_size() + psutil.Process().memory_info().rss
    limits = control_group_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))
    sharing = Counter(path for paths in node.allgather(list(limits)) for path in paths)
    share = min([share, *(limit // sharing[path] for path, limit in limits.items())])
    node.Free()
    return int(comm.allreduce(share, op=mpi().MIN))


def control_group_limits(membership: Path, root: Path) -> dict[Path, int]:
    """The memory limits over this process. Slurm and containers grant less than the node has. Not collective."""
    limits = {}
    with suppress(OSError, ValueError):
        for line in membership.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers in ("", "memory"):
                own = Path(name.lstrip("/"))
                for folder in (own, *own.parents):
                    path = root / controllers / folder / ("memory.limit_in_bytes" if controllers else "memory.max")
                    with suppress(OSError, ValueError):  # There is no limit at this level.
                        limits[path] = int(path.read_text())
    return limits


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
    if estimate_memory(case, ranks) > memory:
        return 1
    size = 1
    while size < ranks and estimate_memory(case, size) * _HEADROOM > memory:
        size = min(ranks, size + 1 + size // 8)
    return size
