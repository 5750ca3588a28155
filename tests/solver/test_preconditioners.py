"""Each preconditioner inverts what it claims to, and keeps the iterations low."""

import numpy as np
import pytest
from support.cases import FREE_STANDING, MM, largest_difference, make_case, paper_case, varactor_patch, with_solver

import stixpetsc as sp
from stixpetsc._solver.preconditioners.patterned import Sharing

PF = 1e-12
RING = [
    sp.Region(x=(-2.25 * MM, 2.25 * MM), y=(-2.25 * MM, 2.25 * MM), metal=True),
    sp.Region(x=(-1.5 * MM, 1.5 * MM), y=(-1.5 * MM, 1.5 * MM), bare=True),
    sp.Region(x=(1.5 * MM, 2.25 * MM), y=(-0.75 * MM, 0.75 * MM), resistance=300),
]


@pytest.fixture
def iterative_blocks(monkeypatch):
    monkeypatch.setattr(Sharing, "choose", lambda sheet, limits: Sharing(4e-3, False, 1))


@pytest.mark.parametrize(
    "case",
    [
        make_case([sp.Region(capacitance=0.3 * PF, resistance=5)], 5, 4, 5, ratio=0.3, stixels=3, theta=30, phi=20),
        make_case(RING, 8, 8, 5, ratio=0.3, stixels=3, theta=30, phi=20),
        varactor_patch(0.3 * PF, harmonics=5, ratio=0.3, stixels=3, cells=16),
    ],
    ids=["diagonal", "factored on the conductors", "factored on the apertures"],
)
def test_lti_inverts_an_unmodulated_system(case):
    with sp.System(with_solver(case, preconditioner="lti")) as system:
        currents, fields = system.operator.createVecs()
        recovered = currents.duplicate()
        currents.array.view(float)[:] = np.random.default_rng(0).normal(size=currents.array.view(float).size)
        system.operator.mult(currents, fields)
        system.ksp.getPC().apply(fields, recovered)
        assert (recovered - currents).norm() < 1e-6 * currents.norm()


@pytest.mark.parametrize(
    ("harmonics", "modulation", "most"), [(1441, "25 kHz", 30), (321, "10 MHz", 40), (101, "100 MHz", 40)]
)
def test_resonant_needs_few_iterations_on_a_te_sawtooth(harmonics, modulation, most):
    result = sp.solve(paper_case("a", nx=41, harmonics=harmonics).with_values({"modulation.frequency": modulation}))
    assert result.preconditioner == "resonant"
    assert result.iterations <= most


def test_resonant_and_lti_give_one_answer():
    lti, resonant = (
        sp.solve(paper_case("a", nx=9, harmonics=41, preconditioner=p, tolerance=1e-10)) for p in ("lti", "resonant")
    )
    assert largest_difference(lti, resonant) < 1e-8
    assert lti.iterations > 5 * resonant.iterations


def test_auto_keeps_lti_for_weak_modulation():
    sheet = [sp.Region(capacitance=sp.Sine(mean=0.1 * PF, depth=0.02))]
    result = sp.solve(make_case(sheet, 21, 1, 41, ratio=1e-3, stixels=5, theta=25, tolerance=1e-8))
    assert (result.preconditioner, result.iterations < 10) == ("lti", True)


SAWTOOTH = sp.SawtoothPhase(span=330, tuned_for="TE")
HALF = {"x": (-3 * MM, 0), "y": (-3 * MM, 1.5 * MM)}


@pytest.mark.parametrize(
    "sheet",
    [
        [sp.Region(capacitance=SAWTOOTH)],
        [sp.Region(capacitance=SAWTOOTH), sp.Region(x=HALF["x"], capacitance=sp.Switch(on=0.8 * PF, off=0.2 * PF))],
        [sp.Region(capacitance=SAWTOOTH), sp.Region(**HALF, metal=True)],
        [sp.Region(**HALF, capacitance=SAWTOOTH, resistance=1)],
        [sp.Region(resistance=sp.Switch(on=30, off=600))],
    ],
    ids=["uniform", "strips", "beside metal", "an island", "resistive"],
)
def test_resonant_holds_up_in_two_dimensions(sheet):
    result = sp.solve(make_case(sheet, 12, 8, 41, ratio=1e-5, stixels=5, theta=25, phi=30, tolerance=1e-8))
    assert result.iterations <= 45
    assert abs(result.balance.error) < 1e-6


@pytest.mark.parametrize(
    "case",
    [
        make_case(RING, 24, 24, stack=FREE_STANDING, theta=40, phi=10, frequency=2e10),
        varactor_patch(sp.Switch(on=0.5 * PF, off=0.1 * PF), cells=16, harmonics=21, ratio=1e-5, stixels=3),
        varactor_patch(harmonics=7, ratio=0.5, stixels=2, theta=0),
    ],
    ids=["static", "switched", "zero frequency"],
)
def test_blocks_too_large_to_factor_still_solve(case, request):
    case = with_solver(case, tolerance=1e-9)
    factored = sp.solve(case)
    request.getfixturevalue("iterative_blocks")
    iterated = sp.solve(case)
    assert factored.residual != iterated.residual
    assert iterated.iterations <= factored.iterations + 6
    assert largest_difference(factored, iterated) < 1e-7


@pytest.mark.parametrize("cells", [8, 24], ids=["few nodes", "many nodes"])
def test_a_switch_with_a_high_contrast(cells):
    case = varactor_patch(cells=cells, harmonics=41, ratio=1e-5, stixels=2, tolerance=1e-8)
    switch = {"sheet[1].capacitance": None, "sheet[1].resistance": sp.Switch(on=2, off=1e7)}
    assert sp.solve(case.with_values(switch)).iterations <= 20


def test_a_sheet_that_sweeps_through_its_own_series_resonance():
    """Every current shape resonates at some instant, and GMRES(30) stalls."""
    sheet = [
        sp.Region(inductance=sp.Table(values=(1e-10, 1.1e-9, 6e-10))),
        sp.Region(
            x=(-1.5 * MM, 1.5 * MM), y=HALF["y"], inductance=1.3e-10, capacitance=sp.Sine(mean=0.09 * PF, depth=0.4)
        ),
        sp.Region(x=(0, 3 * MM), y=HALF["y"], metal=True),
    ]
    result = sp.solve(make_case(sheet, 8, 4, 41, ratio=1e-5, stixels=3, theta=30, phi=50, tolerance=1e-8))
    assert 30 < result.iterations < 150
    assert abs(result.balance.error) < 1e-7
