"""Refusing a case that cannot fit. How close the estimate is belongs to the benchmarks."""

import gc
import re
import tracemalloc
import weakref

import pytest
from support.cases import paper_case, varactor_patch

import stixpetsc as sp
from stixpetsc._solver.capacity import OVERRIDE
from stixpetsc._solver.memory import estimate_memory, require_memory


@pytest.mark.parametrize(
    "grid",
    [{"harmonics": 2_000_000_001}, {"nx": 200_000, "ny": 200_000}, {"nx": 1000, "ny": 1000, "harmonics": 100_001}],
)
def test_an_oversized_case_is_refused_before_it_is_allocated(grid):
    case = paper_case("a", **grid)
    tracemalloc.start()
    with pytest.raises(sp.CaseError, match=r"grid: the solve needs about .* GB .* ranks"):
        sp.solve(case)
    _, peak = tracemalloc.get_traced_memory()
    tracemalloc.stop()
    assert peak < 1e7


def test_the_ranks_that_it_names_are_enough():
    case = paper_case("a", nx=999, harmonics=20001)
    with pytest.raises(sp.CaseError) as caught:
        require_memory(case, 2, 2, 2 * 10**9)
    ranks = int(re.search(r"about (\d+) ranks", str(caught.value)).group(1))
    assert estimate_memory(case, ranks) <= 10**9 < estimate_memory(case, ranks * 3 // 4)


def test_a_solve_frees_its_preconditioner_without_the_garbage_collector():
    gc.disable()
    try:
        with sp.System(paper_case("a", nx=21, harmonics=41)) as system:
            result, preconditioner = system.solve(), weakref.ref(system._preconditioner)
        del system
        assert result.preconditioner == "resonant"
        assert preconditioner() is None
    finally:
        gc.enable()


def test_the_limit_can_be_overridden(monkeypatch):
    monkeypatch.setenv(OVERRIDE, "0.01")
    with pytest.raises(sp.CaseError, match=r"each has 0\.01 GB\. No number of ranks helps"):
        sp.solve(varactor_patch(0.3e-12))
