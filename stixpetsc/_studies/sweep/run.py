"""Runs the missing points of a sweep on groups of ranks, and keeps its file."""

from __future__ import annotations

import math
import secrets
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from os import PathLike
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..._case.document import CaseDocument
from ..._case.model import Case
from ..._case.sweep import Sweep, read_sweep
from ..._errors import CaseError, FileError
from ..._solver.capacity import memory_per_rank
from ..._solver.collective import abort_on_lone_failure, agreed, communicator, on_root
from ..._solver.runtime import petsc, versions
from .file import load_sweep, save_sweep
from .groups import count_groups, split
from .journal import Journal, Lock
from .points import share_system
from .record import default_kept_orders
from .result import SweepResult
from .resume import MismatchError, carried_over, identity, labelled_axes
from .schedule import POLARIZATION, plan_batches
from .supervisor import Listener, Supervisor
from .worker import Worker

CaseSource = Case | Mapping[str, Any] | str | PathLike[str]
_SAMPLED_POINTS = 32


@dataclass(frozen=True, kw_only=True)
class Options:
    """See `sweep`. `signalled` says, without communicating, whether this rank has been asked to stop."""

    group_size: int | None = None
    keep_orders: int | Literal["all"] | None = None
    retry_failed: bool = False
    reuse: bool = True
    overwrite: bool = False
    deadline: float = math.inf  # On the clock of time.monotonic.
    signalled: Callable[[], bool] = bool


@dataclass(frozen=True)
class _Plan:
    run: str
    groups: int
    batches: list[np.ndarray]


def sweep(
    case: CaseSource,
    out: str | PathLike[str],
    axes: Mapping[str, object] | None = None,
    *,
    overrides: Mapping[str, object] | None = None,
    comm: Any = None,
    group_size: int | None = None,
    keep_orders: int | Literal["all"] | None = None,
    retry_failed: bool = False,
    reuse: bool = True,
    overwrite: bool = False,
    time_limit: float | None = None,
    progress: Callable[[int, int], object] | None = None,
) -> SweepResult:
    """Solve the points that the file `out` lacks, and return all of it. Collective over `comm`, by default all ranks.

    `case` is a case file's path, its keys as a dictionary, or a Case. `axes` adds to its [sweep] table, as in
    `{"wave.theta": [0, 20, 40]}`. A failed point is recorded, not raised: see `SweepResult.counts`. Points that
    `time_limit` (in seconds) cuts off stay pending. `progress` is called on rank 0 with the points done and their
    total. The other arguments are the command's flags. Raises CaseError or FileError on every rank.
    """
    options = Options(
        group_size=group_size,
        keep_orders=keep_orders,
        retry_failed=retry_failed,
        reuse=reuse,
        overwrite=overwrite,
        deadline=math.inf if time_limit is None else time.monotonic() + time_limit,
    )
    comm = communicator(comm)
    with agreed(comm):  # A Python waveform need not pickle, so each rank reads for itself.
        document = document_of(case, overrides)
        points = read_sweep(document.with_overrides({f"sweep.{key}": values for key, values in (axes or {}).items()}))
    result: SweepResult = comm.bcast(run_sweep(points, Path(out), comm, options, Listener(progress)))
    return result


def document_of(case: CaseSource, overrides: Mapping[str, object] | None) -> CaseDocument:
    """Not collective. Raises CaseError."""
    if isinstance(case, Case | Mapping):
        return CaseDocument(vars(case) if isinstance(case, Case) else case).with_overrides(overrides)
    return CaseDocument.read(case).with_overrides(overrides)


