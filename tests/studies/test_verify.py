from dataclasses import replace

import numpy as np
import pytest
from support.cases import MM, SANDWICH, make_case, paper_case

import stixpetsc as sp
from stixpetsc._solver import coupling
from stixpetsc._studies import verify as module


@pytest.mark.parametrize(("polarization", "paper"), [("TE", 4.4e-6), ("TM", 4.0e-4)])
def test_case_c_at_the_papers_sizes(polarization, paper):
    found = sp.verify(paper_case("c", polarization=polarization), orders=75)
    assert 0 < found.error_energy < 10 * paper
    assert found.power_difference < 1e-6
    assert "spatial error only" in found.scope


def test_the_papers_tm_error_is_that_of_an_overlap_without_the_interpath_phase(monkeypatch):
    """docs/paper.md rests on this."""
    case = paper_case("c", polarization="TM")
    assert sp.verify(case, orders=75).error_energy < 4e-6
    monkeypatch.setattr(coupling, "interpath_phase", lambda _, nu, stixel: np.ones((nu.size, stixel.size), complex))
    assert 2e-4 < sp.verify(case, orders=75).error_energy < 8e-4


def test_the_error_of_a_conical_striped_sheet_falls_with_the_grid():
    sheet = [
        sp.Region(capacitance=sp.Sine(mean=5e-14, depth=0.5)),
        sp.Region(x=(-1.5 * MM, 0), resistance=sp.Steps(values=(200, 400)), capacitance=1e-13),
    ]
    options = {"ratio": 0.3, "stixels": 3, "direction": "-x", "stack": SANDWICH, "theta": 35, "phi": 50}
    coarse, fine = (sp.verify(make_case(sheet, nx, 1, 5, polarization="RHCP", **options)) for nx in (16, 256))
    assert fine.error_energy < min(coarse.error_energy / 20, 1e-3)
    assert fine.power_difference < min(coarse.power_difference / 20, 1e-5)


def test_a_uniform_static_sheet_agrees_to_rounding():
    found = sp.verify(make_case([sp.Region(resistance=100)], 3, theta=40))
    assert (found.orders, found.harmonics) == (0, 1)
    assert found.error_energy < 1e-6


def test_more_spectral_harmonics_expose_the_truncation_in_time():
    case = paper_case("a", polarization="TM", nx=64, harmonics=21)
    same, more = sp.verify(case, orders=40), sp.verify(case, orders=40, harmonics=81)
    assert more.error_energy > 20 * same.error_energy
    assert "keeps 81 harmonics and the MoM 21" in more.scope


def test_the_default_truncation_is_bounded(monkeypatch):
    monkeypatch.setattr(module, "_MOST_DEFAULT_HARMONICS", 31)
    found = sp.verify(paper_case("c", nx=32))
    assert found.harmonics == 31
    assert found.power_difference < 1e-4


@pytest.mark.parametrize(
    ("region", "options", "reason"),
    [
        (sp.Region(x=(0, MM), metal=True), {}, "metal"),
        (sp.Region(y=(0, MM), resistance=5), {}, "uniform along y"),
        (sp.Region(resistance=5), {"orders": -1}, "orders"),
        (sp.Region(resistance=5), {"harmonics": 4}, "harmonics"),
    ],
)
def test_a_refusal_comes_before_the_solve(region, options, reason, monkeypatch):
    monkeypatch.setattr(module, "solve", lambda *_, **__: pytest.fail("the MoM ran"))
    with pytest.raises(sp.CaseError, match=reason):
        sp.verify(make_case([sp.Region(resistance=50), region], 6, 6), **options)


def test_error_energy_has_its_closed_form_for_two_uniform_sheets():
    # In free space, a sheet's current makes the field -1/(1 + 2 R/Z_0).
    results = [sp.solve(make_case([sp.Region(resistance=r)], 2, stack=sp.Stack(backing="air"))) for r in (100, 300)]
    first, second = (1 / (1 + 2 * r / 376.730313) for r in (100, 300))
    assert sp.error_energy(*results) == pytest.approx(first / second - 1, rel=1e-6)


def test_error_energy_refuses_results_of_different_waves():
    case = paper_case("c", nx=2, harmonics=3)
    with pytest.raises(sp.CaseError, match="share no orders"):
        sp.error_energy(sp.solve(case), sp.solve(replace(case, wave=replace(case.wave, theta=10))))
