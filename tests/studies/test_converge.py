import math
import pickle
from dataclasses import replace

import numpy as np
import pytest
from support.cases import FREE_STANDING, MM, make_case, paper_case

import stixpetsc as sp
from stixpetsc._studies.converge import solves as converge_solves
from stixpetsc._studies.converge.ladders import ladders_of

PERIOD = 299792458 / 1e10 / 2
_N = np.arange(1, 200_000)
_S = (np.arcsin(0.25 / (_N - 0.5)) - np.arcsin(0.25 / _N)).sum() + 0.125 / _N[-1]
WEINSTEIN = {"TM": -1j * np.sin(_S) * np.exp(-1j * _S), "TE": -1 + 1j * np.sin(_S) * np.exp(-1j * _S)}


def grating(polarization, nx, shift=0.0):
    strip = sp.Region(x=((shift - 0.25) * PERIOD, (shift + 0.25) * PERIOD), metal=True)
    return make_case([strip], nx, size=PERIOD, stack=FREE_STANDING, polarization=polarization)


def slow_uniform(waveform, harmonics):
    return make_case([sp.Region(capacitance=waveform)], 1, 1, harmonics, ratio=1e-10, theta=25, tolerance=1e-8)


def test_case_a_tm_lands_on_its_limit():
    found = sp.converge(paper_case("a", polarization="TM"), 1e-3)
    assert found.order(1, 1).power == pytest.approx(0.7844, abs=1e-4)
    assert found.estimated_error <= 1e-3
    assert found.axes["harmonics"].order == 1
    assert abs(found.result.order(1, 1).power - 0.7844) > 4e-4
    assert all(abs(order.amplitude) ** 2 == pytest.approx(order.power) for order in found.orders)
    assert found.axes.keys() == {"nx", "harmonics"}
    assert len({trial.grid for trial in found.history}) == len(found.history)


@pytest.mark.parametrize(
    ("letter", "polarization", "order", "limit", "start", "target"),
    [
        ("a", "TM", (1, 1), 0.7844, (1, 1), 3e-2),
        ("a", "TE", (1, 1), 0.9662, (1, 1), 5e-2),
        ("a", "TE", (1, 1), 0.9662, (33, 99), 1e-2),
        ("b", "TM", (3, 0), 0.8248, (1, 1), 5e-2),
        ("b", "TM", (3, 0), 0.8248, (33, 41), 1e-2),
        ("b", "TE", (3, 0), 0.6758, (1, 1), 5e-2),
    ],
)
def test_the_estimate_covers_the_distance_to_another_methods_limit(letter, polarization, order, limit, start, target):
    found = sp.converge(paper_case(letter, polarization=polarization, nx=start[0], harmonics=start[1]), target)
    assert abs(found.order(*order).power - limit) <= found.estimated_error <= target


@pytest.mark.parametrize("harmonics", [1, 75])
@pytest.mark.parametrize("target", [1e-2, 1e-4])
def test_every_harmonic_of_a_sawtooth_is_within_the_estimate_of_the_sinc(target, harmonics):
    found = sp.converge(slow_uniform(sp.SawtoothPhase(span=330), harmonics), target)
    reported = {order.harmonic: order for order in found.orders}
    for nu in range(-3000, 3000):  # Those that it leaves out count too.
        exact = abs(np.sinc(330 / 360 - nu))
        assert abs((reported[nu].power if nu in reported else 0) - exact**2) <= found.estimated_error <= target
        assert nu not in reported or abs(abs(reported[nu].amplitude) - exact) <= found.estimated_amplitude_error
    assert found.axes.keys() == {"harmonics"}


def test_a_smooth_waveform_reaches_a_tight_target_with_few_harmonics():
    found = sp.converge(slow_uniform(sp.ResonantSine(amplitude=3**0.5), 1), 1e-7)
    errors = [abs(order.power - bool(order.harmonic) * 3.0 ** -abs(order.harmonic)) for order in found.orders]
    assert max(errors) <= found.estimated_error <= 1e-7
    assert found.result.case.grid.harmonics < 200


def test_a_waveform_whose_variation_lies_beyond_the_first_grids_is_not_missed():
    def powers(repeats):
        found = sp.converge(slow_uniform(sp.Steps(values=(3.6e-13, 4.2e-13) * repeats), 1), 2e-2)
        return found.order(repeats).power

    assert powers(40) == pytest.approx(powers(1), abs=4e-2)
    assert powers(1) > 0.2


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(("nx", "target"), [(1, 1e-2), (7, 1e-3), (50, 1e-4)])
def test_weinsteins_grating_with_its_edges_on_grid_lines(polarization, nx, target):
    found = sp.converge(grating(polarization, nx), target)
    assert abs(found.order().power - abs(WEINSTEIN[polarization]) ** 2) <= found.estimated_error <= target
    assert abs(found.order().amplitude - WEINSTEIN[polarization]) <= found.estimated_amplitude_error
    assert sum(order.power for order in found.orders) == pytest.approx(1, abs=1e-8)
    assert all(trial.grid.nx % 4 == 0 and trial.grid.ny == trial.grid.harmonics == 1 for trial in found.history)


