"""Every point goes to exactly one group, however uneven the points, and a log survives being cut anywhere."""

import heapq
import tempfile
from pathlib import Path

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from stixpetsc._case.sweep import Axis, Sweep
from stixpetsc._results.orders import ORDER_TABLE
from stixpetsc._studies.sweep.journal import Journal
from stixpetsc._studies.sweep.record import Record
from stixpetsc._studies.sweep.schedule import plan_batches, take_batches


def new_journal(folder, groups):
    journal = Journal(Path(folder) / "sweep.h5", "0" * 16)
    journal.folder.mkdir()
    journal.begin(groups)
    return journal


@given(st.lists(st.sampled_from([1, 2, 50]), max_size=40), st.integers(1, 7))
def test_no_group_idles_while_a_batch_is_free(costs, groups):
    with tempfile.TemporaryDirectory() as folder:
        journal = new_journal(folder, groups)
        claims = [take_batches(journal, len(costs), group, groups) for group in range(groups)]
        ready, taken = [(0, group) for group in range(groups)], []
        while ready:
            now, group = heapq.heappop(ready)
            batch = next(claims[group], None)
            if batch is None:
                assert sorted(taken) == list(range(len(costs)))
            else:
                taken.append(batch)
                heapq.heappush(ready, (now + costs[batch], group))


@given(st.integers(1, 3000), st.integers(1, 9), st.booleans(), st.floats(0, 1))
def test_batches_hold_each_missing_point_once(length, groups, paired, share):
    values = tuple(range(length))
    axes = Axis("wave.polarization", ("TE", "TM"), ("TE", "TM"), None), Axis("wave.theta", values, values, "deg")
    missing = np.random.default_rng(0).random(2 * length) < share
    batches = plan_batches(Sweep(None, axes), missing, groups, pair_polarizations=paired)
    assert sorted(point for batch in batches for point in batch) == np.flatnonzero(missing).tolist()
    assert len(batches) >= min(groups, missing.sum())


def test_a_log_that_is_cut_or_spoilt_gives_its_whole_entries(tmp_path):
    journal, ends = new_journal(tmp_path, 1), []
    (log,) = journal.folder.iterdir()
    for point in range(2):
        journal.append(0, point, Record(status="solved", message="µ\n", orders=np.ones(1, ORDER_TABLE)))
        ends.append(log.stat().st_size)
    whole = log.read_bytes()
    for length in [*range(0, len(whole), 7), *ends]:
        for tail in (b"", bytes(600)):  # A node that dies may leave zeros.
            log.write_bytes(whole[:length] + tail)
            entries = list(Journal(tmp_path / "sweep.h5", "0" * 16).new_entries())
            assert len(entries) == sum(log.read_bytes()[:end] == whole[:end] for end in ends)
    assert entries[1][1].message == "µ\n"
