"""What rank 0 does between its own iterations: follow the journal, and fold it into the file. Not collective."""

from __future__ import annotations

import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from ..._errors import FileError
from .file import load_sweep, save_sweep
from .journal import Journal
from .record import Record
from .result import SweepResult

_POLL_SECONDS = 0.2
_MERGE_SECONDS = 60.0
# Each chore waits this many times as long as it last took, so its share of the run is bounded however large the sweep.
_PATIENCE = 30


class Listener:
    """Hears of the progress on rank 0."""

    def __init__(self, progress: Callable[[int, int], object] | None = None) -> None:
        self._progress = progress

    def begin(self, start: SweepResult, groups: int, ranks: int) -> None:
        """`start` holds the points that are done already."""

    def point(self, place: str, record: Record, done: int, total: int) -> None:
        """A point has ended, well or not."""
        if self._progress is not None:
            self._progress(done, total)

    def waiting(self) -> None:
        """Time has passed."""


class Supervisor:
    def __init__(self, path: Path, start: SweepResult, missing: int, listener: Listener) -> None:
        self._path, self._start, self._listener = path, start, listener
        self._journal = Journal(path, start._run)
        self._heard = set(start._records)
        self._total, self._merged = len(self._heard) + missing, len(self._heard)
        self._next_poll, self._next_merge = 0.0, time.monotonic() + _MERGE_SECONDS

    def tick(self) -> None:
        """Call it freely."""
        now = time.monotonic()
        if now < self._next_poll:
            return
        for point, record in self._journal.new_entries():
            self._report(point, record)
        self._listener.waiting()
        self._next_poll = time.monotonic() + max(_POLL_SECONDS, _PATIENCE * (time.monotonic() - now))
        if now >= self._next_merge and len(self._heard) > self._merged:
            with suppress(FileError):  # This is only for other programs that read the file meanwhile.
                self.merge()
            self._next_merge = time.monotonic() + max(_MERGE_SECONDS, _PATIENCE * (time.monotonic() - now))

    def merge(self) -> SweepResult:
        """Rewrite the file with the journal's points. The journal stays valid."""
        result = load_sweep(self._path)
        if len(result._records) > self._merged:
            save_sweep(result, self._path, overwrite=True)
        self._merged = len(result._records)
        return result

    def report_rest(self, result: SweepResult) -> None:
        for point, record in result._records.items():
            if point not in self._heard:
                self._report(point, record)

    def _report(self, point: int, record: Record) -> None:
        self._heard.add(point)
        self._listener.point(self._start._place(point), record, len(self._heard), self._total)