@pytest.mark.parametrize("polarization", ["TE", "TM"])
@pytest.mark.parametrize(("nx", "shift", "target"), [(5, 0.07313, 5e-2), (23, 0.2003, 1e-2), (40, 0.0004, 3e-3)])
def test_weinsteins_grating_as_a_staircase(polarization, nx, shift, target):
    found = sp.converge(grating(polarization, nx, shift), target)
    assert abs(found.order().power - abs(WEINSTEIN[polarization]) ** 2) <= found.estimated_error <= target
    assert found.axes["nx"].order is None
    assert not ladders_of(grating(polarization, nx, shift))[0].regular


def test_a_grating_along_x_refines_ny_alone():
    case = replace(grating("TE", 1), sheet=(sp.Region(y=(-PERIOD / 4, PERIOD / 4), metal=True),))
    found = sp.converge(case, 1e-3)
    assert found.axes.keys() == {"ny"}
    assert abs(found.order().power - abs(WEINSTEIN["TM"]) ** 2) <= found.estimated_error


def test_a_patch_is_refined_along_both_axes_from_a_grid_that_loses_it():
    patch = sp.Region(x=(-2.5 * MM, 2.5 * MM), y=(-2.5 * MM, 2.5 * MM), resistance=100)
    case = make_case([patch], 1, size=10 * MM, stack=FREE_STANDING, frequency=20e9, tolerance=1e-6)
    found = sp.converge(case, 1e-2)
    coarse, fine = (sp.solve(replace(case, grid=sp.Grid(nx=n, ny=n))).order().power for n in (28, 56))
    assert abs(found.order().power - (2 * fine - coarse)) <= found.estimated_error
    assert found.axes.keys() == {"nx", "ny"}
    assert abs(found.order().amplitude) == pytest.approx(0.239, abs=0.03)  # As digitised from Barlevy (1997).


def test_a_uniform_static_sheet_takes_one_solve():
    found = sp.converge(make_case([sp.Region(resistance=376.730313 / 2)], 1, stack=FREE_STANDING))
    assert (len(found.history), found.axes) == (1, {})
    assert found.order().power == pytest.approx(0.25)


def test_a_limit_on_the_unknowns_keeps_the_best_figures():
    with pytest.raises(sp.OutOfReachError, match=r"out of reach.*limit is 6,000") as caught:
        sp.converge(paper_case("b", polarization="TM", nx=32, harmonics=25), 1e-3, max_unknowns=6000)
    best = caught.value.best
    assert 1e-3 < best.estimated_error < 0.1
    assert abs(best.order(3).power - 0.8248) <= best.estimated_error
    assert max(trial.unknowns for trial in best.history) <= 6000
    assert best.to_dict()["converged"] is False
    assert "missed its target" in best.result.warnings[-1]
    assert str(pickle.loads(pickle.dumps(caught.value))) == str(caught.value)


def test_a_start_beyond_the_limits_is_lowered():
    assert sp.converge(grating("TE", 2 * 10**9), 1e-2, max_unknowns=100).result.unknowns <= 100


def test_a_hopeless_target_is_given_up_as_soon_as_the_rate_is_known():
    with pytest.raises(sp.OutOfReachError, match=r"observed rate.*GB per rank") as caught:
        sp.converge(slow_uniform(sp.SawtoothPhase(span=330), 1), 1e-10, max_memory=1e9)
    assert caught.value.best.result.case.grid.harmonics < 1000


def test_a_target_below_the_solvers_noise_is_out_of_reach():
    with pytest.raises(sp.OutOfReachError, match="linear solves"):
        sp.converge(grating("TE", 4), 1e-15)


def test_no_room_for_any_solve_leaves_no_figures():
    with pytest.raises(sp.OutOfReachError, match="GB per rank") as caught:
        sp.converge(grating("TE", 4), max_memory=10)
    assert caught.value.best is None


def test_the_time_limit_stops_a_solve_and_claims_no_estimate(monkeypatch):
    ticks = iter(range(1, 10**6))
    monkeypatch.setattr(converge_solves.Solves, "_elapsed", lambda self: next(ticks) if self.history[1:] else 0)
    with pytest.raises(sp.OutOfReachError, match=r"time limit.*unknown") as caught:
        sp.converge(paper_case("b", nx=16, polarization="TM", harmonics=25), time_limit=1.5)
    assert caught.value.best.estimated_error == math.inf
    assert caught.value.best.to_dict()["estimated_error"] is None
    assert (len(caught.value.best.history), next(ticks)) == (2, 3)


def test_a_finer_grid_that_cannot_be_solved_keeps_the_best_figures():
    switch = sp.Region(resistance=sp.Steps(values=(10, 1000)))
    with pytest.raises(sp.OutOfReachError, match=r"finer grid failed.*zero frequency") as caught:
        sp.converge(make_case([switch], 1, ratio=0.05), 1e-6)
    assert caught.value.best.result.case.grid.harmonics == 33


def test_a_first_solve_that_fails_is_reported_as_itself():
    with pytest.raises(sp.ConvergenceError, match=r"^not converged"):
        sp.converge(paper_case("b", max_iterations=1))


@pytest.mark.parametrize(
    "options",
    [{"target": 0}, {"target": math.nan}, {"target": 1}, {"target": "1e-3"}, {"time_limit": 0}, {"max_memory": -1}],
)
def test_bad_arguments_are_named(options):
    with pytest.raises(sp.CaseError, match=f"^{next(iter(options))}: must be"):
        sp.converge(grating("TE", 4), **options)
