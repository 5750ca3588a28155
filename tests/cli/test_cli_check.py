import math
from pathlib import Path

import pytest
from support.command import CASE_A, SMALL, small_case

import stixpetsc as sp
from stixpetsc._cli import check


def test_sizes_and_beams_are_those_of_the_solve(stixpetsc):
    report, result = stixpetsc("check", *SMALL, "--json", "--beams", 100).json, sp.solve(small_case())
    assert report["unknowns"] == result.unknowns == 9 * 41
    beams = [(entry["harmonic"], beam["p"], beam["theta"]) for entry in report["harmonics"] for beam in entry["beams"]]
    assert beams == [(order.harmonic, order.p, order.theta) for order in result.orders]


def test_design_aids_match_closed_forms(stixpetsc):
    report = stixpetsc("check", CASE_A, "--json").json
    by_harmonic, sine = {entry["harmonic"]: entry for entry in report["harmonics"]}, math.sin(math.radians(25))
    for harmonic in (-3, 1):
        expected = {"theta": math.degrees(math.asin(sine + harmonic / 4)), "magnitude": 1}
        assert by_harmonic[harmonic]["array_factor_peak"] == pytest.approx(expected, abs=1e-3)
    assert by_harmonic[3]["beams"] == [] and by_harmonic[3]["array_factor_peak"]["magnitude"] < 0.5
    wave = {"theta": math.degrees(math.asin(1 / 8)), "phi": 180}
    assert report["design"]["retroreflection_wave"] == pytest.approx(wave, abs=1e-3)
    assert "modulation.direction" in report["design"]["unavailable"]["retroreflection_stixels"]
    text = stixpetsc("check", CASE_A, "--set", "wave.phi=180").out
    assert f"{1 / (2 * sine * 0.2):.2f} stixels" in text and "bound" in text and "reachable phases" in text


def test_a_static_free_standing_case_with_a_sweep(stixpetsc):
    Path("c.toml").write_text(
        'wave.frequency = "10 GHz"\nstixel.size_x = "2.2 lambda"\ngrid.nx = 8\nstack.backing = "air"\n'
        'sheet = [{resistance = 50}]\n[sweep]\n"wave.theta" = [0, 10, 20]\n"wave.phi" = [0, 90]'
    )
    status, out, _ = stixpetsc("check", "c.toml")
    assert status == 0 and "6 points" in out and "7 more" in out and "retro" not in out


def test_faults_that_need_the_grid_are_found(stixpetsc):
    words = ['--set=sheet[0].x=["0.1 mm", "0.11 mm"]', "--set=sweep.wave.thetta=[1, 2]"]
    done = stixpetsc("check", *SMALL, *words, "--json")
    assert done.status == 2 and "vanishes" in done.err and "thetta" in done.err and len(done.json["problems"]) == 2


def test_memory_is_judged_first_and_for_the_ranks_asked(stixpetsc, monkeypatch):
    large = [CASE_A, "--set=grid.nx=2001", "--set=grid.harmonics=2001", "--memory=1GB", "--json"]
    assert stixpetsc("check", *large, "--ranks=64", "--ranks-per-node=1").json["memory_per_rank"] < 1e9
    monkeypatch.setattr(check, "discretise", lambda _: pytest.fail("the grid was built"))
    for more in (["--ranks=1"], ["--ranks=64", "--ranks-per-node=64"]):
        done = stixpetsc("check", *large, *more)
        assert done.status == 2 and "rank" in done.json["error"]