def run_sweep(points: Sweep, path: Path, comm: Any, options: Options, listener: Listener) -> SweepResult | None:
    """Collective. Rank 0 gets the result, and is the only one to call `listener`."""
    petsc()  # Starting it is collective over all ranks, so it cannot be left to the groups.
    keep = _kept_orders(options.keep_orders, points.count)
    memory, supervisor = memory_per_rank(comm), None
    with ExitStack() as stack:

        def prepare() -> _Plan:
            nonlocal supervisor
            stack.callback(Lock(path).release)
            start, plan = _prepare(points, path, options, comm.Get_size(), memory)
            supervisor = Supervisor(path, start, sum(map(len, plan.batches)), listener)
            listener.begin(start, plan.groups, comm.Get_size())
            return plan

        plan = on_root(comm, prepare)
        journal = Journal(path, plan.run)
        with split(comm, plan.groups) as (group, own):
            with agreed(comm):
                if own.Get_rank() == 0:
                    journal.require_visible(group)
            worker = Worker(points, journal, own, group, supervisor, memory=memory, keep=keep, reuse=options.reuse)
            with abort_on_lone_failure(comm):
                worker.run(plan.batches, plan.groups, options.deadline, options.signalled)
                everyone = comm.Ibarrier()
                while not everyone.Test():  # A plain barrier would spin, and silence the progress.
                    worker.idle(options.signalled)
        return _conclude(path, comm, journal, worker, supervisor)


def _conclude(
    path: Path, comm: Any, journal: Journal, worker: Worker, supervisor: Supervisor | None
) -> SweepResult | None:
    result = None
    with agreed(comm):
        try:
            if supervisor is not None:
                result = supervisor.merge()
                journal.discard()
                supervisor.report_rest(result)
            if worker.failure is not None:
                raise worker.failure
        except FileError as error:
            raise FileError(f"{error}\nThe points so far are kept. Run the same sweep again to go on.") from error
    return result


def _kept_orders(asked: int | str | None, points: int) -> int:
    if asked is None:
        return default_kept_orders(points)
    if asked == "all":
        return 2**31
    if isinstance(asked, str) or asked < 1:
        raise CaseError(f'keep_orders: expected a number above 0 or "all", but got {asked!r}')
    return asked


def _prepare(points: Sweep, path: Path, options: Options, ranks: int, memory: int) -> tuple[SweepResult, _Plan]:
    """Write the file on this sweep's axes, with every earlier point, before the old journal goes."""
    axes, records = labelled_axes(points), {}
    resumed = path.exists() and not options.overwrite
    if resumed:
        try:
            records = carried_over(load_sweep(path), points)
        except (MismatchError, FileError) as error:
            cause = f"{path} holds another sweep: {error}." if isinstance(error, MismatchError) else error
            raise FileError(
                f"{cause}\nIt is unchanged. Choose another name, or start afresh with --overwrite (overwrite=True in "
                "Python)."
            ) from error
    if options.retry_failed:
        records = {point: record for point, record in records.items() if record.status == "solved"}
    missing = np.ones(points.count, dtype=bool)
    missing[list(records)] = False

    cases = dict(_valid_cases(points, np.flatnonzero(missing)))
    sizes = {(case.grid, case.modulation): case for case in cases.values()}  # An estimate lays the case out.
    groups = count_groups(sizes.values(), int(missing.sum()), ranks, memory, options.group_size)
    solved = np.array([point for point, record in records.items() if record.status == "solved"], dtype=int)
    point, case = next(_valid_cases(points, solved), None) or next(iter(cases.items()), (0, None))
    paired = options.reuse and case is not None and _polarizations_share(points, point, case)
    start = SweepResult(
        axes=axes,
        title=None if case is None else case.title,
        versions=versions(),
        _records=records,
        _reference=None if case is None else (point, identity(case)),
        _run=secrets.token_hex(8),
    )
    plan = _Plan(start._run, groups, plan_batches(points, missing, groups, pair_polarizations=paired))
    save_sweep(start, path, overwrite=resumed or options.overwrite)
    Journal(path, plan.run).begin(groups)
    return start, plan


def _valid_cases(points: Sweep, among: np.ndarray) -> Iterator[tuple[int, Case]]:
    """An even sample with both ends, which is where the largest grid usually is."""
    for place in np.unique(np.linspace(0, among.size - 1, min(among.size, _SAMPLED_POINTS)).astype(int)):
        with suppress(CaseError):
            case = points.case(int(among[place]))
            identity(case)
            yield int(among[place]), case


def _polarizations_share(points: Sweep, point: int, case: Case) -> bool:
    with suppress(CaseError):
        for value in next((axis.values for axis in points.axes if axis.key == POLARIZATION), ()):
            other = points.document.with_overrides(points.overrides(point) | {POLARIZATION: value}).case()
            if other != case and share_system(case, other):
                return True
    return False
