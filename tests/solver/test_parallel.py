"""Under real mpirun: the answer does not depend on the ranks, the coupling or PETSc's scalar type."""

import json

import pytest
from support import parallel_cases
from support.mpi import mpirun, other_petsc_env

import stixpetsc as sp

PRELUDE = f"""
import sys
sys.path.insert(0, {str(parallel_cases.Path(parallel_cases.__file__).parents[1])!r})
import stixpetsc as sp
from mpi4py.MPI import COMM_WORLD as world
from support.cases import *
"""


def report_of(*ranks, env=None):
    job = mpirun(max(ranks), parallel_cases.__file__, *map(str, ranks), env=env, timeout=240)
    assert job.returncode == 0, job.stderr
    return json.loads(job.stdout)


@pytest.fixture(scope="module")
def serial():
    return {name: parallel_cases.summary(sp.solve(case)) for name, case in parallel_cases.CASES.items()}


def assert_agrees(report, serial):
    assert len(report) > 2 * len(serial)
    for key, found in report.items():
        if key != "scalar":
            assert found["values"] == pytest.approx(serial[key.split("/")[0]]["values"], abs=1e-8), key


def test_ranks_and_couplings_agree(serial):
    report = report_of(2, 3, 5)
    assert_agrees(report, serial)
    for ranks in (2, 3, 5):
        assert abs(report[f"sawtooth TE/fft/{ranks}"]["iterations"] - serial["sawtooth TE"]["iterations"]) <= 1


def test_real_and_complex_petsc_agree(serial):
    from stixpetsc._solver.runtime import versions

    if (env := other_petsc_env()) is None:
        pytest.skip("no PETSc of the other scalar type is installed")
    report = report_of(3, env=env)
    assert report["scalar"] != versions()["scalar_type"]
    assert_agrees(report, serial)


def test_separate_communicators_solve_separate_cases():
    script = """
result = sp.solve(paper_case("a", nx=9, harmonics=21 + 20 * (world.rank % 2)), comm=world.Split(world.rank % 2))
found = world.gather((result.ranks, result.unknowns))
if world.rank == 0:
    print(found)
"""
    assert mpirun(3, "-c", PRELUDE + script).stdout.strip() == "[(2, 189), (1, 369), (2, 189)]"


def test_a_fault_on_one_rank_is_raised_on_all():
    script = """
def broken(t):
    return 1e-12 / (world.rank != 1)
def differing(t):
    return 1e-12 * (1 + world.rank) * (1 + t)
def impatient(iteration, residual):
    if world.rank == 2 and iteration == 2:
        raise LookupError("enough")
attempts = [
    lambda: sp.solve(make_case([sp.Region(capacitance=broken)], 3, 1, 5, ratio=0.1)),
    lambda: sp.solve(make_case([sp.Region(capacitance=differing)], 3, 1, 5, ratio=0.1)),
    lambda: sp.solve(paper_case("a", nx=9 + world.rank, harmonics=21)),
    lambda: sp.solve(paper_case("a", nx=9, harmonics=21), progress=impatient),
    lambda: sp.solve(paper_case("a", nx=9, harmonics=21, max_iterations=2)),
]
for attempt in attempts:
    try:
        attempt()
    except Exception as error:
        seen = set(world.allgather(f"{type(error).__name__}: {error}"))
        if world.rank == 0:
            print(len(seen), *seen)
"""
    lines = mpirun(3, "-c", PRELUDE + script, timeout=60).stdout.splitlines()
    assert len(lines) == 5
    assert lines[0].startswith("1 CaseError: sheet[0].capacitance") and "ZeroDivisionError" in lines[0]
    assert lines[1].startswith("1 CaseError: rank 1 has another case")
    assert lines[2] == lines[1]
    assert lines[3] == "1 LookupError: enough"
    assert lines[4].startswith("1 ConvergenceError: not converged")


def test_a_waveform_may_fail_on_one_rank_at_any_call():
    script = """
import itertools
for last in itertools.count():
    calls = itertools.count()
    def tiring(t):
        if next(calls) >= last and world.rank == 1:
            raise OSError("tired")
        return 0.4e-12 * (1 + 0.5 * np.cos(2e5 * np.pi * t))
    try:
        sheet = [sp.Region(capacitance=tiring)]
        sp.solve(make_case(sheet, 41, 1, 11, ratio=1e-5, stixels=2, preconditioner="resonant"))
        break
    except sp.CaseError as error:
        assert "tired" in str(error)
if world.rank == 0:
    print(last)
"""
    job = mpirun(2, "-c", PRELUDE + script, timeout=60)
    assert job.returncode == 0, job.stderr
    assert int(job.stdout) > 3


def test_a_failure_inside_the_operator_ends_the_job():
    script = """
from stixpetsc._solver.toeplitz import FftProduct
if world.rank == 1:
    FftProduct.add_to = lambda *arguments: [][0]
sp.solve(paper_case("a", nx=9, harmonics=61))
"""
    job = mpirun(2, "-c", PRELUDE + script, timeout=60)
    assert job.returncode != 0
    assert job.stderr.count("rank 1 failed") == 1
    assert "IndexError" in job.stderr
