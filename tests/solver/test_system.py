"""The PETSc objects that users reach, and how a solve ends."""

import numpy as np
import pytest
from support.cases import EXAMPLES, make_case, paper_case
from support.mpi import mpirun

import stixpetsc as sp

SMALL = paper_case("a", nx=11, harmonics=41)


def test_the_ksp_solves_the_exposed_system():
    with sp.System(SMALL) as system:
        solution, residual = system.operator.createVecs()
        system.ksp.solve(system.rhs, solution)
        system.operator.mult(solution, residual)
        assert (residual - system.rhs).norm() < 1e-8 * system.rhs.norm()
        assert list(system.harmonics) == list(range(-20, 21))
        assert system.active.sum(axis=(1, 2)).tolist() == [0, 11]


def test_the_ksp_can_be_reconfigured_and_reused():
    with sp.System(SMALL) as system:
        first = system.solve()
        system.ksp.setType("fgmres")
        system.ksp.setTolerances(rtol=1e-4)
        second = system.solve()
    assert 1e-8 < second.residual < 1e-4
    assert second.case.solver.tolerance == 1e-4
    assert second.order(1, 1).amplitude == pytest.approx(first.order(1, 1).amplitude, abs=1e-3)


def test_progress_sees_the_residual_history():
    seen = []
    result = sp.solve(SMALL, progress=lambda iteration, residual: seen.append((iteration, residual)))
    assert seen == list(enumerate(result.residual_history))
    assert len(seen) == result.iterations + 1
    assert result.residual == pytest.approx(seen[-1][1], rel=1e-3)


def test_an_unconverged_solve_raises_with_advice():
    with pytest.raises(sp.ConvergenceError, match=r"after 5 iterations.*resonant") as caught:
        sp.solve(paper_case("a", nx=11, harmonics=41, preconditioner="lti", max_iterations=5))
    assert caught.value.iterations == 5
    assert caught.value.residual > 1e-8


def test_petscs_word_is_not_taken_for_convergence():
    with sp.System(SMALL) as system:
        system.ksp.setType("preonly")
        with pytest.raises(sp.ConvergenceError, match="CONVERGED_ITS"):
            system.solve()


def test_a_non_finite_solve_raises():
    with sp.System(SMALL) as system:
        system.rhs.array[0] = np.nan
        with pytest.raises(sp.ConvergenceError, match="not finite"):
            system.solve()


@pytest.mark.parametrize(
    ("capacitance", "message"),
    [
        (sp.SawtoothPhase(span=355), "needs C <= 0.*span below"),
        (lambda t: 1e-12 * np.cos(2e9 * np.pi * t), "must stay positive"),
        (lambda t: np.nan, "must stay positive"),
        (lambda t: 1e-12j, "real"),
    ],
)
def test_an_unphysical_waveform_names_its_key(capacitance, message):
    with pytest.raises(sp.CaseError, match=rf"sheet\[0\].capacitance: .*{message}"):
        sp.solve(make_case([sp.Region(capacitance=capacitance)], 3, 1, 5, ratio=0.1))


def test_a_callable_with_a_jump_equals_the_same_steps():
    values = sp.Steps(values=(0.3e-12, 0.5e-12), durations=(0.37, 0.63)), lambda t: 0.3e-12 if t < 0.37e-8 else 0.5e-12
    steps, function = (sp.solve(make_case([sp.Region(capacitance=c)], 5, 1, 31, ratio=0.01, stixels=2)) for c in values)
    assert function.order(2).amplitude == pytest.approx(steps.order(2).amplitude, abs=1e-10)


def test_petsc_options_and_log_events():
    options = ["-ksp_type", "fgmres", "-ksp_monitor", "-ksp_view", "-log_view"]
    job = mpirun(2, "-m", "stixpetsc", "run", EXAMPLES / "case_a.toml", "--set", "grid.nx=9", *options)
    assert job.returncode == 0, job.stderr
    for text in ("type: fgmres", "KSP Residual norm", "stixpetsc: resonant", "StixSymbol", "StixCouple", "StixCoarse"):
        assert text in job.stdout


def test_a_bad_petsc_option_is_bad_input():
    job = mpirun(2, "-m", "stixpetsc", "run", EXAMPLES / "case_a.toml", "--set", "grid.nx=9", "-ksp_type", "nonsense")
    assert job.returncode == 2
    assert "PETSc options" in job.stderr and "nonsense" in job.stderr


def test_a_phase_law_on_a_stack_where_it_fails_is_warned_of():
    covered = SMALL.with_values({"stack.above": [{"thickness": "0.1 mm", "permittivity": 2}]})
    assert [any("phase law" in text for text in sp.solve(case).warnings) for case in (SMALL, covered)] == [False, True]
