"""How much memory the ranks may take."""

from __future__ import annotations

import os
import resource
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import psutil

from .runtime import mpi

OVERRIDE = "STIXPETSC_GB_PER_RANK"


def memory_per_rank(comm: Any) -> int:
    """Collective. The bytes that each rank may take, on the most crowded node, if all of them are busy."""
    node = comm.Split_type(mpi().COMM_TYPE_SHARED)
    sharing = Counter(path for paths in node.allgather(list(_own_limits())) for path in paths)
    share = memory_share(node.Get_size(), sharing)
    node.Free()
    return int(comm.allreduce(share, op=mpi().MIN))


def memory_share(ranks_on_node: int, sharing: Counter[Path] | None = None) -> int:
    """Not collective. `sharing` counts the ranks under each control group's limit: by default all on the node."""
    with suppress(KeyError, ValueError, OverflowError):
        return int(float(os.environ[OVERRIDE]) * 1e9)
    own = psutil.Process().memory_info()
    shares = [psutil.virtual_memory().available // ranks_on_node + own.rss]
    shares += [limit // (sharing[path] if sharing else ranks_on_node) for path, limit in _own_limits().items()]
    address_space, _ = resource.getrlimit(resource.RLIMIT_AS)
    if address_space != resource.RLIM_INFINITY:
        shares.append(address_space - own.vms + own.rss)
    return int(min(shares))


def _own_limits() -> dict[Path, int]:
    return control_group_limits(Path("/proc/self/cgroup"), Path("/sys/fs/cgroup"))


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
