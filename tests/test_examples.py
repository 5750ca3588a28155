"""The example scripts, run from a copy such as `stixpetsc examples` makes."""

import json
import re
import runpy

import pytest
from support.mpi import mpirun

import stixpetsc as sp
from stixpetsc._cli.examples import copy_examples

SCRIPTS = ("solve_case_a", "retroreflection", "continuum_limit", "nonreciprocity", "reproduce_paper")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("examples")
    copy_examples(folder)
    return folder


def main_of(folder, name):
    return runpy.run_path(str(folder / f"{name}.py"))["main"]


@pytest.mark.parametrize("name", SCRIPTS)
def test_a_script_uses_only_public_names(folder, name):
    text = (folder / f"{name}.py").read_text()
    assert not re.search(r"\._[a-z]", text)
    assert set(re.findall(r"\bsp\.(\w+)", text)) <= set(sp.__all__)


def test_case_a_from_python_gives_the_reference_power(folder, capsys):
    runpy.run_path(str(folder / "solve_case_a.py"), run_name="__main__")
    assert capsys.readouterr().out.startswith("harmonic +1 leaves at 42.3 deg with 0.9654")


def test_the_converted_wave_returns_to_the_source(folder, capsys):
    result = main_of(folder, "retroreflection")(nx=6, harmonics=97)
    (wave,) = result.strongest(1)
    assert (wave.frequency, wave.phi) == pytest.approx((10e9 + 25e3, 180), abs=1e-3)
    assert wave.theta == pytest.approx(result.case.wave.theta, abs=1e-9)
    assert wave.power > 0.85
    assert f"back to the source: {wave.power:.4f}" in capsys.readouterr().out


def test_one_cell_tends_to_the_continuum_as_the_square_of_the_stixel(folder):
    results = main_of(folder, "continuum_limit")(nx=8, harmonics=21)
    powers = {stixels: [result.order(1, 1).power for result in pair] for stixels, pair in results.items()}
    limit, resolved = powers[1_000_000]
    assert limit == pytest.approx(resolved, abs=1e-7)
    assert (powers[240][0] - limit) / (powers[960][0] - limit) == pytest.approx(16, rel=0.15)
    assert results[1_000_000][0].order().power < 1e-3
    assert results[1_000_000][0].unknowns == 21


def test_only_reversing_the_modulation_restores_reciprocity(folder):
    forward, back, reversed_in_time = main_of(folder, "nonreciprocity")(nx=6, harmonics=81)
    assert [wave.frequency - 10e9 for wave in (forward, back, reversed_in_time)] == pytest.approx(
        [25e3, 50e3, 0], abs=1e-3
    )
    assert (reversed_in_time.theta, reversed_in_time.phi) == pytest.approx((25, 180))
    assert reversed_in_time.power == pytest.approx(forward.power, abs=2e-3)
    assert min(forward.power, back.power) > 0.7


def test_the_paper_is_reproduced_quickly_on_two_ranks(folder, tmp_path):
    done = mpirun(2, folder / "reproduce_paper.py", "--quick", cwd=tmp_path)
    assert done.returncode == 0, done.stderr
    assert done.stdout.count("Quick mode") == 1
    figures = json.loads((tmp_path / "paper" / "paper.json").read_text())
    for row in figures["cases"]:
        assert 0 < row["error_energy"] < 0.05
        if row["case"] == "C":
            assert row["carrier_power"] < 1e-3
        else:
            expected = {"A": (1, 42.3), "B": (3, 25)}[row["case"]]
            assert (row["strongest"]["harmonic"], round(row["strongest"]["theta"], 1)) == expected
    for found in figures["convergence"].values():
        assert found["error_energy"][-1] == sorted(found["error_energy"][-1], reverse=True)
        assert found["error_energy"][-1][-1] < 1e-6 < found["error_energy"][0][-1]
    assert [counts["unknowns"] for counts in figures["storage"].values()] == [35_530, 710_600]
    for name in ("convergence", "spectra", "field"):
        assert (tmp_path / "paper" / f"paper-{name}.png").read_bytes().startswith(b"\x89PNG")
