"""Which rank owns which harmonics, and the messages between ranks."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np

from .profile import Profile
from .runtime import mpi


def shares(count: int, ranks: int) -> np.ndarray:
    """[rank + 1] limits of contiguous runs that differ by at most one, the longer ones first."""
    rank = np.arange(ranks + 1)
    return rank * (count // ranks) + np.minimum(rank, count % ranks)


class Layout:
    """Rank r owns harmonics `limits[r]` to `limits[r + 1]`, counted from the lowest. It may own none."""

    def __init__(self, comm: Any, count: int, profile: Profile) -> None:
        self.comm, self.count, self.profile = comm, count, profile
        self.rank, self.ranks = comm.Get_rank(), comm.Get_size()
        self.limits = shares(count, self.ranks)
        self.start, self.stop = int(self.limits[self.rank]), int(self.limits[self.rank + 1])
        self.owned = self.stop - self.start
        self.harmonics = np.arange(self.start, self.stop) - count // 2

    def owner(self, index: int) -> int:
        return int(np.searchsorted(self.limits, index, side="right")) - 1

    def exchange(self, sends: Sequence[tuple[int, np.ndarray]], receives: Sequence[tuple[int, np.ndarray]]) -> None:
        """Send and receive (rank, contiguous array) pairs, and wait for them all."""
        if not sends and not receives:
            return
        with self.profile.phase("exchange"):
            requests = [self.comm.Irecv(buffer, source=rank) for rank, buffer in receives]
            requests += [self.comm.Isend(buffer, dest=rank) for rank, buffer in sends]
            mpi().Request.Waitall(requests)
        self.profile.count_sent(len(sends), sum(buffer.nbytes for _, buffer in sends))

    def all_to_all(self, send: np.ndarray, send_counts: np.ndarray, receive: np.ndarray, counts: np.ndarray) -> None:
        """Collective. Counts are [rank], in complex numbers."""
        with self.profile.phase("exchange"):
            self.comm.Alltoallv([send, send_counts], [receive, counts])
        own = int(send_counts[self.rank])
        self.profile.count_sent(int(np.count_nonzero(send_counts)) - (own > 0), (send.size - own) * send.itemsize)
