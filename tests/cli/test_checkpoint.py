"""Checkpoints from Python, in this process."""

import dataclasses
import os
import shutil
import signal

import numpy as np
import pytest
from support.cases import largest_difference, make_case, varactor_patch, with_solver
from support.command import small_case

import stixpetsc as sp
from stixpetsc._studies.checkpoint.file import read_checkpoint

SLOW = small_case({"solver.preconditioner": "lti"})


def test_runs_with_no_time_at_all_still_finish(tmp_path):
    stops, seen = [], []
    for _ in range(40):
        try:
            result = sp.solve_with_checkpoint(SLOW, tmp_path / "c", time_limit=0, progress=lambda i, _: seen.append(i))
            break
        except sp.SolveStopped as stop:
            stops.append(stop)
    straight = sp.solve(SLOW)
    assert len(stops) > 3 and largest_difference(result, straight) < 1e-7
    assert len(result.residual_history) == result.iterations + 1 < 3 * straight.iterations
    assert seen == sorted(seen) and seen[-1] == result.iterations
    for stop in stops:
        assert result.residual_history[stop.iterations] == pytest.approx(stop.residual, rel=1e-5)
    again = sp.solve_with_checkpoint(SLOW, tmp_path / "c", time_limit=0)
    assert again.iterations == result.iterations and largest_difference(again, result) < 1e-13


def test_a_periodic_save_holds_the_solution_of_its_iteration(tmp_path):
    def keep(iteration, _):
        if iteration in (8, 31, 36):  # Within the first cycle of GMRES, at its restart, and after.
            shutil.copy(tmp_path / "c", tmp_path / f"at{iteration - 1}")

    with pytest.raises(sp.ConvergenceError):
        sp.solve_with_checkpoint(with_solver(SLOW, max_iterations=40), tmp_path / "c", every=0, progress=keep)
    with pytest.raises(sp.ConvergenceError, match="after 40 iterations"):
        sp.solve_with_checkpoint(with_solver(SLOW, max_iterations=40), tmp_path / "c")
    straight = sp.solve(SLOW).residual_history
    for iteration in (7, 30, 35, 40):
        resumed = sp.solve_with_checkpoint(SLOW, tmp_path / ("c" if iteration == 40 else f"at{iteration}"))
        assert resumed.residual_history[: iteration + 1] == pytest.approx(straight[: iteration + 1], rel=1e-6)


def test_signals_save_or_stop_and_the_handlers_are_given_back(tmp_path):
    def send(iteration, _):
        if iteration == 3:
            os.kill(os.getpid(), signal.SIGCONT)
        if iteration == 6:
            assert read_checkpoint(tmp_path / "c")[1].iterations == 3
            os.kill(os.getpid(), signal.SIGUSR1)

    before = signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGUSR1)
    with pytest.raises(sp.SolveStopped, match="SIGUSR1") as stop:
        sp.solve_with_checkpoint(SLOW, tmp_path / "c", progress=send)
    assert read_checkpoint(tmp_path / "c")[1].iterations == stop.value.iterations in (6, 7)
    assert (signal.getsignal(signal.SIGTERM), signal.getsignal(signal.SIGUSR1)) == before


def test_another_case_is_refused_by_name_and_the_file_kept(tmp_path):
    case, path = varactor_patch(harmonics=3, ratio=0.01), tmp_path / "c"
    first = sp.solve_with_checkpoint(case, path)
    content = path.read_bytes()
    for key, value in {"wave.theta": 25.001, "grid.harmonics": 5, "sheet[1].capacitance.depth": 0.4}.items():
        with pytest.raises(sp.FileError) as refusal:
            sp.solve_with_checkpoint(case.with_values({key: value}), path)
        assert [line.split(":")[0] for line in str(refusal.value).splitlines()[1:-1]] == [key]
    assert path.read_bytes() == content
    renamed = case.with_values({"title": "new", "sheet[0].name": "patch", "solver.preconditioner": "lti"})
    renamed = dataclasses.replace(renamed, stixel=sp.Stixel(size_x=case.stixel.size_x))
    assert sp.solve_with_checkpoint(with_solver(renamed, tolerance=1e-9), path).iterations == first.iterations


def test_functions_are_compared_by_their_samples(tmp_path):
    def case(depth):
        return make_case(
            [sp.Region(capacitance=lambda t: 1e-12 * (1 + depth * np.sin(2e8 * np.pi * t)))], 2, 1, 5, ratio=0.01
        )

    assert sp.solve_with_checkpoint(case(0.3), tmp_path / "c").iterations > 0
    sp.solve_with_checkpoint(case(0.1 + 0.2), tmp_path / "c")
    with pytest.raises(sp.FileError, match=r"sheet\[0\].capacitance.values\[1\]"):
        sp.solve_with_checkpoint(case(0.31), tmp_path / "c")


def test_a_failed_save_does_not_end_the_solve(tmp_path):
    def obstruct(iteration, _):
        (tmp_path / "c").mkdir(exist_ok=True)

    with pytest.warns(RuntimeWarning, match="goes on"):
        assert sp.solve_with_checkpoint(small_case(), tmp_path / "c", every=0, progress=obstruct).residual < 1e-8
    (tmp_path / "c").rmdir()
    with pytest.raises(sp.FileError, match="Nothing is saved"):
        sp.solve_with_checkpoint(SLOW, tmp_path / "c", time_limit=0, progress=obstruct)
    with pytest.raises(sp.CaseError, match="time_limit"):
        sp.solve_with_checkpoint(SLOW, tmp_path / "c", time_limit=float("nan"))
